"""The adaptive method under sampling noise, against least squares from NumPy and quadratic programs from Clarabel."""

import functools
import itertools
import math

import numpy as np
import pytest
from helpers import relative_error, solve_qp, squares
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special

import ropex
from experiments.data import tables
from experiments.data.ranked import ranked
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.methods.adaptive.sampled import cycles
from ropex.methods.adaptive.sampled.probing import TableProbes
from ropex.methods.adaptive.sampled.sources import Source, Table
from ropex.native.workspace import Workspace
from ropex.problems.collections import COLLECTIONS
from ropex.problems.collections.oracles import Loss
from ropex.problems.collections.standard import integral_equation
from ropex.problems.collections.streams import Blurred
from ropex.runtime import clock
from ropex.suite.runs import checkpoint

solve = functools.partial(ropex.solve, gaps="none", checkpoints=1)
SAMPLES, FIRST_ORDER = ropex.Adaptive(samples_only=True), ropex.Adaptive(polish=False, samples_only=True)


def table(rows=30, columns=50, noise=0.0, seed=0, decades=1):
    """With five dependent columns, and the fit of least norm."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns - 5)) * np.logspace(0, -decades, columns - 5)
    A = np.c_[A, A[:, :5] - A[:, 1:6]]
    b = A @ rng.standard_normal(columns) + noise * rng.standard_normal(rows)
    return A, b, np.linalg.lstsq(A, b, rcond=1e-10)[0]


def least_norm(inner, size, domain=None, outer=None):
    start = np.random.default_rng(1).uniform(0.1, 0.5, size)
    return ropex.Problem(inner, outer or ropex.Affine(1.0, np.zeros(size)), domain or ropex.Reals(size), start=start)


def assert_converged(solution, truth, within=1e-5, status="converged"):
    assert solution.status == status, solution
    assert relative_error(solution.x, truth) < within
    assert solution.error_estimate < within


def assert_error_is_covered(solution, truth, within):
    error = relative_error(solution.x, truth)
    assert error < within
    assert solution.error_estimate / 100 < error < 3 * solution.error_estimate


def rare_indicators(rows):
    """Raw columns, and two factors whose last levels have one row each."""
    rng = np.random.default_rng(0)
    levels = [np.r_[rng.integers(count - 3, size=rows - 3), count - 3 : count] for count in (7, 15)]
    A = np.hstack(
        [
            rng.lognormal(size=(rows, 3)) * [1e-2, 1, 1e3],
            *(np.eye(one.max() + 1)[rng.permutation(one)] for one in levels),
        ]
    )
    return A, A @ (rng.standard_normal(25) / A.max(axis=0)) + rng.standard_normal(rows)


@pytest.mark.slow
@pytest.mark.parametrize("case", list(tables.cases([0], ["iris"])), ids=lambda case: f"{case.name}, {case.task}")
def test_a_raw_table_in_batches_converges(case):
    solution = solve(tables.in_batches(case, 8))
    assert solution.status == "converged"
    assert case.error(solution.x) < 1e-5


@pytest.mark.slow_but("array")
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_tall_table_with_rare_indicators_converges_and_every_row_is_charged(form):
    (A, b), read = rare_indicators(6000), []
    inner = ropex.FiniteSum(lambda x, A, b: read.append(len(b)) or squares(x, A, b), (form(A), b), 64)
    solution = solve(least_norm(inner, 25), max_evaluations=30_000, check=False)
    assert_converged(solution, np.linalg.lstsq(A, b, rcond=1e-12)[0])
    assert (solution.details["preconditioner"], solution.details["rank"]) == ("passes", 24)
    assert sum(read) == pytest.approx(64 * solution.metrics["oracle_calls_inner"], abs=3 * 64)
    assert sum(read) <= 64 * 30_000


def test_a_tall_logistic_loss_converges():
    A, b = rare_indicators(3000)
    labels = np.where(b > np.median(b), 0.95, 0.05)
    inner = ropex.FiniteSum(lambda x, A, y: A.T @ (special.expit(A @ x) - y) / len(y), (A, labels), 32)
    assert_converged(solve(least_norm(inner, 25), max_evaluations=40_000), tables.logistic_fit(A, labels))


@pytest.mark.slow
def test_svrg_removes_the_noise_where_x_holds_the_answer_back():
    A, b, _ = table(400, 12, noise=0.5, decades=0)
    fit = A @ solve_qp(A.T @ A, -A.T @ b, lower=0)
    truth = solve_qp(
        np.eye(12), np.zeros(12), (np.linalg.svd(A)[2][:7], np.linalg.svd(A)[2][:7] @ np.linalg.pinv(A) @ fit), lower=0
    )
    problem = least_norm(Loss(A, b, 8), 12, ropex.Orthant(12))
    reduced, sampled = (solve(problem, method) for method in (ropex.Adaptive(polish=False), FIRST_ORDER))
    assert relative_error(reduced.x, truth) < 1e-4 < relative_error(sampled.x, truth) < 0.15
    assert_converged(solve(problem), truth)


def test_a_table_as_h_and_a_table_on_the_entropy_geometry_converge():
    (A, b, _), (B, c, _) = table(4, 12), table(60, 12, noise=1.0, seed=1)
    B, c = np.r_[B, np.eye(12)], np.r_[c, np.zeros(12)]
    problem = least_norm(Loss(A, b, 2), 12, outer=Loss(B, c, 8))
    assert_converged(solve(problem), solve_qp(B.T @ B, -B.T @ c, (A, b)))
    rows = np.array([[1.0, 1, 0], [2, 2, 0]])
    mixture = ropex.Problem(
        ropex.FiniteSum(squares, (rows, [0.4, 0.8]), 1), ropex.Entropy(), ropex.Simplex(3, geometry="entropy")
    )
    assert_converged(solve(mixture), [0.2, 0.2, 0.6])


def test_samples_only_reads_batches_alone_and_no_mean_is_read():
    (A, b, truth), sizes = table(), set()
    inner = ropex.FiniteSum(lambda x, A, b: sizes.add(len(b)) or squares(x, A, b), (A, b), 8)
    assert_converged(solve(least_norm(inner, 50), SAMPLES, check=False), truth, status="estimated")
    assert sizes == {8}
    sampler = ropex.Stochastic(
        lambda x, rng: squares(x, A[rows := rng.integers(30, size=8)], b[rows]), mean=lambda x: 1 / 0
    )
    assert relative_error(solve(least_norm(sampler, 50), max_evaluations=8000, check=False).x, truth) < 1e-5


def test_a_function_that_returns_sums_is_warned_of_and_sampled():
    A, b, truth = table()
    solution = solve(least_norm(ropex.FiniteSum(lambda x, A, b: A.T @ (A @ x - b), (A, b), 8), 50))
    assert "does not return the mean" in solution.warnings[0]
    assert_converged(solution, truth, status="estimated")


@pytest.mark.slow_but("0")
@pytest.mark.parametrize("seed", range(3))
def test_additive_noise_that_cannot_be_replayed_keeps_its_eta(seed):
    rng = np.random.default_rng(seed)
    inner = ropex.Stochastic(lambda x, _: x * [1, 0] + 0.01 * rng.standard_normal(2))
    solution = solve(ropex.Problem(inner, lambda x: x - 0.5, ropex.Box(-1, 1, 2)), FIRST_ORDER, max_evaluations=20_000)
    assert solution.details["eta"] > 0
    assert_error_is_covered(solution, np.array([0, 0.5]), 0.3)


@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_batches_that_cannot_be_replayed_do_not_pass_for_additive_noise(loss):
    rng = np.random.default_rng(0)
    A, b = 100 + rng.standard_normal((200, 10)), rng.integers(2, size=200)

    def sample(x, _):
        rows = rng.integers(200, size=8)
        fit = A[rows] @ x
        return A[rows].T @ ((special.expit(fit) if loss == "logistic" else fit) - b[rows]) / 8

    problem = ropex.Problem(ropex.Stochastic(sample), lambda x: x, ropex.Reals(10))
    assert solve(problem, FIRST_ORDER, max_evaluations=3000).details["eta"] == 0


def test_a_sampler_may_overflow_far_away():
    rng = np.random.default_rng(0)

    def sample(x, _):
        return np.array([math.sinh(x[0] - 1) * rng.uniform(0.5, 1.5), 0.0])

    solution = solve(ropex.Problem(ropex.Stochastic(sample), lambda x: x - 2, ropex.Reals(2)), max_evaluations=5000)
    np.testing.assert_allclose(solution.x, [1, 2], atol=0.01)


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_sampler_that_cannot_be_replayed(noise):
    (A, b, truth), rng = table(decades=0 if noise else 2), np.random.default_rng(0)
    batches = itertools.cycle(np.array_split(np.arange(30), 6))

    def sample(x, _):
        return squares(x, A[rows := next(batches)], b[rows]) + noise * rng.standard_normal(50)

    solution = solve(least_norm(ropex.Stochastic(sample), 50), max_evaluations=12_000)
    assert solution.details["rank"] == 30
    if noise:
        assert_error_is_covered(solution, truth, 0.1)
    else:
        assert_converged(solution, truth, status="estimated")


@pytest.mark.slow
@pytest.mark.parametrize("method", [SAMPLES, FIRST_ORDER])
@pytest.mark.parametrize("count", [2, 16])
def test_batches_in_a_fixed_order_do_not_hide_their_bias(method, count):
    A, b, truth = table(64, 12, noise=1.0, decades=0)
    batches = itertools.cycle(np.array_split(np.argsort(b), count))
    problem = least_norm(ropex.Stochastic(lambda x, _: squares(x, A[rows := next(batches)], b[rows])), 12)
    solution = solve(problem, method, max_evaluations=30_000, tolerance=1e-4)
    assert relative_error(solution.x, truth) < min(3 * solution.error_estimate, 0.05)


@pytest.mark.slow
def test_a_row_that_the_probes_missed_widens_the_range():
    A, b, _ = table(8, 16)
    A[-1], b[-1] = np.eye(16)[3], 5.0
    chances = np.r_[np.full(7, (1 - 1e-3) / 7), 1e-3]
    rare = ropex.Stochastic(lambda x, rng: squares(x, A[rows := [rng.choice(8, p=chances)]], b[rows]))
    solution, truth = solve(least_norm(rare, 16), max_evaluations=60_000, seed=1), np.linalg.lstsq(A, b)[0]
    assert relative_error(solution.x, truth) < 3 * solution.error_estimate
    assert solution.status not in ("converged", "estimated") or relative_error(solution.x, truth) < 1e-4
    assert solution.details["rank"] in (8, None)


def test_noise_in_h_alone_is_averaged():
    A, b, _ = table(10, 20, decades=2)
    outer = ropex.GaussianNoise(ropex.Affine(1.0, -np.ones(20)), 0.1)
    truth = 1 + np.linalg.lstsq(A, b - A.sum(axis=1))[0]
    assert_error_is_covered(
        solve(least_norm(ropex.LeastSquares(A, b), 20, outer=outer), max_evaluations=50_000), truth, 2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name", "first_order", "default"),
    [
        ("Regression", "diabetes, least norm", 1e-3, 1e-6),
        ("Regression", "wine, one-hot", 0.1, 0.05),
        ("Sparse regression", "iris, least ℓ1", 0.5, 1e-5),
        ("Classification", "wine", 0.01, 0.02),
        ("Zero-sum games", "Kuhn poker", 0.25, 0.25),
    ],
)
def test_problems_of_the_ranking(family, name, first_order, default):
    problem, truth = ranked(f"{family}: {name}" + " (noisy)" * (f"{family}: {name}" not in COLLECTIONS["further"]))
    for method, within in ((FIRST_ORDER, first_order), (SAMPLES, default)):
        solution = solve(problem, method, max_evaluations=20_000, replications=3, tolerance=0)
        assert relative_error(solution.x, truth) < within


@pytest.mark.slow_but("method0")
@pytest.mark.parametrize("method", [ropex.Adaptive(), SAMPLES])
def test_a_flat_side_of_f_ends_the_null_space_method(method):
    problem, truth = ranked("Classification: iris (noisy)")
    solution = solve(problem, method)
    assert solution.details["preconditioner"] == "none: flat side"
    assert relative_error(solution.x, truth) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", [SAMPLES, FIRST_ORDER])
def test_both_kinds_of_noise_at_once(method):
    A, b, truth = table(10, 20, decades=0)
    solution = solve(least_norm(Blurred(Loss(A, b, 4), 0.02), 20), method, replications=4, max_evaluations=50_000)
    assert_error_is_covered(solution, truth, 1e-3 if method.polish else 0.5)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(6, 12), (80, 12)]),
    st.sampled_from([0, 3, 7]),
    st.sampled_from([ropex.Adaptive(), ropex.Adaptive(polish=False), SAMPLES, FIRST_ORDER]),
    st.sampled_from([1e-2, 1e-6]),
    st.sampled_from([450, 3000, 30_000]),
)
def test_converged_is_never_wrong_and_the_budget_holds(seed, shape, decades, method, tolerance, budget):
    A, b, _ = table(*shape, noise=0.1, seed=seed, decades=decades)
    truth = tables.least_norm_fit(A, b)
    solution = solve(least_norm(Loss(A, b, 2), 12), method, tolerance=tolerance, max_evaluations=budget, seed=seed)
    assert max(solution.metrics[f"oracle_calls_{level}"] for level in ("inner", "outer")) <= budget
    assert solution.status not in ("converged", "estimated") or relative_error(solution.x, truth) < 10 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize("method", [SAMPLES, FIRST_ORDER])
@pytest.mark.parametrize("level", ["inner", "outer"])
def test_a_nearly_flat_direction_does_not_pass_for_solved(method, level):
    turn, truth = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0], np.arange(1.0, 5)
    rows = turn[:3] * np.array([[1], [1], [1e-5 if level == "inner" else 1]])
    weights = turn.T @ np.diag([1, 1, 1, 1e-9 if level == "outer" else 1]) @ turn
    outer = ropex.Affine(weights, -weights @ (truth + turn[2] * (level == "inner")))
    solution = solve(least_norm(Loss(rows, rows @ truth, 1), 4, outer=outer), method)
    assert solution.status not in ("converged", "estimated") or relative_error(solution.x, truth) < 1e-5


def test_an_unreachable_tolerance_stalls():
    A, b, truth = table()
    solution = solve(least_norm(Loss(A, b, 8), 50), SAMPLES, tolerance=1e-18, max_evaluations=10**7)
    assert (solution.status, solution.details["iterations"] < 10**6) == ("stalled", True)
    assert relative_error(solution.x, truth) < 1e-10


@pytest.mark.parametrize("size", [100, 3000])
def test_single_precision_converges_without_noise_too(size):
    A, b, _ = (part.astype(np.float32) for part in table(60, size, decades=0))
    problem = least_norm(lambda x: squares(x.astype(np.float32), A, b), size)
    assert_converged(solve(problem, tolerance=1e-4), np.linalg.lstsq(A.astype(float), b.astype(float))[0], 1e-4)


def test_the_blocks_of_probes_give_a_full_pass_though_the_last_is_filled_up():
    (A, b, _), x = table(403, 12, noise=1.0), np.ones(12)
    rows, workspace = ropex.FiniteSum(squares, (A, b), 4), Workspace(0, range(1))
    read = Table(rows, Source(rows, workspace, np.zeros(1), 12, 1))
    (mean,) = TableProbes(read, x, np.copy, 10**6).means_at_x(count=5, each=2)
    assert mean == pytest.approx(squares(x, A, b), rel=1e-12)


def stopped_at(evaluations):
    def stop(driver):
        if driver.iteration >= evaluations:
            raise KeyboardInterrupt

    return stop


@pytest.mark.slow
def test_a_run_that_is_stopped_early_is_about_as_good_as_one_with_that_budget():
    A, b, truth = table(200, 12, noise=0.5, decades=0)
    problem = least_norm(Loss(A, b, 4), 12)
    driver = Driver(problem, SAMPLES, Request(10**8), replications=8, gaps="none")
    with pytest.raises(KeyboardInterrupt):
        driver.solve(stopped_at(40_000))
    cut, planned = driver.cut_short(), solve(problem, SAMPLES, max_evaluations=driver.iteration, replications=8)
    assert (cut.status, cut.message[:18]) == ("budget_exhausted", "It was interrupted")
    assert_error_is_covered(cut, truth, 3 * relative_error(planned.x, truth))


def test_ctrl_c_leaves_the_answer_with_the_exception():
    (A, b, truth), count = table(200, 12, noise=0.5, decades=0), itertools.count()

    def sample(x, rng):
        if next(count) == 8000:
            raise KeyboardInterrupt
        return squares(x, A[rows := rng.integers(200, size=4)], b[rows])

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(least_norm(ropex.Stochastic(sample), 12))
    assert_error_is_covered(caught.value.solution, truth, 0.05)


@pytest.mark.slow_but("method0-None")
@pytest.mark.parametrize(
    ("method", "domain"),
    [
        (ropex.Adaptive(), None),
        (SAMPLES, ropex.Box(-9, 9, 12)),
        (ropex.Adaptive(polish=False), ropex.Polyhedron((np.ones((1, 12)), [12]), lower=0)),
    ],
)
def test_the_same_bytes_whatever_the_threads_and_the_interruptions(method, domain, tmp_path, monkeypatch):
    A, b, _ = table(80, 12, noise=0.5)
    options = {"replications": 2, "gaps": "none", "checkpoints": 30}

    def driver(**more):
        return Driver(least_norm(Loss(A, b, 4), 12, domain), method, Request(12_000), **options | more)

    whole, saved = driver(threads=2).solve(), None
    for at in (100, 300, 900, 2500, 7000):
        running = driver(threads=1, saved=saved)
        try:
            running.solve(stopped_at(at))
        except KeyboardInterrupt:
            checkpoint.save(tmp_path / "state.npz", "", running.snapshot())
            saved = checkpoint.load(tmp_path / "state.npz", "")
    # Work between the steps is given up halfway too, ever more seldom so that it gets done.
    checks, due = itertools.count(), iter(np.cumsum(np.geomspace(3, 3000, 14).astype(int)))
    halts = set(due)

    def check():
        if next(checks) in halts:
            raise clock.Halt

    monkeypatch.setattr(clock, "check", check)
    resumed = driver(threads=1, saved=saved).solve()
    assert (resumed.x.tobytes(), resumed.error_estimate) == (whole.x.tobytes(), whole.error_estimate)
    np.testing.assert_equal(resumed.trace, whole.trace)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))  # Which of them need the second start depends on the processor.
def test_a_polish_that_is_halted_after_its_second_start_is_charged_once(seed, monkeypatch):
    def halted_at(at):
        checks = itertools.count()

        def check():
            if next(checks) == at:
                raise clock.Halt

        monkeypatch.setattr(clock, "check", check)
        return solve(integral_equation("Baart", noisy=True), "adaptive", seed=seed), next(checks)

    whole, checks = halted_at(None)
    resumed, more = halted_at(checks - 100)
    assert more > checks and resumed.x.tobytes() == whole.x.tobytes()
    np.testing.assert_equal(resumed.trace, whole.trace)


@pytest.mark.parametrize("method", ["exact", "adaptive", FIRST_ORDER])
def test_a_run_without_noise_has_an_estimate(method):
    problem = ropex.gallery.least_norm(12)
    solution = solve(problem, method)
    assert relative_error(solution.x, problem.reference.solution) < 3 * solution.error_estimate + 1e-12 < 1e-5
    assert f"error estimate   {solution.error_estimate:.1e}" in repr(solution)
    assert solution.metrics["error_estimate"] == solution.error_estimate


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (ropex.valley(), {"policy": "monotone", "iterations": 100}, "does not judge its answer"),
        (ropex.valley(), {"max_evaluations": 50}, "too short"),
        (ropex.valley(0), {"method": "adaptive", "max_evaluations": 50}, "nothing has confirmed"),
    ],
)
def test_without_an_estimate_the_message_says_why(problem, options, reason):
    solution = solve(problem, **options)
    assert solution.error_estimate is None
    assert reason in solution.message.partition("There is no error estimate, since")[2]


def test_a_network_gives_its_relative_gap_in_place_of_an_estimate():
    solution = solve(ropex.grid_city(3))
    assert solution.error_estimate is None
    assert solution.message.startswith("The relative gap is")


def test_the_tail_leaves_out_the_drift_and_keeps_the_noise():
    noise = np.random.default_rng(0).standard_normal((16, 50))
    drift = np.r_[np.full(6, 30.0), np.zeros(10)][:, None]
    mean, error = cycles.tail_mean(list(noise + drift))
    np.testing.assert_allclose(mean, noise[6:].mean(axis=0))
    assert error == pytest.approx((50 / 10) ** 0.5, rel=0.1)


def test_a_loss_or_an_undeclared_mini_batch_gets_advice():
    (A, b, _), rng = table(), np.random.default_rng(0)
    with pytest.raises(ropex.InputError, match=r"inner: .* return its gradient instead.*from_losses"):
        solve(least_norm(lambda x: ((A @ x - b) ** 2).mean(), 50))
    with pytest.raises(ropex.InputError, match=r"inner: returns different values.*ropex\.Stochastic"):
        solve(least_norm(lambda x: squares(x, A[rows := rng.integers(30, size=4)], b[rows]), 50))
    faint = solve(least_norm(lambda x: x + 1e-3 * rng.standard_normal(5), 5), max_evaluations=1000)
    assert "ropex.Stochastic" in faint.warnings[0]


@pytest.mark.slow
def test_a_hinge_that_is_flat_at_the_probes_does_not_overstretch_the_preconditioner():
    problem, truth = ranked("Over 1,000 variables: breast_cancer, widest margin")
    solution = solve(problem, SAMPLES, max_evaluations=20_000, replications=3)
    assert np.linalg.norm(solution.x - truth, axis=1).mean() < 0.7 * np.linalg.norm(problem.start - truth)


@pytest.mark.slow
def test_passes_that_rounding_stops_leave_the_budget_to_the_outer_level():
    problem, truth = ranked("Sparse regression: wine, least ℓ1 (noisy)")
    solution = solve(problem, "adaptive", max_evaluations=20_000, tolerance=0)
    assert relative_error(solution.x, truth) < 1e-5
