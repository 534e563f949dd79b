"""F as a curved or kinked function of linear residuals, whose zeros make the selection a quadratic program."""

import itertools

import numpy as np
import pytest
from helpers import relative_error, solve_qp
from hypothesis import given
from hypothesis import strategies as st

import ropex
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.suite.runs import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LINKS = {
    "exp": lambda t: np.exp(8 * t) - 1,
    "sinh": np.sinh,
    "tanh": np.tanh,
    "cubic": lambda t: t + t**3,
    "hinge": lambda t: np.maximum(t, 0),
    "squared hinge": lambda t: np.maximum(t, 0) ** 2,
    "dead zone": lambda t: t - np.clip(t, -0.6, 0),
}


def linked(kind, link, seed, lower, decades):
    """The problem and the error of a point, in this precision and with units over so many decades."""
    rng = np.random.default_rng(seed)
    A, target, units = rng.standard_normal((2, 4)), rng.standard_normal(4) + 1, 10 ** rng.uniform(-decades, decades, 4)
    b = A @ rng.uniform(0, 1, 4)
    sides = {"hinge": (A, b), "squared hinge": (A, b), "dead zone": (np.r_[A, -A], np.r_[b, 0.6 - b])}.get(link)
    truth = solve_qp(np.eye(4), -target, None if sides else (A, b), sides, lower=lower)
    problem = ropex.Problem(
        lambda u: kind(units * (A.T @ LINKS[link](A @ (units * kind(u)) - b))),
        lambda u: units * (units * u - target),
        ropex.Box(lower, np.inf, 4),
    )
    return problem, lambda u: relative_error(units * u, truth)


def solve_linked(*arguments):
    problem, error = linked(*arguments)
    solution = ropex.solve(problem, max_evaluations=5000, gaps="none")
    return solution.status, error(solution.x)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [np.float64, np.float32])
@given(st.sampled_from(list(LINKS)), st.integers(0, 2**32), st.sampled_from([-np.inf, 0]), st.sampled_from([0, 6]))
def test_curves_and_kinks_in_any_units_and_precision_are_never_wrongly_converged(kind, link, seed, lower, decades):
    status, error = solve_linked(kind, link, seed, lower, decades)
    assert status in ("budget_exhausted", "stalled") or error < 1e-4


@pytest.mark.slow_but("exp-17-6")
@pytest.mark.parametrize(
    ("link", "seed", "decades"),
    [("exp", 61, 0), ("exp", 28, 0), ("exp", 17, 6), ("hinge", 82, 6), ("hinge", 5, 6), ("tanh", 100, 6)],
)
def test_single_precision_does_not_carry_an_unconfirmed_answer_away(link, seed, decades):
    assert solve_linked(np.float32, link, seed, 0, decades)[1] < 0.01


@pytest.mark.slow
def test_the_polish_is_tried_before_cycles_take_over_in_single_precision():
    """The cycles confirm none of these. Rounding may defeat the polish on one or two."""
    cases = (0, 0), (10, 0), (20, 0), (23, -np.inf), (26, -np.inf)
    ends = [solve_linked(np.float32, "exp", seed, lower, 0) for seed, lower in cases]
    assert sum(status == "converged" and error < 1e-5 for status, error in ends) >= 3


@pytest.mark.slow
def test_the_answer_from_before_the_cycles_outlasts_a_checkpoint(tmp_path):
    problem, error = linked(np.float32, "hinge", 5, 0, 6)

    def driver(**more):
        return Driver(problem, ropex.Adaptive(), Request(1, 5000), gaps="none", checkpoints=100, **more)

    def save(running):
        if running.iteration < 4000:
            checkpoint.save(tmp_path / "state.npz", "", running.snapshot())

    whole = driver().solve(save)
    saved = checkpoint.load(tmp_path / "state.npz", "")
    assert "incumbent" in saved["runs"]["0"]
    resumed = driver(saved=saved).solve()
    assert (resumed.x.tolist(), resumed.message) == (whole.x.tolist(), whole.message)
    assert error(whole.x) < 0.01


def test_an_overflow_in_the_cycles_leaves_the_answer_from_before_them():
    problem, error = linked(np.float32, "hinge", 5, 0, 6)
    calls = itertools.count()
    failing = ropex.Problem(
        lambda u: problem.inner(u) * (1 if next(calls) < 3000 else np.inf), problem.outer, problem.domain
    )
    solution = ropex.solve(failing, max_evaluations=5000, gaps="none")
    assert solution.status == "stalled" and error(solution.x) < 0.01
