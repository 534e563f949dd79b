import functools

import numpy as np
import pytest
from helpers import relative_error, solve_qp
from hypothesis import given
from hypothesis import strategies as st

import ropex
from experiments.data.ranked import ranked
from ropex.api import METHODS
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.native.workspace import Workspace

solve = functools.partial(ropex.solve, method="adaptive")

SMOOTH = ["least_norm", "least_l1", "optimal_face", "matrix_game", "monotone_game", "skew"]
SMOOTH += ["shared_equations", "shared_complementarity"]


@pytest.mark.slow_but("1-1-least_norm", "1-1-matrix_game")
@pytest.mark.parametrize("family", SMOOTH)
@pytest.mark.parametrize(("inner", "outer"), [(1, 1), (1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3)])
def test_solves_the_gallery_in_any_units(family, inner, outer):
    known = getattr(ropex.gallery, family)(20, seed=5)
    problem = ropex.Problem(lambda x: inner * known.inner(x), lambda x: outer * known.outer(x), known.domain)
    solution = solve(problem, gaps="none")
    assert solution.status == "converged"
    assert relative_error(solution.x, known.reference.solution) < 1e-5


@pytest.mark.slow
def test_first_order_steps_solve_a_real_table():
    problem, truth = ranked("Regression: breast_cancer, least norm")
    solution = ropex.solve(problem, ropex.Adaptive(polish=False), max_evaluations=20_000, tolerance=0, gaps="none")
    assert relative_error(solution.x, truth) < 1e-5


@pytest.mark.parametrize("family", ["least_norm", "skew", "matrix_game"])
def test_solves_without_the_polish(family):
    problem = getattr(ropex.gallery, family)(30)
    solution = ropex.solve(problem, ropex.Adaptive(polish=False), gaps="none")
    assert solution.details["polish_steps"] == 0
    assert relative_error(solution.x, problem.reference.solution) < 1e-5


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from([30, 300, 3000, 30_000]), st.sampled_from([1e-3, 1e-6]))
def test_converged_is_never_claimed_far_from_the_solution(seed, budget, tolerance):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((4, 10)) * 10.0 ** rng.uniform(-2, 0, (4, 1))
    b, c, weights = A @ rng.uniform(-1, 1, 10), 2 * rng.standard_normal(10), 10 ** rng.uniform(-1, 1, 10)
    problem = ropex.builders.least_norm(A, b, ropex.Box(-1, 1, 10), ropex.Affine(weights, -weights * c))
    solution = solve(problem, max_evaluations=budget, tolerance=tolerance, gaps="none")
    truth = solve_qp(np.diag(weights), -weights * c, (A, b), lower=-1, upper=1)
    assert solution.metrics["oracle_calls_inner"] <= budget
    if solution.status == "converged":
        assert relative_error(solution.x, truth) < 10 * tolerance
    else:
        assert budget < 30_000
        assert "Raise the number of evaluations" in solution.message


def test_a_start_among_the_inner_solutions_is_not_mistaken_for_the_answer():
    problem = ropex.Problem(lambda x: x * [1, 0], lambda x: 1e-9 * (x - 3), ropex.Reals(2), start=[0, 1])
    assert solve(problem, max_evaluations=40).status == "budget_exhausted"
    np.testing.assert_allclose(solve(problem).x, [0, 3], atol=1e-5)


@pytest.mark.parametrize("upper", [1e3, 1e9])
def test_a_distant_start_does_not_loosen_the_tolerance(upper):
    solution = solve(ropex.Problem(lambda x: (x - 1) * [1, 0], lambda x: x - 3, ropex.Box(0, upper, 2)))
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.x, [1, 3], atol=1e-5)


@pytest.mark.parametrize("outer", [lambda x: x, lambda x: x - [1, 0], lambda x: np.array([1, x[1]])])
def test_a_solution_at_the_origin_converges(outer):
    solution = solve(ropex.Problem(lambda x: x * [1, 0], outer, ropex.Reals(2), start=[3, 4]))
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.x, 0, atol=1e-6)


