import numba
import numpy as np
import pytest
from scipy import sparse

import ropex

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((3, 7)), RNG.standard_normal(3)
M, Q = A.T @ A, -A.T @ B
DATA = np.c_[A, B]
FIXED = {"policy": ropex.Policy("constant_step", step_size=0.02), "iterations": 300}


def gradient(x):
    return M @ x + Q


def noisy(x, rng):
    return M @ x + Q + rng.standard_normal(7)


def rows_gradient(x, rows):
    total = np.zeros(7)
    for row in rows:
        total += 3 * row[:7] * ((row[:7] * x).sum() - row[7])
    return total / len(rows)


def solve(inner, **options):
    return ropex.solve(ropex.Problem(inner, ropex.Affine(1.0, np.ones(7)), ropex.Box(-1, 1, 7)), **FIXED | options)


@pytest.mark.slow_but("inner1-compiled", "<lambda>-python")
@pytest.mark.parametrize(
    ("inner", "path"),
    [
        (numba.njit(gradient), "compiled"),
        (ropex.Affine(M, Q), "compiled"),
        (ropex.Affine(sparse.coo_array(M), Q), "compiled"),
        (ropex.LeastSquares(A, B), "compiled"),
        (ropex.LeastSquares(sparse.csc_matrix(A), B), "compiled"),
        (ropex.FiniteSum(rows_gradient, DATA), "python"),
        (lambda x: list(gradient(x)), "python"),
    ],
)
def test_every_form_of_an_operator_gives_the_same_run(inner, path):
    plain, other = solve(gradient), solve(inner)
    assert (plain.path, other.path) == ("python", path)
    np.testing.assert_allclose(other.x, plain.x, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "make"), [(noisy, ropex.Stochastic), (rows_gradient, lambda f: ropex.FiniteSum(f, DATA, 2))]
)
def test_compiled_and_plain_oracles_draw_the_same_samples(function, make):
    plain, compiled = (solve(make(f), replications=3, seed=5) for f in (function, numba.njit(function)))
    assert (plain.path, compiled.path) == ("python", "compiled")
    np.testing.assert_allclose(compiled.x, plain.x, atol=1e-12)
    assert len(np.unique(plain.x[:, 0])) == 3


def test_mini_batches_are_unbiased():
    operator, x = ropex.FiniteSum(rows_gradient, DATA, 2), np.linspace(-1, 1, 7)
    samples = operator(np.tile(x, (4000, 1)))
    assert (np.abs(samples.mean(axis=0) - gradient(x)) < 4 * samples.std(axis=0) / np.sqrt(4000)).all()


def pair_gradient(x, features, labels):
    return 3 * (features.T @ (features @ x - labels)) / len(labels)


def compiled_pair_gradient(x, features, labels, weights):
    return 3 * (features.T @ (weights * (features @ x - labels))) / len(labels)


@pytest.mark.slow_but("pair_gradient-data0-2", "rows_gradient-data3-2")
@pytest.mark.parametrize("batch_size", [2, None])
@pytest.mark.parametrize(
    ("function", "data"),
    [
        (pair_gradient, (A, B)),
        (pair_gradient, (sparse.coo_array(A), list(B))),
        (numba.njit(compiled_pair_gradient), (sparse.csc_matrix(A), B, np.ones(3, np.int8))),
        (rows_gradient, tuple(DATA)),
        (rows_gradient, sparse.csr_array(DATA)),
    ],
)
def test_a_tuple_of_arrays_is_sampled_as_one_table_is(function, data, batch_size):
    several, one = ropex.FiniteSum(function, data, batch_size), ropex.FiniteSum(rows_gradient, DATA, batch_size)
    np.testing.assert_allclose(solve(several).x, solve(one).x, atol=1e-12)


