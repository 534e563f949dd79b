"""Fitted models under lasting noise, against closed forms and exact solves of the mean problems."""

import itertools
import math

import numpy as np
import pytest
from helpers import assert_honest, relative_error
from scipy import optimize, special

import ropex
from experiments.noise import floor, problems
from experiments.noise.oracles import without_replay
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.polyhedral.dense import guess_active_set
from ropex.runtime import clock
from ropex.suite.runs import checkpoint


def solve(problem, method=None, samples=20_000, **options):
    return ropex.solve(problem, method, max_evaluations=samples, gaps="none", checkpoints=1, **options)


def solvers(solution):
    return [step["solver"] for step in solution.details["route"]][1:]


def low_rank(seed=0, size=8, rank=3, least=1.0):
    """Rows A with singular values from 1 down to `least`, a point t with F(t) = 0, and the point a that H prefers."""
    rng = np.random.default_rng(seed)
    A = np.geomspace(1, least, rank)[:, None] * np.linalg.qr(rng.standard_normal((size, rank)))[0].T
    return A, rng.uniform(-0.5, 0.5, size), rng.standard_normal(size)


def in_cube(A, t, a, deviation=0.1):
    """With x* by SciPy's SLSQP."""
    size, equations = len(a), {"type": "eq", "fun": lambda x: A @ (x - t), "jac": lambda x: A}
    options = {"jac": lambda x: x - a, "bounds": [(-1, 1)] * size, "constraints": equations, "tol": 1e-13}
    truth = optimize.minimize(lambda x: (x - a) @ (x - a) / 2, t, method="SLSQP", **options).x
    inner = ropex.GaussianNoise(ropex.LeastSquares(A, A @ t), deviation)
    return ropex.Problem(inner, ropex.Affine(1.0, -a), ropex.Box(-1, 1, size)), truth


