"""Data in float32 give the answer of the data that they were rounded from."""

import numpy as np
import pytest
from helpers import relative_error
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import ropex
from ropex import builders


def shares(seed, count=60):
    """A constant, and three shares that add up to it."""
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(count), rng.dirichlet(np.ones(3), count)]
    y = X[:, 1:] @ np.arange(3) + 0.1 * rng.standard_normal(count)
    return X, y, np.linalg.lstsq(X, y, rcond=1e-10)[0]


def assert_found(problem, truth, method=None):
    solution = ropex.solve(problem, method, tolerance=1e-4, gaps="none")
    assert solution.status == "converged" and relative_error(solution.x, truth) < 1e-5, solution


@given(st.integers(0, 2**32), st.sampled_from([np.asarray, sparse.csr_array]), st.sampled_from([1, 1e4]))
def test_dependent_columns_stay_dependent(seed, form, factor):
    X, y, truth = shares(seed)
    assert_found(ropex.Problem(factor * ropex.LeastSquares(form(np.float32(X)), y), lambda w: w, ropex.Reals(4)), truth)


@pytest.mark.parametrize("method", ["exact", "adaptive"])
def test_the_normal_equations_are_monotone_and_singular(method):
    X, y, truth = shares(0)
    assert_found(
        ropex.Problem(ropex.Affine(np.float32(X.T @ X), np.float32(-X.T @ y)), lambda w: w, ropex.Reals(4)),
        truth,
        method,
    )


def test_dependent_equations_cut_off_nothing():
    X, _, truth = shares(0, 4)
    X, b = np.float32(X), np.float32(X @ truth)
    assert_found(builders.optimal_face(np.zeros(4), ropex.AffineSet(X, b)), truth)
    assert_found(builders.shared_equations(lambda w: w, (X, b)), truth)


def test_a_file_keeps_its_precision(tmp_path):
    X, y, truth = shares(1)
    np.savez(tmp_path / "data.npz", inner_matrix=np.float32(X.T @ X), inner_offset=np.float32(-X.T @ y))
    assert_found(ropex.affine(tmp_path / "data.npz"), truth)


def test_what_lies_above_the_rounding_is_information():
    rows = np.float32([[1, 1, 0], [1, 1 + 2**-12, 0]])
    assert_found(builders.least_norm(rows, rows.astype(float) @ [3, -1, 0]), [3, -1, 0])
    assert_found(builders.least_norm(np.float32([[2**12, 2**12], [2**-12, -(2**-12)]]), [2**13, 2**-10]), [3, -1])


def test_the_rounding_of_one_matrix_does_not_hide_a_more_precise_one():
    inner = ropex.Affine(np.float32([[1, 1], [1, 1]]), [-2, -2]) + ropex.Affine(1e-7, [-3e-7, 1e-7])
    assert_found(ropex.Problem(inner, lambda x: x, ropex.Reals(2)), [3, -1])
