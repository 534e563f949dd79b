"""Small problems that once ended under a wrong status, with too small an estimate, or unsolved."""

import numpy as np
import pytest
from helpers import assert_honest, relative_error, squares
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator

import ropex
from ropex import builders

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
UNCONFIRMED = "stalled budget_exhausted"


def market(cost, capacity, demand, elasticity, is_linear, lowest_price=0.0):
    """Two plants serve three markets, and tie in the first. No capacity binds, so each price is the least cost."""
    cost, base = np.array(cost, float), np.min(cost, axis=0)
    sold, bought = np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))

    def inner(z):
        x, rent, price = z[:6], z[6:8], z[8:]
        wanted = demand * (1 - elasticity * (price / base - 1) if is_linear else (base / price) ** elasticity)
        return np.r_[cost.ravel() + rent @ sold - price @ bought, capacity - sold @ x, bought @ x - wanted]

    truth = np.r_[((cost == base) / (cost == base).sum(axis=0) * demand).ravel(), 0, 0, base]
    domain = ropex.Box(np.r_[np.zeros(8), [lowest_price] * 3], np.inf)
    return ropex.Problem(inner, lambda z: z, domain, start=np.ones(11) if lowest_price else None), truth


@pytest.mark.parametrize(
    "data",
    [
        ([[3, 2, 5], [3, 4, 1]], [7, 5], [4, 2, 1.5], [1.5, 1.2, 2], True, 1e-3),
        ([[4, 2, 2], [4, 1, 5]], [8, 7], [3, 2.5, 3.5], [2, 1.2, 2], True),
        ([[0.3, 0.2, 0.5], [0.3, 0.4, 0.1]], [700, 500], [400, 200, 150], [1.5, 1.2, 2], False, 1e-3),
    ],
)
def test_a_market_with_a_tie_converges_to_its_selected_equilibrium(data):
    assert assert_honest(*market(*data), "converged", max_evaluations=2000).inner_unique is not True


def test_the_answer_of_a_matrix_is_not_replaced_by_one_that_misses_a_faint_row():
    rng = np.random.default_rng(0)
    span = rng.standard_normal((4, 7))
    rows = np.r_[span[:3], [span[0] + 1e-10 * span[3]]]
    span[3], (x, near) = (rows[3] - rows[0]) / 1e-10, rng.standard_normal((2, 7))
    truth = near + np.linalg.pinv(span) @ span @ (x - near)
    solution = assert_honest(builders.least_norm(rows, rows @ x, prefer=near), truth, "stalled", max_evaluations=2000)
    assert relative_error(solution.x, truth) < 1e-5 and solution.method == "exact"


def test_least_squares_is_never_called_unbounded():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(3), 200)
    X, y = np.c_[np.ones(200), shares.round(8)], shares @ np.arange(3) + 0.1 * rng.standard_normal(200)
    solution = ropex.solve(
        ropex.Problem(lambda w: X.T @ (X @ w - y), lambda w: w, ropex.Reals(4)), max_evaluations=5000
    )
    assert solution.status != "no_solution"
    assert X @ solution.x == pytest.approx(X @ np.linalg.lstsq(X, y, rcond=1e-6)[0], abs=0.05)


def test_a_sixth_power_is_too_flat_for_the_rounding_of_h():
    rows, truth = np.ones((1, 3)), np.array([0.5, 0.3, 0.2])
    problem = ropex.Problem(ropex.LeastSquares(rows, [1]), lambda x: (x - truth) ** 5 + 1, ropex.Reals(3))
    assert "H changes by less than its rounding" in assert_honest(problem, truth, "stalled").message


@pytest.mark.slow
def test_the_small_terms_of_a_soft_maximum_are_lost_in_its_rounding():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    pairs, even = np.kron(np.eye(3), [1.0, 1.0]), np.repeat([0.0, 1.0, 2.0], 2)
    inner, start = ropex.LeastSquares(pairs @ turn, pairs @ even), (even + 0.3 * np.tile([1, -1], 3)) @ turn
    problem = ropex.Problem(inner, lambda x: special.softmax(20 * (turn @ x)) @ turn, ropex.Reals(6), start=start)
    assert_honest(problem, even @ turn, UNCONFIRMED, max_evaluations=20_000)


@pytest.mark.parametrize(("shape", "decades"), [((7, 11), 2), ((3, 4), 4)])
def test_the_rounding_of_a_function_in_float32_enters_its_estimate(shape, decades):
    rng, (count, size) = np.random.default_rng(3), shape
    left, right = (np.linalg.qr(rng.standard_normal((side, count)))[0] for side in shape)
    A, (x, near) = np.float32(left * np.logspace(0, -decades, count) @ right.T), rng.standard_normal((2, size))
    b = np.float32(A @ x)
    problem = ropex.Problem(lambda x: A.T @ (A @ np.float32(x) - b), lambda x: x - near, ropex.Reals(size))
    truth = near + np.linalg.lstsq(A.astype(float), b - A.astype(float) @ near)[0]
    assert_honest(problem, truth, UNCONFIRMED, max_evaluations=10_000)