def test_the_floor_of_a_closed_form():
    """F = (2 x₁ + ξ, 0) and H = x − 1, so only x₁ is off, by half of the mean of ξ."""
    inner = ropex.GaussianNoise(ropex.Affine([2.0, 0.0], [0, 0]), [1, 0])
    problem = ropex.Problem(inner, ropex.Affine(1.0, [-1, -1]), ropex.Box(-2, 2, 2))
    assert floor.floor(problem, np.array([0.0, 1.0])) == pytest.approx(0.6745 / 2, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_dense_interior_point_method_finds_a_planted_active_set(seed):
    rng = np.random.default_rng(seed)
    rows, entries, x = rng.standard_normal((12, 6)), rng.standard_normal((6, 6)), rng.standard_normal(6)
    matrix, active = entries - entries.T + 0.1 * np.eye(6), np.arange(12) < 4
    offset = -matrix @ x - rng.uniform(0.5, 1, 4) @ rows[active]
    point, found = guess_active_set(matrix, offset, rows, rows @ x + ~active * rng.uniform(0.5, 1, 12), 1e-12)
    assert np.array_equal(found, active)
    np.testing.assert_allclose(point.x, x, atol=1e-8)


@pytest.mark.slow_but("the paper's traffic")
@pytest.mark.parametrize("name", [name for name in problems.FIRST if name != "the paper's game"])
def test_the_default_comes_near_the_floor(name):
    problem = problems.FIRST[name]()
    truth = floor.solution(problem)
    for given, most in ((problem, 4), (without_replay(problem), 12)):
        solution = solve(given, samples=100_000, replications=3)
        errors = np.linalg.norm(solution.x - truth, axis=1) / np.linalg.norm(truth)
        assert solvers(solution)[-1] == "models"
        assert np.median(errors) < most * floor.floor(problem, truth) / 100_000**0.5


@pytest.mark.slow
def test_the_error_falls_as_the_root_of_the_samples():
    problem, truth = in_cube(*low_rank())
    few, many = (relative_error(solve(problem, samples=n, replications=8).x, truth) for n in (10**4, 10**6))
    assert 6 < few / many < 16


@pytest.mark.slow
def test_standard_errors_and_the_estimate_cover_the_error():
    problem, truth = in_cube(*low_rank(1))
    solution = solve(without_replay(problem), replications=40)
    errors, bars, is_free = np.abs(solution.x - truth), solution.standard_error, np.abs(truth) < 1 - 1e-6
    assert bars.shape == errors.shape and np.median(bars[:, ~is_free]) < 1e-12
    assert 0.88 < (errors <= 1.96 * bars)[:, is_free].mean() < 0.995
    assert 1 < solution.error_estimate / relative_error(solution.x, truth) < 3


def test_only_fitted_models_give_standard_errors():
    problem, _ = in_cube(*low_rank())
    assert solve(problem, samples=3000).standard_error.shape == (8,)
    first_order = solve(problem, ropex.Adaptive(polish=False), samples=3000)
    assert solvers(first_order) == ["epochs"] and first_order.standard_error is None


@pytest.mark.slow_but("0")
@pytest.mark.parametrize("seed", range(6))
def test_bounds_that_only_the_outer_level_holds(seed):
    A, t, a = low_rank(seed, 30, 5)
    problem, truth = in_cube(A, t, 3 * a)
    assert (np.abs(truth) > 1 - 1e-6).sum() >= 12
    assert relative_error(solve(problem, seed=seed).x, truth) < 0.01


def test_slopes_near_the_noise_are_said_to_be_so():
    problem, truth = in_cube(*low_rank(2, 16, 10, least=0.01), deviation=0.3)
    solution = solve(without_replay(problem), tolerance=0.2)
    assert solution.status == "budget_exhausted" and "hardly above its noise" in solution.warnings[0]
    assert 0.2 < relative_error(solution.x, truth) < 3 * (solution.error_estimate or math.inf)
    assert solution.standard_error is None


def test_a_loose_tolerance_is_estimated_and_never_converged():
    problem, truth = in_cube(*low_rank())
    solution = assert_honest(problem, truth, "estimated", tolerance=0.02, within=1)
    assert solution.metrics["oracle_calls_inner"] < 150_000 and not solution.warnings
    assert (solution.details["rank"], solution.details["flat_directions"]) == (3, 5 - (np.abs(truth) > 1 - 1e-6).sum())
    vertex = solve(ropex.game())
    assert vertex.status == "estimated" and vertex.x.tolist() == pytest.approx([20, 5], abs=1e-12)


@pytest.mark.parametrize(("unit", "inner", "outer"), [(1e6, 1, 1), (1e-6, 1e-8, 1e8)])
def test_the_units_do_not_matter(unit, inner, outer):
    A, t, a = low_rank()
    noisy = ropex.GaussianNoise(ropex.Affine(inner * A.T @ A / unit, -inner * A.T @ A @ t), 0.1 * inner)
    problem = ropex.Problem(noisy, ropex.Affine(outer / unit, -outer * a), ropex.Box(-unit, unit, 8))
    assert relative_error(solve(problem).x / unit, in_cube(A, t, a)[1]) < 0.005


@pytest.mark.parametrize("equations", [False, True])
def test_shared_constraints_join_the_set(equations):
    """The nearest point to (2, 1, 0) whose entries sum to at most 0, or to 0."""
    gradients, shared = ropex.GaussianNoise(ropex.Affine(1.0, [-2, -1, 0]), 0.3), (np.ones((1, 3)), [0])
    build = ropex.builders.shared_equations if equations else ropex.builders.shared_inequalities
    solution = solve(build(gradients, shared))
    assert solvers(solution) == ["models"] and abs(solution.x.sum()) < 1e-12
    np.testing.assert_allclose(solution.x, [1, 0, -1], atol=0.01)


def test_shared_constraints_that_contradict_each_other():
    gradients = ropex.GaussianNoise(ropex.Affine(1.0, [0, 0]), 0.3)
    problem = ropex.builders.shared_inequalities(gradients, ([[1, 1], [-1, -1]], [0, -1]))
    assert solve(problem, samples=3000).status == "no_solution"


@pytest.mark.parametrize("geometry", ["euclidean", "entropy"])
def test_the_entropy_selects_on_a_simplex(geometry):
    """F asks for x₁ + x₂ = 0.8, and the entropy shares that and the rest evenly."""
    inner = ropex.GaussianNoise(ropex.LeastSquares([[1, 1, 0, 0]], [0.8]), 0.05)
    solution = solve(ropex.Problem(inner, ropex.Entropy(), ropex.Simplex(4, geometry=geometry)))
    np.testing.assert_allclose(solution.x, [0.4, 0.4, 0.1, 0.1], atol=0.002)


def test_a_set_without_an_interior():
    sums = np.array([[1.0, 1, 1], [-1, -1, -1]]), [1, -1]
    inner = ropex.GaussianNoise(ropex.LeastSquares([[1, 0, 0]], [0.5]), 0.05)
    solution = solve(ropex.Problem(inner, ropex.Affine(1.0, [0, -1, 0]), ropex.Polyhedron(sums, lower=0)))
    np.testing.assert_allclose(solution.x, [0.5, 0.5, 0], atol=0.003)


def test_every_sample_is_in_the_set_and_is_counted():
    points = []

    def sample(x, rng):
        points.append(x)
        return np.full(3, x[0] - 0.2) * [1, 0, 0] + 0.1 * rng.standard_normal(3)

    problem = ropex.Problem(ropex.Stochastic(sample), lambda x: x, ropex.Simplex(3))
    solution = solve(problem, samples=6000, batch_size=2, check=False)
    assert 5800 <= len(points) == solution.metrics["oracle_calls_inner"] <= 6000
    assert np.min(points) >= 0 and np.abs(np.sum(points, axis=1) - 1).max() < 1e-12
    np.testing.assert_allclose(solution.x, [0.2, 0.4, 0.4], atol=0.01)


def test_batches_in_a_fixed_order_all_count():
    shifts = itertools.cycle(np.linspace(-1, 1, 16))
    inner = ropex.Stochastic(lambda x, _: np.array([x[0] - 0.5 + next(shifts), 0.0]))
    solution = solve(ropex.Problem(inner, lambda x: x - 2, ropex.Box(-1, 1, 2)))
    assert solvers(solution)[-1] == "models"
    assert relative_error(solution.x, [0.5, 1]) < solution.error_estimate < 0.03


@pytest.mark.slow
def test_rare_large_samples_are_no_curvature():
    A, t, a = low_rank()
    inner = ropex.Stochastic(lambda x, r: A.T @ A @ (x - t) * 100 * (r.random() < 0.01) + 0.05 * r.standard_normal(8))
    problem, truth = in_cube(A, t, a)
    solution = assert_honest(problem.with_operators(inner, problem.outer), truth, "budget_exhausted", tolerance=1e-3)
    assert relative_error(solution.x, truth) < 0.05


def test_a_kink_goes_to_the_epochs():
    assert solvers(solve(ropex.nonsmooth())) == ["epochs"]
    unseen = solve(without_replay(ropex.nonsmooth()), samples=100_000)
    assert solvers(unseen) == ["models", "epochs"] and relative_error(unseen.x, [0, 0, 0.5]) < 0.2


def test_curved_sets_and_large_problems_keep_the_epochs():
    noisy = ropex.GaussianNoise(ropex.Affine([1.0, 0.0], [0, 0]), 0.1)
    assert solvers(solve(ropex.Problem(noisy, lambda x: x - 1, ropex.Ball([0, 0], 1)), samples=3000)) == ["epochs"]
    wide = ropex.GaussianNoise(ropex.Affine(1.0, np.ones(401)), 0.1)
    assert solvers(solve(ropex.Problem(wide, lambda x: x, ropex.Box(-2, 2, 401)), samples=50_000)) == ["epochs"]


@pytest.mark.slow
def test_noise_from_the_users_own_generator():
    rng = np.random.default_rng(0)
    A, (x0, p), own = rng.standard_normal((2, 4)), rng.standard_normal((2, 4)), np.random.default_rng(9)
    inner = ropex.Stochastic(lambda x, _: A.T @ np.tanh(A @ (x - x0)) + 1e-4 * own.standard_normal(4))
    solution = ropex.solve(ropex.Problem(inner, lambda x: x - p, ropex.Reals(4)))
    assert relative_error(solution.x, p + np.linalg.pinv(A) @ A @ (x0 - p)) < min(5e-6, solution.error_estimate)


@pytest.mark.slow
def test_a_logistic_black_box_with_noise_in_every_direction():
    A, t, a = low_rank(size=10, rank=4, least=0.5)
    rows, own = 2 * np.random.default_rng(0).standard_normal((40, 4)) @ A, np.random.default_rng(1)

    def sample(x, _):
        batch = rows[own.integers(40, size=16)]
        labels = own.random(16) < special.expit(batch @ t)
        return batch.T @ (special.expit(batch @ x) - labels) / 16 + 0.05 * own.standard_normal(10)

    solution = solve(ropex.Problem(ropex.Stochastic(sample), lambda x: x - a, ropex.Reals(10)), samples=100_000)
    assert solvers(solution)[-1] == "models"
    assert relative_error(solution.x, a + np.linalg.pinv(A) @ A @ (t - a)) < min(0.06, solution.error_estimate)


@pytest.mark.slow_but("10-1")
@pytest.mark.parametrize(("size", "features"), [(10, 1), (20, 2), (30, 1), (30, 3)])
def test_a_poisson_regression_with_large_features(size, features):
    rng = np.random.default_rng(size + features)
    X = np.c_[np.ones((200, 2)), size * rng.standard_normal((200, features))]
    truth = np.r_[1.5, 1.5, rng.uniform(-0.5, 0.5, features) / size]

    def sample(w, generator):
        rows = X[generator.integers(200, size=16)]
        return rows.T @ (np.exp(rows @ w) - np.exp(rows @ truth)) / 16

    problem = ropex.Problem(ropex.Stochastic(sample), lambda w: w, ropex.Reals(len(truth)))
    assert relative_error(solve(problem, samples=50_000).x, truth) < 1e-5


def test_a_sampler_that_fails_is_an_error():
    calls = itertools.count()
    inner = ropex.Stochastic(lambda x, rng: x + rng.standard_normal(2) + (np.nan if next(calls) > 1500 else 0))
    with pytest.raises(ropex.NumericalError, match="inner operator F is nan"):
        solve(ropex.Problem(inner, lambda x: x, ropex.Box(-1, 1, 2)))
    inner = ropex.Stochastic(lambda x, rng: x + rng.standard_normal(2) + 1 / (next(calls) < 4000))
    with pytest.raises(ZeroDivisionError):
        solve(ropex.Problem(inner, lambda x: x, ropex.Box(-1, 1, 2)))


def test_a_problem_without_a_solution_has_no_estimate():
    inner = ropex.GaussianNoise(ropex.Affine(0.0, [-1, 0]), 0.1)
    solution = solve(ropex.Problem(inner, lambda x: x, ropex.Orthant(2)), tolerance=0.1)
    assert (solution.status, solution.error_estimate) == ("budget_exhausted", None)


@pytest.mark.slow_but("the paper's traffic, n_a = 2")
@pytest.mark.parametrize("name", ["the paper's traffic, n_a = 2", "Cournot with a cap", "sampled H"])
def test_a_checkpoint_at_any_time_gives_the_same_bytes(name, tmp_path):
    def driver(**options):
        return Driver(
            problems.FIRST[name](), ropex.Adaptive(), Request(1, 9000), gaps="none", checkpoints=12, **options
        )

    files = []

    def save(running):
        if len(running.trace) > len(files):
            checkpoint.save(tmp_path / f"{len(files)}.npz", "", running.snapshot())
            files.append(tmp_path / f"{len(files)}.npz")

    whole = driver().solve(save)
    assert solvers(whole)[-1] == "models"
    for file in files[-5:]:
        resumed = driver(saved=checkpoint.load(file, "")).solve()
        assert resumed.x.tobytes() == whole.x.tobytes() and resumed.metrics == whole.metrics
        assert np.array_equal(resumed.standard_error, whole.standard_error)


def test_a_halt_within_any_solve_changes_nothing(monkeypatch):
    problem, _ = in_cube(*low_rank())
    whole, calls = solve(problem, samples=5000), itertools.count(1)

    def halt_now_and_then():
        if (call := next(calls)) in (5, 40, 150, 400):
            halted.append(call)
            raise clock.Halt

    halted = []
    monkeypatch.setattr(clock, "check", halt_now_and_then)
    assert solve(problem, samples=5000).x.tobytes() == whole.x.tobytes()
    assert len(halted) >= 3


def test_the_time_limit_returns_the_last_stages_answer():
    problem, truth = in_cube(*low_rank())
    solve(problem, samples=2000)
    solution = solve(problem, samples=10**13, tolerance=0, time_limit=2)
    assert "time limit" in solution.message and relative_error(solution.x, truth) < 0.05


def test_costs_that_tie_on_a_simplex_are_not_told_apart_by_their_rounding():
    outer = ropex.GaussianNoise(ropex.Affine(1.0, [0, -2, -0.5]), 0.001)
    problem = ropex.Problem(ropex.Affine(0.0, [2, 2, 2]), outer, ropex.Simplex(3))
    assert_honest(problem, [0, 1, 0], "estimated", max_evaluations=5000)


def test_a_bound_that_is_barely_missed_has_a_standard_error():
    outer = ropex.GaussianNoise(ropex.Affine(1.0, [-1e-4, -2]), 0.3)
    solution = solve(ropex.Problem(ropex.Affine(0.0, [0, 0]), outer, ropex.Box(0, 1, 2)), samples=5000, replications=6)
    assert (solution.x[:, 0] == 0).any() and (solution.standard_error[:, 0] > 1e-3).all()


@pytest.mark.slow_but("0")
@pytest.mark.parametrize("seed", range(12))
def test_random_monotone_problems_on_degenerate_polyhedra(seed):
    rng = np.random.default_rng(seed)
    A, spin, rows = (rng.integers(-2, 3, shape) for shape in ((3, 7), (3, 3), (4, 7)))
    matrix, planted = A.T @ (np.eye(3) + spin - spin.T) @ A / 3, rng.integers(0, 3, 7) / 2
    domain = ropex.Polyhedron((rows, rows @ planted + rng.integers(0, 2, 4)), lower=0, upper=3)
    inner, outer = ropex.Affine(matrix, -matrix @ planted), ropex.Affine(1.0, rng.integers(-2, 3, 7))
    truth = ropex.solve(ropex.Problem(inner, outer, domain), "exact").x
    noisy = ropex.Problem(ropex.GaussianNoise(inner, 0.05), ropex.GaussianNoise(outer, 0.05), domain)
    solution = assert_honest(
        noisy, truth, "estimated budget_exhausted", tolerance=3e-3, within=1, max_evaluations=30_000
    )
    assert relative_error(solution.x, truth) < 0.01


def test_a_force_that_is_barely_significant_confirms_nothing():
    """In the last of these replications, the mean of F's noise is 3.5 standard errors from zero for some stages."""
    solution = ropex.solve(ropex.game(), seed=3, replications=4, gaps="none", checkpoints=1)
    np.testing.assert_allclose(solution.x, [[20, 5]] * 4, atol=1e-12)
