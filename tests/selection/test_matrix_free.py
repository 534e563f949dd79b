"""Problems that are solved by products alone: linear operators, large plain functions, and the nuclear ball."""

from unittest import mock

import numpy as np
import pytest
from helpers import relative_error, solve_qp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import ropex
from experiments.data import standard
from ropex.methods.routing import facts

SIZE = 3000


def converged(problem, method=None, **options):
    solution = ropex.solve(problem, method, **options)
    assert solution.status == "converged", solution.message
    return solution


def wide(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    return (
        sparse.random_array((rows, SIZE), density=0.02, rng=rng, format="csr"),
        rng.standard_normal(rows),
        rng.standard_normal(SIZE),
    )


def nearest_fit(matrix, target, point):
    return point + np.linalg.lstsq(matrix.toarray(), target - matrix @ point)[0]


@pytest.mark.parametrize("method", ["auto", "exact", "adaptive"])
def test_a_singular_blur(method):
    contest = standard.deblurring("china", (1, 4), side=64)
    solution = converged(contest.problem(), method)
    assert contest.error(solution.x) < 1e-9
    assert solution.metrics["oracle_calls_inner"] < 500


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_a_singular_blur_cannot_have_made_is_not_fitted(seed):
    frequencies = np.fft.rfftfreq(4096)
    spectrum = np.exp(-50 * frequencies**2) * (frequencies < 0.3)

    def filtered(x, factors=spectrum):
        return np.fft.irfft(factors * np.fft.rfft(x))

    rng = np.random.default_rng(seed)
    seen = filtered(rng.random(4096)) + 1e-3 * rng.standard_normal(4096)
    solution = converged(ropex.builders.least_norm(LinearOperator((4096, 4096), filtered, filtered), seen))
    assert relative_error(solution.x, filtered(seen, (spectrum > 0) / np.maximum(spectrum, 1e-9))) < 1e-9


def test_no_matrix_is_formed_and_the_products_are_counted():
    (matrix, target, _), calls = wide(), []
    operator = LinearOperator(
        matrix.shape, lambda x: calls.append(x.shape) or matrix @ x, lambda y: matrix.T @ y, dtype=float
    )
    solution = converged(ropex.builders.least_norm(operator, target))
    assert set(calls) == {(SIZE,)}
    assert solution.metrics["oracle_calls_inner"] <= len(calls) <= solution.metrics["oracle_calls_inner"] + 12 < 200


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from(["point", "diagonal", "full", "skew"]), st.sampled_from([np.inf, 0.4]))
def test_linear_operators_give_what_matrices_give(seed, kind, bound):
    rng = np.random.default_rng(seed)
    matrix, other = rng.standard_normal((9, 4)) @ rng.standard_normal((4, 8)), rng.standard_normal((8, 8))
    slopes = {
        "point": np.eye(8),
        "diagonal": np.diag(rng.uniform(1, 9, 8)),
        "full": other.T @ other + np.eye(8),
        "skew": other - other.T + np.eye(8),
    }
    target, offset, box = 3 * rng.standard_normal(9), rng.standard_normal(8), ropex.Box(-bound, bound, 8)
    formed, unformed = (
        ropex.Problem(ropex.LeastSquares(form(matrix), target), ropex.Affine(form(slopes[kind]), offset), box)
        for form in (np.array, aslinearoperator)
    )
    assert relative_error(converged(unformed).x, converged(formed).x) < 1e-6
    with mock.patch.object(facts, "FORMED_SIZE", 0):
        assert relative_error(converged(unformed).x, converged(formed).x) < 1e-6


def test_the_builders_take_linear_operators():
    rng, builders = np.random.default_rng(0), ropex.builders
    matrix, target, players = rng.standard_normal((3, 6)), rng.standard_normal(3), ropex.Affine(1.0, -np.ones(6))
    for build in (
        lambda matrix: builders.least_l1(matrix, target),
        lambda matrix: builders.matrix_game(matrix),
        lambda matrix: builders.shared_equations(players, (matrix, target)),
        lambda matrix: builders.shared_inequalities(players, (matrix, target)),
    ):
        assert converged(build(aslinearoperator(matrix))).x == pytest.approx(converged(build(matrix)).x, abs=1e-6)
    assert (
        ropex.solve(builders.shared_equations(players, (aslinearoperator(np.ones((2, 6))), [0, 1]))).status
        == "no_solution"
    )


