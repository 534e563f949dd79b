"""F as a curved or kinked function of linear residuals, whose zeros make the selection a quadratic program."""

import itertools

import numpy as np
import pytest
from helpers import assert_honest, relative_error, solve_qp
from hypothesis import given
from hypothesis import strategies as st

import ropex
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.methods.adaptive.sampled.momentum import Schedule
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
    assert status in ("budget_exhausted", "stalled") or error < 1e-5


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
    assert saved["runs"]["0"]["record"]["best"]["claim"] == "stalled"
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


def sampled_wall(form, kind, steepness, seed):
    """A Poisson loss on two long rows, as a table or as a sampler. H pulls towards a point."""
    rng = np.random.default_rng(seed)
    A, target = rng.standard_normal((2, 4)), rng.standard_normal(4) + 1
    b = A @ rng.uniform(0, 1, 4)

    def gradient(x, A, b):
        return kind(A.T @ (np.exp(steepness * (A @ kind(x) - b)) - 1) / len(b))

    inner = ropex.FiniteSum(gradient, (np.tile(A, (10, 1)), np.tile(b, 10)), 4)
    if form == "sampler":
        inner = ropex.Stochastic(lambda x, rng: gradient(x, A[rows := rng.integers(2, size=2)], b[rows]))
    truth = target - np.linalg.lstsq(A, A @ target - b)[0]
    return ropex.Problem(inner, lambda x: x - target, ropex.Reals(4)), truth


@pytest.mark.slow_but("table-float64-8-14")
@pytest.mark.parametrize(
    ("form", "kind", "steepness", "seed"),
    [
        ("table", np.float64, 8, 14),
        ("table", np.float32, 4, 71),
        ("table", np.float64, 20, 17),
        ("table", np.float64, 8, 80),
        ("table", np.float64, 8, 42),
        ("table", np.float64, 8, 7),
        ("sampler", np.float64, 8, 13),
        ("sampler", np.float32, 8, 43),
    ],
)
def test_a_distant_wall_that_hides_or_freezes_a_row_does_not_give_a_wrong_converged(form, kind, steepness, seed):
    problem, truth = sampled_wall(form, kind, steepness, seed)
    outcome = "converged" if form == "table" and seed != 42 else "budget_exhausted"
    assert_honest(problem, truth, outcome, tolerance=1e-4, within=5, max_evaluations=20_000)


def test_a_wall_does_not_hide_a_row_from_the_cycles_in_single_precision():
    status, error = solve_linked(np.float32, "exp", 160, 0, 0)
    assert status != "converged" or error < 1e-5


def test_a_slope_that_single_precision_takes_for_none_does_not_give_a_wrong_converged():
    rows = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0][:3]
    A, truth = np.float32(rows * [[1], [1], [1e-3]]), rows.sum(axis=0)
    b = np.float32(A @ truth)
    inner = ropex.Stochastic(lambda x, rng: np.float32(rng.uniform(1, 2)) * (A.T @ (A @ np.float32(x) - b)))
    problem = ropex.Problem(inner, lambda x: x, ropex.Reals(4))
    # The third slope is 1e-6 of the steepest, which counts as flat. So no estimate need cover the error along it.
    assert_honest(problem, truth, "budget_exhausted", tolerance=1e-4, within=5, covers=False, max_evaluations=20_000)


def test_a_push_that_overflows_undo_verifies_nothing():
    """H hardly moves the difference of the last two variables, and only a push along it can show that."""
    calls, truth = itertools.count(), np.array([1, 1.02, 0.98])

    def inner(x, rng):
        overflows = next(calls) > 5000 and abs(x[1] - x[2]) > 0.05
        return np.array([np.inf if overflows else rng.uniform(1, 2) * (x[0] - 1), 0, 0])

    slopes = np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1]]) + 1e-9 * np.eye(3)
    problem = ropex.Problem(ropex.Stochastic(inner), lambda x: slopes @ (x - truth), ropex.Reals(3))
    assert_honest(problem, truth, "budget_exhausted", tolerance=1e-3, within=5, max_evaluations=30_000)


def test_one_overflow_shortens_the_steps_once(monkeypatch):
    calls, cuts, shorten = itertools.count(), [], Schedule.shorten
    monkeypatch.setattr(Schedule, "shorten", lambda *arguments: cuts.append(shorten(*arguments)))
    inner = ropex.Stochastic(lambda x, rng: (x - 1) * [rng.uniform(1, 2), 0] * (np.nan if next(calls) == 4000 else 1))
    problem = ropex.Problem(inner, lambda x: x - 2, ropex.Reals(2))
    solution = ropex.solve(problem, ropex.Adaptive(polish=False), max_evaluations=8000, gaps="none")
    assert len(cuts) == 1 and solution.x == pytest.approx([1, 2], abs=1e-3)
