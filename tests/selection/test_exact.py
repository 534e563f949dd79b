import numpy as np
import pytest
from helpers import relative_error, solve_qp
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import ropex
from experiments.data import games, rescaled
from ropex import builders
from ropex.polyhedral import backends
from ropex.polyhedral.system import Point
from ropex.problems.collections.games import kuhn_poker

seeds = st.integers(0, 2**32)
PLANE = ropex.LeastSquares([[1.0, 1, 1]], [1.0])


def exactly(problem, **options):
    solution = ropex.solve(problem, "exact", **options)
    assert (solution.status, solution.method) == ("converged", "exact"), solution
    return solution


@pytest.mark.slow_but("least_l1", "optimal_face", "skew", "shared_equations")
@pytest.mark.parametrize("family", [*rescaled.FAMILIES, "kinked_l1"])
def test_solves_the_gallery(family):
    problem = getattr(ropex.gallery, family)(16, seed=7)
    solution = exactly(problem)
    assert relative_error(solution.x, problem.reference.solution) < 1e-8
    assert solution.inner_unique is False


@pytest.mark.slow
@given(seeds, st.integers(0, 3))
def test_a_degenerate_program_matches_two_plain_solves(seed, rank):
    """Small whole numbers make ties and dependent constraints, and keep the optimum exact enough to constrain."""
    rng = np.random.default_rng(seed)
    A, factor, point = rng.integers(-1, 2, (5, 7)), rng.integers(-1, 2, (rank, 7)), rng.integers(0, 3, 7)
    b, forces = A @ point + rng.integers(0, 2, 5), rng.integers(0, 2, 5)
    forces = forces * (A @ point == b)
    P, target = factor.T @ factor, rng.standard_normal(7)
    q = -P @ point - forces @ A
    problem = ropex.Problem(ropex.Affine(P, q), ropex.Affine(1.0, -target), ropex.Polyhedron((A, b), lower=0, upper=3))
    held = np.r_[A[forces > 0], factor]
    truth = solve_qp(np.eye(7), -target, (held, held @ point), (A, b), lower=0, upper=3)
    np.testing.assert_allclose(exactly(problem).x, truth, atol=1e-5)


@pytest.mark.slow_but("Blotto 6 against 4 on 3")
@pytest.mark.parametrize("name", ["Kuhn poker", "Blotto 6 against 4 on 3"])
def test_degenerate_games(name):
    for case in games.cases([name]):
        assert case.error(exactly(case.problem).x) < 1e-8, case.task


def test_kuhn_poker_has_its_published_value():
    assert exactly(builders.matrix_game(kuhn_poker())).outputs["value"] == pytest.approx(-1 / 18)


@pytest.mark.slow_but("<lambda>-truth0", "outer2-truth2")
@pytest.mark.parametrize(
    ("outer", "truth"),
    [
        (lambda x: x - [1, 0.5, 0], [0.75, 0.25, 0]),
        (lambda x: np.exp(x - [0.2, 0.1, 0.7]), [0.2, 0.1, 0.7]),
        (ropex.Entropy(), [1 / 3] * 3),
        (lambda x: np.log(x / [1, 2, 5]), [1 / 8, 2 / 8, 5 / 8]),
        (lambda x: np.sign(x - [0.1, 0.2, 0]) * [3, 2, 1], [0.1, 0.2, 0.7]),
        (ropex.Affine([[1, 1, 0], [-1, 1, 0], [0, 0, 1]], [-0.5, -0.1, -0.5]), [0.2, 0.3, 0.5]),
        (ropex.LeastSquares([[1, 0, 0], [0, 2, 0]], [0.1, 0.4]), [0.1, 0.2, 0.7]),
    ],
)
def test_any_outer_level(outer, truth):
    np.testing.assert_allclose(exactly(ropex.Problem(PLANE, outer, ropex.Orthant(3))).x, truth, atol=1e-7)