def test_a_policy_takes_the_same_steps_on_a_linear_operator():
    matrix, constants = np.random.default_rng(0).standard_normal((3, 6)), {"L_F": 20.0}
    problems = (
        ropex.builders.least_norm(form(matrix), np.ones(3), ropex.Box(-1, 1, 6))
        for form in (np.array, aslinearoperator)
    )
    formed, unformed = (
        ropex.solve(one.with_constants(**constants), policy="monotone", iterations=500) for one in problems
    )
    assert unformed.x == pytest.approx(formed.x)
    assert (
        ropex.LeastSquares(aslinearoperator(matrix), np.ones(3)).regularity().lipschitz
        >= np.linalg.norm(matrix, 2) ** 2
    )


@pytest.mark.parametrize("columns", [2900, 3100])
def test_a_wide_and_ill_conditioned_fit_on_both_sides_of_3000_columns(columns):
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.standard_normal((100, 100)))[0] @ (
        rng.standard_normal((100, columns)) * np.logspace(0, -6, 100)[:, None]
    )
    target = matrix @ rng.standard_normal(columns)
    solution = converged(ropex.builders.least_norm(matrix, target))
    assert solution.method == "exact" and relative_error(solution.x, np.linalg.lstsq(matrix, target)[0]) < 1e-8


@pytest.mark.parametrize("domain", [ropex.Reals, lambda size: ropex.Box(0, 1, size)])
def test_smooth_inpainting_as_plain_functions_is_called_inside_x_only(domain):
    contest = standard.smooth_inpainting("china", 64)
    free, domain = contest.problem(), domain(64**2)

    def inner(x):
        assert (x >= domain.lower).all() and (x <= domain.upper).all()
        return free.inner(x)

    solution = converged(ropex.Problem(inner, free.outer, domain))
    assert contest.error(solution.x) < 1e-9 and solution.metrics["oracle_calls_outer"] < 1000


def test_large_curved_functions():
    matrix, target, point = wide()
    problem = ropex.Problem(
        lambda x: matrix.T @ (special.expit(matrix @ x) - special.expit(target)), lambda x: x - point, ropex.Reals(SIZE)
    )
    assert relative_error(converged(problem, max_evaluations=5000).x, nearest_fit(matrix, target, point)) < 1e-7
    x = converged(
        ropex.Problem(problem.inner, lambda x: np.sinh(x - point), ropex.Reals(SIZE)), max_evaluations=50_000
    ).x
    assert matrix @ x == pytest.approx(target)
    assert np.abs(nearest_fit(matrix, 0 * target, np.sinh(x - point))).max() < 1e-7


def test_a_large_game():
    matrix, target, point = wide()
    turn = np.eye(60, k=1) - np.eye(60, k=-1) + 0.1 * np.eye(60)
    problem = ropex.Problem(lambda x: matrix.T @ (turn @ (matrix @ x - target)), lambda x: x - point, ropex.Reals(SIZE))
    assert relative_error(converged(problem, max_evaluations=5000).x, nearest_fit(matrix, target, point)) < 1e-7


def test_a_large_gradient_in_single_precision():
    matrix, target, point = wide()
    single, goal = matrix.astype("f4"), target.astype("f4")
    problem = ropex.Problem(
        lambda x: single.T @ (single @ x.astype("f4") - goal), lambda x: x.astype("f4"), ropex.Reals(SIZE)
    )
    assert relative_error(converged(problem, tolerance=1e-4).x, nearest_fit(matrix, target, 0 * point)) < 1e-4


def never_wrong(problem, truth):
    solution = ropex.solve(problem, max_evaluations=3000, gaps="none")
    assert solution.status in ("stalled", "budget_exhausted") or relative_error(solution.x, truth) < 1e-5, solution


@pytest.mark.parametrize("slope", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("level", ["inner", "outer"])
def test_one_faint_direction_is_not_missed(slope, level):
    direction, point = np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, 2)))[0].T

    def faint(x):
        away = x - direction - point
        return away - (1 - slope) * direction * (direction @ away)

    pair = (faint, lambda x: x) if level == "inner" else (np.zeros_like, faint)
    never_wrong(ropex.Problem(*pair, ropex.Reals(SIZE)), direction + point)


