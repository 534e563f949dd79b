import numpy as np
import pytest

import ropex
from ropex.driver.method import Request
from ropex.methods import r_opex
from ropex.native.workspace import Workspace


def on_a_product():
    generator = np.random.default_rng(0)
    inner = ropex.GaussianNoise(ropex.LeastSquares(generator.normal(size=(3, 7)), np.ones(3)), 0.1)
    domain = ropex.Product(ropex.Simplex(3), ropex.Ball(np.zeros(2), 1), ropex.Box(-1, 1, 2))
    return ropex.Problem(inner, ropex.Affine(1.0, np.ones(7)), domain)


def is_fused(problem, policy="monotone"):
    method = ropex.ROpEx(policy)
    run = method.start(problem, method.plan(problem, Request(500, None, None, 1e-6, True)), Workspace())
    return run.loop.kernel is None


@pytest.mark.slow_but("traffic-options0")
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (ropex.traffic, {"policy": "monotone"}),
        (lambda: ropex.traffic(1.5), {"policy": "anytime", "batch_size": 4}),
        (ropex.game, {"policy": "strongly_monotone", "batch_size": 3}),
        (on_a_product, {"policy": "monotone"}),
    ],
)
def test_a_fused_loop_gives_the_same_bits(make, options, monkeypatch):
    plain = ropex.solve(make(), iterations=500, gaps="none", **options)
    assert not is_fused(make(), options["policy"])
    monkeypatch.setattr(r_opex, "FUSED_FROM", 1)
    fused = ropex.solve(make(), iterations=500, gaps="none", **options)
    assert is_fused(make(), options["policy"])
    assert (fused.x.tolist(), fused.x_last.tolist()) == (plain.x.tolist(), plain.x_last.tolist())


def test_a_loop_that_calls_python_stays_as_it_is(monkeypatch):
    monkeypatch.setattr(r_opex, "FUSED_FROM", 1)
    constants = ropex.Constants(L_F=1, L_H=1)
    assert not is_fused(ropex.Problem(lambda x: x, lambda x: x, ropex.Box(0, 1, 2), constants=constants))


@pytest.mark.slow
def test_a_fused_loop_says_where_it_overflowed(monkeypatch):
    monkeypatch.setattr(r_opex, "FUSED_FROM", 1)
    problem = ropex.Problem(ropex.Affine(1.0, np.ones(2)), ropex.Affine(1.0, np.ones(2)), ropex.Reals(2))
    with pytest.raises(ropex.NumericalError, match="at iteration"):
        ropex.solve(problem, policy=ropex.Policy("constant_step", step_size=1e3), iterations=500, radius=1)