def test_a_large_sparse_problem():
    size = 20_000
    differences = sparse.eye_array(size // 2, size, format="csr") - sparse.eye_array(size // 2, size, k=size // 2)
    target = np.random.default_rng(0).standard_normal(size // 2)
    solution = ropex.solve(builders.least_norm(differences, target, ropex.Orthant(size)))
    assert (solution.status, solution.method) == ("converged", "exact")
    np.testing.assert_allclose(solution.x, np.r_[target, -target].clip(0), atol=1e-12)


@pytest.mark.parametrize(
    ("cost", "truth"),
    [([1e16, 2, 1, 1], [0, 0, 0.5, 0.5]), ([1, 1 + 1e-9, 2, 2], [1, 0, 0, 0]), ([0, 1e-13, 0, 1], [0.5, 0, 0.5, 0])],
)
def test_no_cost_is_too_large_or_too_small_to_count(cost, truth):
    np.testing.assert_allclose(exactly(builders.optimal_face(cost, ropex.Simplex(4))).x, truth, atol=1e-12)


@pytest.mark.parametrize("lie", ["wrong", "none"])
def test_a_librarys_answer_is_not_believed(monkeypatch, lie):
    def spoilt(original):
        def minimise(self, cost):
            x, y = original(self, cost)
            return Point(x[::-1] + 0.3, 0 * y) if lie == "wrong" else None

        return minimise

    problem = ropex.gallery.optimal_face(16)
    monkeypatch.setattr(backends.InteriorPoint, "minimise", spoilt(backends.InteriorPoint.minimise))
    assert relative_error(exactly(problem, gaps="none").x, problem.reference.solution) < 1e-9


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (builders.optimal_face([1, 0], ropex.Reals(2)), "inner level is unbounded"),
        (ropex.Problem(ropex.Affine(np.ones((2, 2)), [1, 0]), lambda x: x, ropex.Reals(2)), "inner level is unbounded"),
        (builders.monotone_game(ropex.Affine([[0, 1], [-1, 0]], [-1, -1]), ropex.Orthant(2)), "inner level is unbo"),
        (builders.least_norm([[1, 0]], [1], prefer=ropex.Affine(0.0, [0, 1])), "outer level is unbounded"),
        (builders.shared_inequalities(lambda x: x, ([[1, 1]], [-1]), ropex.Orthant(2)), "shared constraints contra"),
        (builders.shared_complementarity(lambda x: x, ropex.Affine([0, 1], [-1, 0])), "shared constraints contra"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "adaptive"])
def test_no_solution_names_the_level(problem, words, method):
    solution = ropex.solve(problem, method)
    assert solution.status == "no_solution"
    assert words in solution.message


def test_a_fixed_method_warns_that_there_is_no_solution():
    solution = ropex.solve(builders.optimal_face([1, 0], ropex.Reals(2)), "ropex", iterations=10, radius=1)
    assert "inner level is unbounded" in solution.warnings[-1]


def test_it_reports_the_objectives_and_whether_there_was_a_choice():
    many = exactly(builders.least_norm([[1, 1], [1, 1]], [1, 3], prefer=[1, 0]))
    assert (many.inner_objective, many.outer_objective) == pytest.approx((1, 0.25))
    one = exactly(builders.optimal_face([1, 2], ropex.Simplex(2)))
    assert (many.inner_unique, one.inner_unique) == (False, True)
    # The constraints leave one point, though no multiplier says so.
    wedge = ropex.Polyhedron(([[1, 1], [1, -2], [-2, 1]], [0, 0, 0]))
    assert exactly(builders.optimal_face([0, 0], wedge, prefer=[3, 4])).inner_unique is True
    assert exactly(builders.matrix_game([[1, -1], [-1, 1]])).inner_objective is None
    assert str(one).splitlines()[3] == "  inner solutions  one, so there was nothing to select"
    assert len(repr(exactly(ropex.gallery.least_norm(100)))) < 600


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (ropex.valley(noise=0), "exact"),
        (ropex.valley(), "adaptive"),
        (ropex.Problem(lambda x: x, lambda x: x, ropex.Reals(2)), "adaptive"),
        (ropex.Problem(PLANE, lambda x: x, ropex.Ball([0, 0, 0], 5)), "adaptive"),
        (builders.least_norm(sparse.random_array((4000, 8000), density=1e-3, rng=0), np.ones(4000)), "adaptive"),
        (ropex.grid_city(3), "adaptive"),
    ],
)
def test_auto_takes_exact_where_it_applies_and_is_affordable(problem, method):
    assert ropex.solve(problem, max_evaluations=200).method == method


