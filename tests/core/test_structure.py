"""Linear operators, ℓ1 terms, sums and the nuclear ball, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import ropex

RANDOM = np.random.default_rng(0)
A, b, x = RANDOM.standard_normal((3, 5)), RANDOM.standard_normal(3), RANDOM.standard_normal(5)
FORMS = [np.array, sparse.csr_array, aslinearoperator]


def in_the_loop(operator):
    """Its value at x, from one step of a compiled method."""
    problem = ropex.Problem(operator, ropex.Affine(0.0, np.zeros(5)), ropex.Reals(5), start=x)
    return x - ropex.solve(problem, ropex.Tikhonov(step_size=1.0), iterations=2, gaps="none", check=False).x_last


@pytest.mark.parametrize("form", FORMS)
def test_a_sum_has_the_value_and_the_objective_of_its_terms(form):
    total = (
        2 * ropex.L1(form(A), b) + ropex.LeastSquares(form(A), b) / 4 + np.float64(3) * ropex.Affine(form(A.T @ A), x)
    )
    total = sum([total, ropex.L1(target=0.5), ropex.Affine(1.0, x) * 0.5, ropex.LeastSquares(np.eye(5), x)])
    misfit = A @ x - b
    value = 2 * A.T @ np.sign(misfit) + A.T @ misfit / 4 + 3 * (A.T @ A @ x + x) + np.sign(x - 0.5) + x
    objective = (
        2 * abs(misfit).sum()
        + misfit @ misfit / 8
        + 3 * (x @ A.T @ A @ x / 2 + x @ x)
        + abs(x - 0.5).sum()
        + 0.75 * x @ x
    )
    assert total(x) == pytest.approx(value)
    assert in_the_loop(total) == pytest.approx(value)
    assert total.objective(x[None]) == pytest.approx([objective])
    assert len(total.summands) == 3 and (total.level is None) == (form is aslinearoperator)


def test_functions_and_terms_of_no_size_add_too():
    total = np.tanh + 0.5 * (ropex.L1() + np.sinh)
    assert total(x) == pytest.approx(value := np.tanh(x) + (np.sign(x) + np.sinh(x)) / 2)
    assert in_the_loop(total) == pytest.approx(value)


def test_a_table_with_a_ridge_is_still_a_table():
    table = ropex.FiniteSum(lambda x, rows, y: rows.T @ (rows @ x - y) / len(y), (A, b), batch_size=1)
    solution = ropex.solve(ropex.Problem(3 * table + ropex.Affine(np.ones(5)), lambda x: x, ropex.Reals(5)))
    assert solution.status == "converged"
    assert solution.x == pytest.approx(np.linalg.solve(A.T @ A + np.eye(5), A.T @ b), abs=1e-5)


def test_a_noisy_sum_has_a_mean_and_constants():
    total = 2 * ropex.GaussianNoise(ropex.Affine(np.ones(5)), 0.5) + ropex.L1()
    constants = ropex.Problem(ropex.Affine(np.ones(5)), total, ropex.Box(-1, 1, 5)).constants
    assert total.expected(x) == pytest.approx(2 * x + np.sign(x))
    assert [constants.L_H, constants.M_H, constants.sigma_H, constants.mu_H] == pytest.approx(
        [2, 2 * 5**0.5, 5**0.5, 2]
    )


@pytest.mark.parametrize("form", FORMS)
@given(st.integers(0, 2**32))
def test_the_jump_of_an_l1_term_bounds_its_changes(form, seed):
    rng = np.random.default_rng(seed)
    term = ropex.L1(form(rng.standard_normal((4, 3))), rng.standard_normal(4))
    values = term(10 * rng.standard_normal((50, 3)))
    assert np.linalg.norm(values[:, None] - values, axis=2).max() <= term.regularity().jump


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: -1 * ropex.L1(), "must be >= 0"),
        (lambda: np.nan * ropex.Entropy(), "factor"),
        (lambda: ropex.L1() + 1.0, "A constant is Affine"),
        (lambda: ropex.L1(A) + ropex.Affine(np.ones(2)), "2 and 5 variables"),
        (lambda: ropex.L1(A, [1, 2]), "target: must have 3 entries"),
        (lambda: ropex.Priorities(ropex.L1(), ropex.Entropy()) + ropex.L1(), "cannot be scaled or added"),
        (lambda: ropex.LeastSquares(LinearOperator((3, 5), A.dot), b), "needs its adjoint"),
        (lambda: ropex.LeastSquares(LinearOperator((3, 5), A.dot, lambda y: 1.000001 * A.T @ y), b), "not the adjoint"),
        (
            lambda: ropex.L1(LinearOperator((999, 999), lambda x: np.diff(x, append=0), lambda y: np.roll(y, 1) - y)),
            "not the adjoint",
        ),
        (lambda: ropex.Affine(LinearOperator((3, 3), lambda x: x + b)), "is not linear"),
        (lambda: ropex.Affine(LinearOperator((3, 3), np.fft.fft)), "take the real part"),
        (lambda: ropex.AffineSet(aslinearoperator(A), b), "shared_equations"),
        (lambda: ropex.NuclearBall(6, 1.0), "shape"),
        (
            lambda: ropex.solve(ropex.Problem(ropex.L1() + (lambda x: -99 * x), np.tanh, ropex.Reals(2), start=[1, 1])),
            "not monotone",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ropex.InputError, match=message):
        make()


@given(st.integers(0, 2**32), st.sampled_from([0.01, 1, 100]))
def test_the_nuclear_projection_meets_its_variational_inequality(seed, size):
    ball, point = ropex.NuclearBall((3, 4), 2.0), size * np.random.default_rng(seed).standard_normal(12)
    nearest = ball.project(point)
    assert np.linalg.norm(nearest.reshape(3, 4), "nuc") <= 2 + 1e-12
    farthest = 2 * np.linalg.norm((point - nearest).reshape(3, 4), 2)
    assert (point - nearest) @ nearest == pytest.approx(farthest, abs=1e-10)
    assert ball.support((point - nearest)[None]) == pytest.approx([farthest])