def test_wild_units_are_not_taken_for_flat_directions():
    slopes = np.logspace(0, -20, SIZE)[np.random.default_rng(0).integers(2, size=SIZE) * (SIZE - 1)]
    never_wrong(
        ropex.Problem(ropex.Affine(slopes, -slopes), ropex.Affine(np.ones(SIZE)), ropex.Reals(SIZE)), np.ones(SIZE)
    )


@pytest.mark.parametrize("shift", [0.0, 50.0])
def test_a_hinge_is_not_taken_for_an_equation(shift):
    matrix, target, point = wide(6)
    limit = target - shift * np.array([1, 1, 1, 1, 1, 0])
    multipliers = solve_qp((matrix @ matrix.T).toarray(), limit - matrix @ point, None, None, lower=0)
    problem = ropex.Problem(
        lambda x: matrix.T @ np.maximum(matrix @ x - limit, 0), lambda x: x - point, ropex.Reals(SIZE)
    )
    never_wrong(problem, point - matrix.T @ multipliers)


def test_an_ill_posed_blur_is_not_converged():
    times = np.arange(100) / 100
    blur = linalg.toeplitz(np.exp(-200 * times**2))
    never_wrong(ropex.builders.least_norm(aslinearoperator(blur), blur @ (times > 0.5)), times > 0.5)


@pytest.mark.parametrize("as_functions", [False, True])
def test_an_active_nuclear_ball_shrinks_the_singular_values(as_functions):
    left, right = (np.linalg.qr(np.random.default_rng(size).standard_normal((size, 4)))[0] for size in (6, 5))
    whole, ball = (left * [5, 3, 1, 0.5] @ right.T).ravel(), ropex.NuclearBall((6, 5), 4.0)
    levels = (
        (lambda x: x - whole, lambda x: x) if as_functions else (ropex.Affine(1.0, -whole), ropex.Affine(np.ones(30)))
    )
    assert converged(ropex.Problem(*levels, ball)).x == pytest.approx((left * [3, 1, 0, 0] @ right.T).ravel())


def test_selection_on_a_face_of_the_nuclear_ball():
    """Only the diagonal is seen, and wants more than the ball has. Any semidefinite matrix with half on it ties."""
    seen, ball = np.eye(4)[[0, 3]], ropex.NuclearBall((2, 2), 1.0)
    for wanted, off in ((0.3, 0.2), (3.0, 0.5)):
        problem = ropex.builders.least_norm(seen, [2, 2], ball, prefer=[0, wanted, wanted / 3, 0])
        assert converged(problem).x == pytest.approx([0.5, off, off, 0.5])


@pytest.mark.slow
def test_completion_in_the_ball_of_the_hidden_matrix_recovers_it():
    rng = np.random.default_rng(0)
    whole, picks = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 20)), np.eye(400)[rng.random(400) < 0.6]
    ball = ropex.NuclearBall((20, 20), np.linalg.norm(whole, "nuc"))
    assert (
        relative_error(converged(ropex.builders.least_norm(picks, picks @ whole.ravel(), ball)).x, whole.ravel()) < 1e-6
    )


@pytest.mark.slow
def test_a_users_projection_gets_points_of_the_problems_size():
    rng, sizes = np.random.default_rng(0), []
    whole, seen = (rng.standard_normal((5, 1)) @ rng.standard_normal((1, 6))).ravel(), rng.random(30) < 0.6
    ball = ropex.NuclearBall((5, 6), 0.7 * np.linalg.norm(whole))
    domain = ropex.Projection(lambda x: sizes.append(np.abs(x).max()) or ball.project(x), 30)
    solution = converged(ropex.Problem(lambda x: seen * (x - whole), lambda x: x, domain))
    assert max(sizes) < 1e3
    assert (
        relative_error(
            solution.x, converged(ropex.Problem(ropex.Affine(seen * 1.0, -1.0 * seen * whole), lambda x: x, ball)).x
        )
        < 1e-5
    )
