import numpy as np
import pytest
from helpers import relative_error, solve_qp
from scipy import sparse
from scipy.optimize import linprog

import ropex
from ropex import builders

RNG = np.random.default_rng(3)
A, B = RNG.standard_normal((5, 12)), RNG.standard_normal(5)


def solved(problem):
    solution = ropex.solve(problem, gaps="none")
    assert solution.status == "converged"
    return solution


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_least_norm_is_the_pseudoinverse(form):
    matrix, target = np.r_[A, A[:1]], np.r_[B, 7]
    problem = builders.least_norm(form(matrix), target)
    problem.start = np.ones(12)
    assert relative_error(solved(problem).x, np.linalg.pinv(matrix) @ target) < 1e-5


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_least_l1_matches_the_simplex_method(form):
    parts = linprog(np.ones(24), A_eq=np.c_[A, -A], b_eq=B).x
    assert relative_error(solved(builders.least_l1(form(A), B)).outputs["coefficients"], parts[:12] - parts[12:]) < 1e-5


def test_optimal_face():
    feasible = ropex.Polyhedron(([[1, 1, 1]], [1]), lower=0)
    np.testing.assert_allclose(
        solved(builders.optimal_face([-1, -1, 0], feasible, [1, 0.5, 9])).x, [0.75, 0.25, 0], atol=1e-5
    )


@pytest.mark.parametrize("geometry", ["euclidean", "entropy"])
def test_matrix_game(geometry):
    outputs = solved(builders.matrix_game([[3, 3, 0], [0, 0, 1]], [0, 0, 0.2, 0.1, 0], geometry)).outputs
    np.testing.assert_allclose(
        [*outputs["row"], *outputs["column"], outputs["value"]], [0.25, 0.75, 0.175, 0.075, 0.75, 0.75], atol=1e-5
    )


def test_monotone_game():
    players = [lambda x: x[0] + x[1] - 1, lambda x: x[0] + x[1] - 1]
    problem = builders.monotone_game(players, [ropex.Box(0, 1, 1)] * 2, lambda x: x * [1, 3])
    np.testing.assert_allclose(solved(problem).x, [0.75, 0.25], atol=1e-5)


def test_shared_equations_match_the_kkt_system():
    rotation = RNG.standard_normal((12, 12))
    M, q = np.eye(12) + (rotation - rotation.T) / 4, RNG.standard_normal(12)
    truth = np.linalg.solve(np.block([[M, A.T], [A, np.zeros((5, 5))]]), np.r_[-q, B])[:12]
    assert relative_error(solved(builders.shared_equations(ropex.Affine(M, q), (A, B))).x, truth) < 1e-5


def test_shared_complementarity():
    constraint = ropex.Affine([[1, 1, 0], [1, 1, 0], [0, 0, 0]], [-2, -2, 1])  # x₁ + x₂ = 2 and x₃ = 0
    players = [lambda x: x[0] + x[1] - 3, lambda x: 2 * x[1] - x[0], lambda x: x[2] - 5]
    np.testing.assert_allclose(
        solved(builders.shared_complementarity(players, constraint)).x, [5 / 3, 1 / 3, 0], atol=1e-5
    )


@pytest.mark.parametrize(
    "family",
    [
        *("least_norm", "least_l1", "optimal_face", "matrix_game", "monotone_game", "skew"),
        *("shared_equations", "shared_complementarity", "regression"),
    ],
)
def test_the_gallerys_references_are_right_and_the_outer_level_matters(family):
    problem = getattr(ropex.gallery, family)(20)
    star, face, inner = problem.reference.solution, problem.reference.inner_solutions, problem.inner.expected
    other = face.project(star + np.random.default_rng(99).standard_normal(20))
    for point in (star, other):
        np.testing.assert_allclose(problem.domain.project(point - inner(point)), point, atol=1e-9)
    assert relative_error(other, star) > 0.1
    rows, lower, upper = face.constraints()
    rows, equal = rows.toarray(), lower == upper
    inequalities = np.r_[rows[~equal], -rows[~equal]], np.r_[upper[~equal], -lower[~equal]]
    projected = solve_qp(np.eye(20), problem.outer(star) - star, (rows[equal], upper[equal]), inequalities)
    np.testing.assert_allclose(projected, star, atol=1e-6)
    without_outer = ropex.Problem(inner, ropex.Affine(1.0, -other), problem.domain)
    assert relative_error(ropex.solve(without_outer, gaps="none").x, other) < 1e-4
