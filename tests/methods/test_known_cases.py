"""Problems that the first release got wrong at its defaults."""

import numpy as np
import pytest
from helpers import relative_error
from scipy import linalg
from sklearn.datasets import load_wine
from sklearn.preprocessing import PolynomialFeatures

import ropex
from experiments.data import as_functions, games, programs
from ropex import builders
from ropex.problems.collections.games import blotto

WINE, CLASSES = load_wine(return_X_y=True)
both_ways = pytest.mark.parametrize("form", [lambda problem: problem, as_functions], ids=["as stated", "as functions"])


def answer(problem):
    solution = ropex.solve(problem)
    assert solution.status == "converged", solution
    return solution.x


@both_ways
def test_the_best_validation_fit_among_the_exact_fits_to_wine(form):
    features, target = PolynomialFeatures(2).fit_transform(WINE[:, 1:]), WINE[:, 0]
    train, rest = np.split(np.random.default_rng(0).permutation(len(WINE)), [50])
    levels = (ropex.LeastSquares(features[rows], target[rows]) for rows in (train, rest))
    x = answer(form(ropex.Problem(*levels, ropex.Reals(91))))
    lengths = np.linalg.norm(features, axis=0)
    A, B = features[train] / lengths, features[rest] / lengths
    fit, free = np.linalg.lstsq(A, target[train])[0], linalg.null_space(A)
    assert np.linalg.norm(features[train] @ x - target[train]) < 1e-8
    assert relative_error(x, (fit + free @ np.linalg.lstsq(B @ free, target[rest] - B @ fit)[0]) / lengths) < 1e-7


@both_ways
def test_a_ball_that_is_not_active(form):
    features = np.c_[WINE[:, 1:], np.ones(len(WINE)), np.eye(3)[CLASSES]]
    x = answer(form(builders.least_norm(features, WINE[:, 0], ropex.Ball(np.zeros(16), 100))))
    assert relative_error(x, np.linalg.lstsq(features, WINE[:, 0])[0]) < 1e-8


@both_ways
def test_a_big_m_cost(form):
    x = answer(form(builders.optimal_face([1e7, 2, 1, 1], ropex.Simplex(4))))
    np.testing.assert_allclose(x, [0, 0, 0.5, 0.5], atol=1e-9)


@pytest.mark.slow
@both_ways
@pytest.mark.skipif(not programs.FOLDER.is_dir(), reason="ROPEX_PROGRAMS names no folder of public programs")
@pytest.mark.parametrize("name", ["scagr7", "israel"])
def test_the_optimal_face_of_a_netlib_program(name, form):
    _, cost, rows, lower, upper = programs.read(programs.path_of(name))[0]
    above, below = np.isfinite(upper), np.isfinite(lower)
    inequalities = np.r_[rows[above].toarray(), -rows[below].toarray()], np.r_[upper[above], -lower[below]]
    x = answer(form(builders.optimal_face(cost, ropex.Polyhedron(inequalities))))
    assert relative_error(x, programs.references()[name]) < 1e-6


@pytest.mark.parametrize("upper", [1e12, 1e19, 1e20, 1e30])
def test_the_readmes_example_in_a_huge_box(upper):
    problem = ropex.Problem(lambda x: np.full(3, x.sum() - 1), lambda x: x - [1, 0.5, 0], ropex.Box(0, upper, size=3))
    np.testing.assert_allclose(answer(problem), [0.75, 0.25, 0], atol=1e-9)


@pytest.mark.parametrize("method", ["auto", ropex.Adaptive(), ropex.Adaptive(polish=False)])
def test_shared_equations_that_contradict_each_other(method):
    problem = builders.shared_equations(lambda x: x, ([[1, 1], [1, 1]], [1, 2]))
    assert ropex.solve(problem, method).status == "no_solution"


def test_shared_equations_that_contradict_each_other_under_noise():
    gradients = ropex.GaussianNoise(ropex.Affine(1.0, [0, 0]), 1e-3)
    problem = builders.shared_equations(gradients, ([[1, 1], [1, 1]], [1, 2]))
    assert ropex.solve(problem, tolerance=0.1).status == "no_solution"


def test_operators_in_single_precision():
    A, b = np.float32([[1, 2, 3], [2, 4, 6], [1, 0, 1]]), np.float32([1, 2, 3])
    inner, outer = lambda x: A.T @ (A @ np.float32(x) - b), lambda x: np.float32(x) - np.float32([1, 0, 0])
    np.testing.assert_allclose(answer(ropex.Problem(inner, outer, ropex.Reals(3))), [8 / 3, -4 / 3, 1 / 3], atol=1e-5)


@pytest.mark.slow
@both_ways
def test_colonel_blotto_by_greatest_entropy(form):
    payoff = blotto(10, 8, 3)
    truth = np.r_[games.best_strategy(payoff, True), games.best_strategy(-payoff.T, True)]
    assert relative_error(answer(form(builders.matrix_game(payoff, "entropy", geometry="entropy"))), truth) < 1e-7


def test_the_radius_of_a_distant_polyhedron():
    parts = {"lower": 0, "equation_matrix": [[1, 1]], "equation_target": 1e8}
    problem = ropex.affine(inner_matrix=[[0, 1], [-1, 0]], inner_offset=[-1, 0], **parts)
    assert pytest.approx(1e8 / 2**0.5) == problem.constants.D_X


def test_the_support_of_a_polyhedron_with_huge_bounds():
    assert ropex.Polyhedron(([[1, 1]], [2]), lower=0, upper=1e10).support(np.ones((1, 2))) == pytest.approx([2])


@pytest.mark.slow
def test_the_strong_extragradient_baseline_stays_stable():
    problem = ropex.Problem(ropex.Affine([1, 0], [-1, 0]), ropex.Affine([1, 1e-3], [0, -1e-3]), ropex.Reals(2))
    # The first variable follows 1 / (1 + η_k), and the weights η_k Π(1 − γ η_t μ_H)⁻¹ grow as k + 10 κ.
    shifted = np.arange(100_000) + 10_000
    bias = np.average(1 / (1 + 4000 / shifted), weights=shifted)
    np.testing.assert_allclose(ropex.solve(problem, "ir_eg_strong", iterations=100_000).x[0], bias, atol=1e-4)
    np.testing.assert_allclose(ropex.solve(problem, "ir_eg_strong", iterations=1_000_000).x, [1, 1], atol=0.01)