def test_the_arrays_of_a_tuple_keep_their_types():
    seen = []
    data = sparse.csr_array(A), np.arange(3), np.ones((3, 2, 2), np.float32)
    ropex.FiniteSum(lambda x, *rows: seen.append(rows) or x, data, 2)(np.zeros(7))
    kinds = [(sparse.issparse(part), part.dtype, part.shape) for part in seen[0]]
    assert kinds == [(True, float, (2, 7)), (False, int, (2,)), (False, np.float32, (2, 2, 2))]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((A, B[:2]), r"data: its arrays must have the same number of rows.*\(3, 7\), \(2,\)"),
        ((A, [1, np.nan, 2]), r"data\[1\]: entry \[1\] is nan"),
        ((sparse.csr_array(A * np.inf), B), r"data\[0\]: entry \[0, 0\] is -?inf"),
        ((A, ["a", "b", "c"]), r"data\[1\]: must be an array of real numbers"),
        ((A, None), r"data\[1\]: must be an array with a row"),
    ],
)
def test_bad_tables_are_refused(data, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.FiniteSum(pair_gradient, data, 2)


def test_oracle_counts_are_the_calls_that_were_made():
    calls = {"inner": 0, "outer": 0}

    def counted(key):
        def sample(x, rng):
            calls[key] += 1
            return x + rng.standard_normal(2)

        return ropex.Stochastic(sample, mean=lambda x: x)

    problem = ropex.Problem(counted("inner"), counted("outer"), ropex.Box(-1, 1, 2))
    for options, expected in (
        (FIXED | {"batch_size": 3}, (897, 299)),
        ({"max_evaluations": 5000}, (5000, 4920)),  # The judge takes 80 samples of F.
        ({"max_evaluations": 300}, (240, 240)),  # This is too short for an estimate, so it has nothing to test.
    ):
        calls.update(inner=0, outer=0)
        metrics = ropex.solve(problem, **options).metrics
        assert (metrics["oracle_calls_inner"], metrics["oracle_calls_outer"]) == tuple(calls.values()) == expected


def test_a_function_may_change_its_argument():
    def in_place(x):
        x[:] = gradient(x)
        return x

    np.testing.assert_array_equal(solve(in_place).x, solve(gradient).x)


def test_an_exception_in_a_function_reaches_the_caller():
    calls = []

    def failing(x):
        calls.append(x)
        if len(calls) > 50:
            raise KeyError("mine")
        return x

    with pytest.raises(KeyError, match="mine"):
        solve(failing, gaps="none")
    assert len(calls) == 51


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_run_that_reaches_nan_or_infinity_says_where(bad):
    values = iter([np.zeros(7)] * 20 + [np.where(np.arange(7) == 4, bad, 0)])
    with pytest.raises(ropex.NumericalError, match=f"entry 4 of the inner operator F is {bad} at iteration 21 of rep"):
        solve(lambda x: next(values), gaps="none", check=False)


@pytest.mark.parametrize(
    ("inner", "message"),
    [
        (lambda x: x[:3], r"inner: must return a real vector of shape \(7,\), got shape \(3,\)"),
        (lambda x: None, "inner: must return a real vector"),
        (lambda x: x + np.nan, "inner: entry 0 of its value at the start is nan"),
        (lambda x: -x, "inner: is not monotone"),
        (ropex.Affine(M - 0.01 * np.eye(7)), "inner: is not monotone"),
        (ropex.Affine(np.eye(3)), "inner: has 3 variables, and the domain has 7"),
        (M, "inner: must be a function or an operator"),
    ],
)
def test_unfit_operators_are_refused(inner, message):
    with pytest.raises(ropex.InputError, match=message):
        solve(inner)


def test_monotonicity_is_asked_on_the_domain_only():
    inner = ropex.Affine(np.eye(3) - np.ones((3, 3)))
    solution = ropex.solve(ropex.Problem(inner, lambda x: x, ropex.Simplex(3), start=[1, 0, 0]))
    np.testing.assert_allclose(solution.x, 1 / 3, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A,), "matrix: must be square"),
        ((M, B), "offset: must have 7 entries"),
        ((sparse.csr_array([[1, np.inf], [0, 1]]),), r"matrix: entry \[0, 1\] is inf"),
        ((M * 1j,), "complex"),
        (([[1, 2], [3]],), "must be an array of real numbers"),
    ],
)
def test_bad_affine_maps_are_refused(arguments, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.Affine(*arguments)