@pytest.mark.parametrize("seed", [0, 6, 12])
def test_a_flat_direction_of_the_outer_operator_is_not_overlooked(seed):
    rng, weights = np.random.default_rng(seed), np.array([1e-4, 1e-4, 1])
    A, b, c = rng.standard_normal((1, 3)), rng.standard_normal(1), rng.standard_normal(3)
    solution = solve(ropex.builders.least_norm(A, b, prefer=ropex.Affine(weights, -weights * c)))
    assert relative_error(solution.x, solve_qp(np.diag(weights), -weights * c, (A, b))) < 1e-5


def test_a_wrong_vertex_is_not_mistaken_for_the_answer():
    problem = ropex.builders.optimal_face([1, 1e-4, 0], ropex.Box(0, 1, 3), ropex.Affine(0.0, [-1, -1, -1]))
    solution = solve(problem)
    assert (solution.status, solution.x.round(9).tolist()) == ("converged", [0, 0, 1])


def test_a_regularised_problem_without_solution_is_left_behind():
    problem = ropex.builders.optimal_face([1, 1e-3, 0], ropex.Orthant(3), ropex.Affine([0, 0, 1], [-1, -1, -2]))
    np.testing.assert_allclose(solve(problem).x, [0, 0, 2], atol=1e-5)


@pytest.mark.parametrize(("inner", "outer"), [([1, 0], [0, 0]), ([0, 0], [0, 1])])
def test_a_problem_without_solution_never_converges(inner, outer):
    problem = ropex.Problem(ropex.Affine(0.0, inner), ropex.Affine(0.0, outer), ropex.Reals(2))
    solution = solve(problem, max_evaluations=20_000)
    assert solution.status != "converged"
    assert "has a solution" in solution.message


@pytest.mark.parametrize("zero", ["inner", "outer"])
def test_either_operator_may_be_zero(zero):
    operators = {"inner": lambda x: x - [3, 0.5], "outer": lambda x: x - [3, 0.5], zero: lambda x: 0 * x}
    solution = solve(ropex.Problem(**operators, domain=ropex.Box(0, 1, 2)))
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.x, [1, 0.5], atol=1e-5)


@pytest.mark.slow
def test_nonlinear_operators_on_a_ball():
    problem = ropex.Problem(
        lambda x: np.expm1(3 * x[0] - 1.8) * np.eye(3)[0], lambda x: x - [0, 3, 4], ropex.Ball([0, 0, 0], 1)
    )
    solution = solve(problem)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.x, [0.6, 0.48, 0.64], atol=1e-5)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_steep_operator_far_from_its_solution():
    problem = ropex.Problem(lambda x: np.exp(x.sum()) - 1e6 + 0 * x, lambda x: x, ropex.Reals(2))
    np.testing.assert_allclose(solve(problem).x, np.log(1e6) / 2, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("root", "polish", "budget"), [(50, False, 5000), (20, True, 400), (30, True, 400)])
def test_a_long_flat_stretch_before_an_exponential_wall(root, polish, budget):
    problem = ropex.Problem(lambda x: np.expm1(x - root) * [1, 0], lambda x: x - 1, ropex.Reals(2))
    solution = ropex.solve(problem, ropex.Adaptive(polish=polish), max_evaluations=budget)
    assert solution.status == "converged" and solution.x == pytest.approx([root, 1], rel=1e-5)


def test_an_operator_that_stops_being_monotone_on_the_way_is_reported():
    problem = ropex.Problem(
        lambda x: np.where(x < 2, x - 5, -1 - x), lambda x: 1e-3 * x, ropex.Box(-1, 50, 1), start=[0]
    )
    with pytest.raises(ropex.InputError, match="inner: is not monotone"):
        solve(problem)


def test_an_impossible_tolerance_ends_with_advice():
    problem = ropex.gallery.shared_equations(10)
    solution = solve(problem, tolerance=1e-17, gaps="none")
    assert solution.status == "stalled"
    assert "Raise the tolerance" in solution.message
    assert relative_error(solution.x, problem.reference.solution) < 1e-8


def test_entropy_geometry_selects_the_equilibrium_of_greatest_entropy():
    game = ropex.builders.matrix_game([[1, 1, -1], [-1, -1, 1]], geometry="entropy")
    problem = ropex.Problem(game.inner, np.log, game.domain, start=[0.9, 0.1, 0.7, 0.1, 0.2])
    solution = solve(problem)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.x, [0.5, 0.5, 0.25, 0.25, 0.5], atol=1e-5)


