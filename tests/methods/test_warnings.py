"""A method without a stopping test says when it has diverged, and when its theory does not cover a run."""

import contextlib

import numpy as np
import pytest

import ropex
from experiments.data.ranked import ranked
from ropex.api import BASELINES
from ropex.driver.divergence import divergence, early_reach
from ropex.methods.theory import is_seen_to_rotate

NAMES = ["ropex", *(kind.name for kind in BASELINES)]


def solve(problem, method, budget=2000):
    return ropex.solve(problem, method, max_evaluations=budget, gaps="none", checkpoints=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name in NAMES if name != "ir_scg"])  # It takes no L.
def test_no_run_with_wrong_constants_ends_far_off_in_silence(method):
    outcomes = []
    for family in ("least_norm", "matrix_game", "skew", "shared_equations"):
        known = getattr(ropex.gallery, family)(12, 1)
        for factor, budget in ((0.3, 2000), (0.03, 20), (0.03, 200)):
            stated = {"L_F": factor * known.constants.L_F, "L_H": factor * known.constants.L_H, "D_X": 10}
            with contextlib.suppress(ropex.NumericalError):
                solution = solve(known.with_constants(**stated), method, budget)
                start, end = (np.abs(x - known.reference.solution).max() for x in (known.start, solution.x))
                outcomes += [bool(solution.warnings)] * bool(end > 1.5 * start)
    assert outcomes
    assert all(outcomes)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("outer", [lambda x: x, lambda x: np.ones(2) * 1e-9])
def test_a_blow_up_is_seen_without_constants_or_checks(unit, outer):
    problem = ropex.Problem(lambda x: x - unit, outer, ropex.Reals(2))
    solution = ropex.solve(problem, ropex.Tikhonov(1e-3, step_size=2.5), iterations=100, check=False, gaps="none")
    assert solution.status == "diverged" and solution.message.endswith("It diverged.")
    assert [text.split(":")[0] for text in solution.warnings] == ["The run diverged"]


def test_a_blow_up_that_f_cannot_see_is_seen_too():
    problem = ropex.Problem(ropex.Affine([1, 0], [-1, 0]), lambda x: [0, 50] * x, ropex.Reals(2), start=[0, 1])
    assert "diverged" in solve(problem, ropex.Tikhonov(step_size=0.5), 100).message


def test_a_blow_up_is_seen_after_first_steps_that_bounce_back_to_the_start():
    problem, _ = ranked("Integral equations: Baart (noisy)")
    policy = ropex.Policy("repaired", 0.5, step_size=2 / problem.constants.L_F)
    early, late = (ropex.solve(problem, policy=policy, iterations=count, gaps="none") for count in (5, 2000))
    assert early.x_last.tolist() == problem.start.tolist()
    assert "first steps moved by 1" in late.warnings[-1]


def test_the_rounding_of_an_average_is_no_step():
    start = np.array([0.1, 3.0])
    assert early_reach(np.nextafter(start, 9)[None], start[None], start) == 0


def test_an_answer_too_large_to_square_is_diverged():
    far = np.array([[1e180, 0]])
    assert "diverged" in divergence(ropex.valley(0), far, far, 100, 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("start", [(0, 0.25), (0, -1), (0.5, 0.25), (1, 1)])
def test_a_stable_run_is_not_called_diverged_wherever_it_starts(method, start):
    for budget in (4, 40, 4000):
        assert "diverged" not in solve(ropex.valley(0, start=start), method, budget).message


def test_a_point_is_diverged_only_if_both_levels_lose():
    problem = ropex.valley(0, start=(0.01, 0.25))
    towards_h, away = (divergence(problem, x, x, 100, 0.0) for x in np.array([[[0.3, 0.25]], [[-0.3, 0.25]]]))
    assert (towards_h, "worse than its start" in away) == ("", True)


@pytest.mark.parametrize(
    ("problem", "method", "text"),
    [
        (ropex.gallery.skew(8), "tikhonov", "that F is a gradient"),
        (ropex.traffic(2, noise=0), "bi_sg", "that F is a gradient"),
        (ropex.gallery.shared_equations(8), "ar_ip_seg", "that H is a gradient"),
        (ropex.gallery.least_l1(8), "big_sam", "mu_H > 0"),
        (ropex.valley(), "hsdm", "F without noise"),
        (ropex.valley(inner_noise=0), "pair_ig", "H without noise"),
        (ropex.nonsmooth(0), "arb_irg", "a smooth F"),
        (ropex.valley(0), ropex.IREG(step_size=0.6), "<= 0.5, and here it is 0.72"),
        (ropex.valley(0), ropex.StrongIREG(step_size=0.6), "<= 0.5, and here it is 0.6"),
        (ropex.builders.least_norm([[1, 1]], [2]), ropex.PenalisedSEG(step_size=3), "on an unbounded set"),
        (ropex.valley(0), ropex.Tikhonov(eta_exponent=2), "0 < eta_exponent <= 1"),
        (ropex.valley(0), ropex.ROpEx(ropex.Policy("monotone", step_size=0.3)), "50 gamma^2"),
        (ropex.valley(0), ropex.ROpEx(ropex.Policy("repaired", step_size=0.3)), "<= 0.25"),
        (
            ropex.Problem(ropex.Stochastic(lambda x, _: x), lambda x: x, ropex.Reals(1)),
            ropex.IREG(step_size=0.1),
            "noise",
        ),
    ],
)
def test_a_run_outside_its_theory_says_so(problem, method, text):
    assert text in solve(problem, method).warnings[0]


@pytest.mark.parametrize(
    ("problem", "method"),
    [(ropex.nonsmooth(), "ar_ip_seg"), (ropex.gallery.kinked_l1(8), "bi_sg"), (ropex.gallery.skew(8), "hsdm")],
)
def test_a_run_within_its_theory_has_no_warning(problem, method):
    assert solve(problem, method).warnings == []


@pytest.mark.parametrize("seed", range(10))
def test_a_rotation_is_told_from_a_curved_or_kinked_gradient(seed):
    rng = np.random.default_rng(seed)
    A, start = rng.standard_normal((30, 30)), rng.uniform(-1, 1, 30)
    for curve in (np.tanh, np.sign, np.exp):
        problem = ropex.Problem(lambda x, f=curve: A.T @ f(A @ x), lambda x: x, ropex.Box(-1, 1, 30), start=start)
        assert not is_seen_to_rotate(problem.inner, problem)
    problem = ropex.Problem(lambda x: A.T @ np.tanh(A @ x) + (A - A.T) @ x, lambda x: x, problem.domain, start=start)
    assert is_seen_to_rotate(problem.inner, problem)