def test_exact_says_why_it_does_not_apply():
    with pytest.raises(ropex.InputError, match=r"method: exact does not apply.*noisy"):
        ropex.solve(ropex.valley(), "exact")


def test_an_answer_that_rounding_decides_is_not_called_converged():
    """The normal equations of nearly dependent columns have lost the digits that the columns still hold."""
    columns = np.vander(np.linspace(1, 2, 30), 7)
    truth = np.cos(np.arange(7))
    normal = ropex.Affine(columns.T @ columns, -columns.T @ (columns @ truth))
    solution = ropex.solve(ropex.Problem(normal, lambda x: x, ropex.Reals(7)), "exact", tolerance=1e-8)
    assert solution.status == "stalled"
    assert relative_error(exactly(builders.least_norm(columns, columns @ truth), tolerance=1e-8).x, truth) < 1e-8


@pytest.mark.slow
def test_auto_falls_back_when_the_check_fails():
    solution = ropex.solve(ropex.gallery.kinked_l1(20), max_evaluations=3000)
    assert (solution.method, solution.status) == ("adaptive", "budget_exhausted")
    assert solution.warnings[0].startswith("exact gave way to adaptive")


def test_shared_inequalities_give_the_variational_equilibrium_of_the_river_basin_game():
    """Krawczyk and Uryasev (2000) publish (21.145, 16.028, 2.726)."""
    gradients = ropex.Affine(0.01 * (1 + np.eye(3)) + np.diag([0.02, 0.1, 0.02]), np.array([0.1, 0.12, 0.15]) - 3)
    pollution = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]]) * [0.5, 0.25, 0.75]
    problem = builders.shared_inequalities(gradients, (pollution, [100, 100]), ropex.Orthant(3))
    for method in ("exact", "adaptive"):
        solution = ropex.solve(problem, method)
        assert solution.status == "converged"
        np.testing.assert_allclose(solution.x, [21.145, 16.028, 2.726], atol=1e-3)


@pytest.mark.slow
@given(seeds)
def test_least_squares_in_an_l1_ball_meets_the_lassos_conditions(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((8, 5)), 5 * rng.standard_normal(8)
    A = np.c_[A, A[:, 0]]
    x = exactly(builders.least_norm(A, b, ropex.L1Ball(np.zeros(6), 0.5))).x
    gradient = A.T @ (A @ x - b)
    best = optimize.linprog(np.r_[gradient, -gradient], np.ones((1, 12)), [0.5]).fun
    assert (gradient @ x, x[0]) == pytest.approx((best, x[5]), abs=1e-9)


def test_entropy_needs_a_set_without_negative_entries():
    with pytest.raises(ropex.InputError, match="prefer: entropy needs a lower bound"):
        builders.least_norm([[1, 1]], [1], prefer="entropy")
    with pytest.raises(ropex.InputError, match="Did you mean entropy"):
        builders.matrix_game([[1]], prefer="entropie")


@pytest.mark.parametrize(("faint", "links"), [(1e-15, 1), (1e-12, 6), (1e-9, 8)])
@pytest.mark.parametrize("seed", range(3))
def test_faint_entries_that_join_blocks_do_not_spoil_the_units(faint, links, seed):
    random = np.random.default_rng(seed)
    rows, units = np.kron(np.eye(40), [1.0, 1.0]), np.exp2(random.integers(-10, 11, 80))
    rows[np.arange(links), 2 * np.arange(links) + 2] = faint * random.standard_normal(links)
    rows, truth = rows * units, random.standard_normal(80) / units
    outer = ropex.Affine(np.diag(units**2), random.standard_normal(40) @ rows - units**2 * truth)
    problem = ropex.Problem(ropex.Affine(0.0, np.zeros(80)), outer, ropex.Polyhedron(None, (rows, rows @ truth)))
    assert relative_error(exactly(problem, gaps="none").x, truth) < 1e-8