@pytest.mark.slow_but("problem1-sharp_strongly_monotone")
@pytest.mark.parametrize(
    ("problem", "policy"),
    [
        (ropex.nonsmooth(), "sharp_strongly_monotone"),
        (ropex.nonsmooth(0), "sharp_strongly_monotone"),
        (ropex.valley(), "strongly_monotone"),
        (ropex.game(), "sharp_strongly_monotone"),
        (ropex.gallery.kinked_l1(20), "smooth_strongly_monotone"),
        (ropex.gallery.regression(), "anytime"),
    ],
)
def test_rough_problems_are_within_twice_the_error_of_the_best_policy(problem, policy):
    options = {"replications": 16, "gaps": "none", "checkpoints": 1, "max_evaluations": 100_000}
    radius = None if np.isfinite(problem.domain.radius) else np.linalg.norm(problem.reference.solution)
    ours, theirs = solve(problem, **options), ropex.solve(problem, policy=policy, radius=radius, **options)
    assert ours.details["regime"] == "rough"
    assert relative_error(ours.x, problem.reference.solution) <= 2 * relative_error(
        theirs.x, problem.reference.solution
    )


@pytest.mark.slow
def test_models_that_fail_cost_the_steps_their_evaluations_and_nothing_more():
    problem = ropex.gallery.kinked_l1(20, 1)
    driver = Driver(problem, ropex.Adaptive(), Request(1, 10_000), gaps="none")
    both = driver.solve()
    spent = sum(one["evaluations"] for one in both.details["route"] if one["solver"] == "newton")
    assert both.details["polish_steps"] == 0 and 0 < spent < 4000
    steps = ropex.solve(problem, ropex.Adaptive(polish=False), max_evaluations=10_000 - spent, gaps="none")
    assert both.x == pytest.approx(steps.x, abs=1e-12)


def test_noise_gives_estimated_only_at_a_tolerance_that_it_meets():
    problem = ropex.nonsmooth(0.1)
    assert solve(problem).status == "budget_exhausted"
    # Most replications stop within 10^5 evaluations. One in 20 needs over 10^6, and rounding decides which.
    loose = solve(problem, tolerance=0.1, replications=8, max_evaluations=10**8)
    assert loose.status == "estimated"
    assert np.linalg.norm(loose.x - [0, 0, 0.5], axis=1).max() < 0.1 * 0.5


def test_noise_from_a_generator_of_the_users_own_is_noticed():
    rng = np.random.default_rng(0)
    problem = ropex.Problem(
        lambda x: x * [1, 0] + 0.01 * rng.standard_normal(2), lambda x: x - 0.5, ropex.Box(-1, 1, 2)
    )
    solution = solve(problem, max_evaluations=20_000, check=False)
    assert (solution.details["regime"], solution.status) == ("rough", "budget_exhausted")
    np.testing.assert_allclose(solution.x, [0, 0.5], atol=0.05)


@pytest.mark.parametrize("budget", [1, 16, 17, 18, 50, 100, 333])
def test_tiny_budgets_are_respected(budget):
    for problem in (ropex.game(), ropex.valley(0), ropex.nonsmooth(0)):
        solution = solve(problem, max_evaluations=budget)
        assert solution.metrics["oracle_calls_inner"] <= budget
        np.testing.assert_allclose(problem.domain.project(solution.x), solution.x)


def test_no_method_reads_the_known_solution():
    problem = ropex.gallery.skew(12)
    blind = ropex.Problem(problem.inner, problem.outer, problem.domain)
    for method in METHODS:
        informed, other = (ropex.solve(p, method, max_evaluations=500, gaps="none") for p in (problem, blind))
        np.testing.assert_array_equal(informed.x, other.x)


@pytest.mark.parametrize("replication", [121, 333], ids=["a sample of H near zero", "a residual by chance"])
def test_one_unlucky_draw_does_not_set_eta_off_by_a_hundred(replication):
    problem, method = ropex.ramp(), ropex.Adaptive()
    plan = method.plan(problem, Request(1, 200_000))
    run = method.start(problem, plan, Workspace(0, [replication]))
    run.advance(plan.iterations)
    assert run.answers()[0] == pytest.approx([0, -1], abs=1e-3)