@pytest.mark.slow
def test_an_integral_equation_in_batches_has_no_estimate():
    truth, differences = (np.arange(32) + 0.5) / 32, np.diff(np.eye(32), axis=0)
    rows, outer = np.hypot(truth[:, None], truth) / 32, ropex.Affine(np.eye(32) + 32**2 * differences.T @ differences)
    problem = ropex.Problem(ropex.FiniteSum(squares, (rows, rows @ truth), 8), outer, ropex.Orthant(32))
    assert "too faint" in assert_honest(problem, truth, UNCONFIRMED, max_evaluations=30_000).message


def test_normal_equations_whose_slopes_reach_their_rounding_have_no_estimate():
    rng = np.random.default_rng(0)
    span = rng.standard_normal((8, 10))
    rows, (x, near) = span * np.logspace(-4, 4, 8)[:, None], rng.standard_normal((2, 10))
    problem = ropex.Problem(
        ropex.Affine(rows.T @ rows, -rows.T @ (rows @ x)), ropex.Affine(1.0, -near), ropex.Reals(10)
    )
    assert_honest(problem, near + np.linalg.pinv(span) @ span @ (x - near), UNCONFIRMED, max_evaluations=2000)


def test_products_that_miss_the_faint_rows_of_a_large_problem_are_refuted():
    span = sparse.kron(sparse.eye_array(1251), [[1.0, 1.0]], format="csr")
    rows = sparse.diags_array(np.where(np.arange(1251) < 250, 1e-8, 1.0)) @ span
    x, near = np.random.default_rng(0).standard_normal((2, 2502))
    problem = ropex.Problem(lambda z: rows.T @ (rows @ (z - x)), lambda z: z - near, ropex.Reals(2502))
    solution = assert_honest(problem, near + span.T @ (span @ (x - near)) / 2, UNCONFIRMED, max_evaluations=500)
    assert solution.details["route"][0]["outcome"] == "refuted"


def test_a_rare_row_is_read_or_nothing_is_claimed():
    X, truth = np.c_[np.ones(20_000), np.cos(np.arange(20_000)), np.zeros((20_000, 2))], np.array([1.0, 2, 3, 3])
    X[10_000, 2:] = 1
    y = X @ truth
    table = ropex.Problem(ropex.FiniteSum(squares, (X, y), 1), lambda w: w, ropex.Reals(4))
    short = assert_honest(table, truth, "budget_exhausted", max_evaluations=3000)
    assert short.error_estimate is None and "over 320,000" in short.message
    sampler = ropex.Stochastic(lambda w, rng: squares(w, X[rows := rng.integers(20_000, size=1)], y[rows]))
    sampled = ropex.solve(ropex.Problem(sampler, lambda w: w, ropex.Reals(4)), max_evaluations=4000)
    assert sampled.status == "estimated" and relative_error(sampled.x, [1, 2, 0, 0]) < 1e-5


def test_a_sampled_exponential_that_hardly_moves_has_no_small_estimate():
    X, truth = np.c_[np.ones((200, 2)), 30 * np.random.default_rng(0).standard_normal(200)], np.array([2, 2, 0.1 / 30])

    def sample(w, rng):
        rows = X[rng.integers(200, size=16)]
        return rows.T @ (np.exp(rows @ w) - np.exp(rows @ truth)) / 16

    problem = ropex.Problem(ropex.Stochastic(sample), lambda w: w - [3, 3, 0], ropex.Reals(3), start=[3, 3, 0])
    assert_honest(problem, truth, "budget_exhausted", ropex.Adaptive(polish=False), max_evaluations=5000)
    assert_honest(problem, truth, "budget_exhausted", max_evaluations=5000)
    assert_honest(problem, truth, "estimated", max_evaluations=10_000)


@pytest.mark.parametrize("size", [6, 3000])
def test_an_answer_of_zero_converges_without_a_matrix(size):
    rows = np.random.default_rng(0).standard_normal((3, size))
    solution = ropex.solve(builders.least_norm(aslinearoperator(rows), np.zeros(3), prefer=rows.sum(axis=0)))
    assert solution.status == "converged" and not solution.x.any()


def test_a_later_solver_claims_no_more_than_the_rounding_of_the_matrix_allows():
    problem = builders.least_norm([[1e6, 1e6], [1e-6, -1e-6]], [2e6, 4e-6])
    assert_honest(problem, [3, -1], "converged stalled", tolerance=1e-5, max_evaluations=2000)
