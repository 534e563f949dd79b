"""`converged` is right wherever it is said, and is said where the answer is right."""

import numpy as np
import pytest
from helpers import assert_honest, relative_error, solve_qp
from hypothesis import given
from hypothesis import strategies as st

import ropex
from experiments.data import as_functions, games, rescaled, tables
from ropex.methods.adaptive.continuation import end_of_path
from ropex.methods.adaptive.outcome import Outcome
from ropex.problems.collections.standard import integral_equation
from ropex.selection.distances import apart
from ropex.selection.stationarity import unexplained_residual

FIRST_ORDER = ropex.Adaptive(polish=False)


def assert_right(problem, truth, method=None, within=1e-5, **options):
    solution = ropex.solve(problem, method, gaps="none", **options)
    assert solution.status == "converged", solution
    assert relative_error(solution.x, truth) < within
    return solution


@pytest.mark.slow
@pytest.mark.parametrize("form", ["matrices", "functions"])
@given(st.sampled_from(rescaled.FAMILIES), st.integers(0, 2**32))
def test_the_units_of_the_variables_do_not_matter(form, family, seed):
    case = rescaled.case(family, seed)
    solution = ropex.solve(case.problem if form == "matrices" else as_functions(case.problem), gaps="none")
    assert solution.status == "converged"
    assert case.error(solution.x) < 1e-5


@pytest.mark.slow
@given(st.sampled_from(rescaled.FAMILIES), st.integers(0, 2**32), st.sampled_from([1e-3, 1e-6]))
def test_first_order_steps_in_wild_units_are_never_wrongly_converged(family, seed, tolerance):
    case = rescaled.case(family, seed, size=8)
    solution = ropex.solve(case.problem, FIRST_ORDER, max_evaluations=15_000, tolerance=tolerance, gaps="none")
    assert solution.details["polish_steps"] == 0
    assert solution.status != "converged" or case.error(solution.x) <= 10 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize("table", ["iris", "wine"])
def test_raw_tables_as_matrices_and_as_functions(table):
    for case in tables.cases([0], [table]):
        for problem in (case.problem, as_functions(case.problem)):
            solution = ropex.solve(problem, gaps="none")
            assert solution.status == "converged", (case.name, case.task)
            assert case.error(solution.x) < 1e-5, (case.name, case.task)


@pytest.mark.slow
def test_answers_that_only_rounding_keeps_apart_are_confirmed():
    case = next(one for one in tables.cases([2], ["digits"]) if one.task == "validation loss")
    solution = ropex.solve(as_functions(case.problem), gaps="none")
    assert solution.status == "converged" and case.error(solution.x) < 1e-5


@pytest.mark.slow
def test_a_game_as_functions_by_greatest_entropy():
    case = list(games.cases(["Blotto 6 against 4 on 3"]))[1]
    assert case.error(ropex.solve(as_functions(case.problem), gaps="none").x) < 1e-6


@pytest.mark.slow_but("inner-polish-6", "inner-first order-6", "outer-polish-3000")
@pytest.mark.parametrize("size", [6, 3000])
@pytest.mark.parametrize("method", [ropex.Adaptive(), FIRST_ORDER], ids=["polish", "first order"])
@pytest.mark.parametrize("level", ["inner", "outer"])
def test_a_flat_direction_that_is_no_axis_does_not_pass_for_solved(size, method, level):
    rng = np.random.default_rng(0)
    flat = rng.standard_normal(size)
    flat /= np.linalg.norm(flat)
    truth = rng.standard_normal(size) + size**0.5 * flat

    def pull(x):
        return x - truth - (1 - 1e-9) * flat * (flat @ (x - truth))

    operators = (pull, lambda x: x) if level == "inner" else (lambda x: 0 * x, pull)
    outcome = "converged" if size == 6 and (method.polish or level == "inner") else "stalled budget_exhausted"
    assert_honest(ropex.Problem(*operators, ropex.Reals(size)), truth, outcome, method, max_evaluations=8000)


def test_a_large_problem_converges_without_a_model_in_any_units():
    rng = np.random.default_rng(0)
    normal, target = rng.standard_normal((2, 3000))
    units = 10 ** rng.uniform(-6, 6, 3000)
    truth = (target - normal * (normal @ target - 1) / (normal @ normal)) / units
    inner, outer = lambda u: units * normal * (normal @ (units * u) - 1), lambda u: units * (units * u - target)
    solution = assert_right(ropex.Problem(inner, outer, ropex.Reals(3000)), truth)
    assert solution.details["polish_steps"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("target", [[3, 4, 0], [0.3, 0.4, 0]])
def test_inner_solutions_with_a_curved_edge(target):
    problem = ropex.Problem(lambda x: x - x / max(1, np.linalg.norm(x)), lambda x: x - target, ropex.Reals(3))
    assert_right(problem, target / np.maximum(1, np.linalg.norm(target)))


@pytest.mark.slow
@given(st.integers(0, 2**32), st.booleans())
def test_a_kink_of_f_at_the_answer_is_not_taken_for_an_equation(seed, bounded):
    rng = np.random.default_rng(seed)
    A, b, target = rng.uniform(0, 1, (3, 4)), rng.uniform(0.5, 2, 3), rng.standard_normal(4) + 1
    domain = ropex.Orthant(4) if bounded else ropex.Reals(4)
    problem = ropex.Problem(lambda x: A.T @ np.maximum(A @ x - b, 0), lambda x: x - target, domain)
    truth = solve_qp(np.eye(4), -target, None, (A, b), lower=0 if bounded else -np.inf)
    solution = assert_honest(problem, truth, "converged budget_exhausted", max_evaluations=5000)
    assert relative_error(solution.x, truth) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_single_precision_on_a_box(seed):
    rng = np.random.default_rng(seed)
    A, b, target = (rng.standard_normal(shape).astype(np.float32) for shape in ((6, 15), 6, 15))
    problem = ropex.Problem(
        lambda x: A.T @ (A @ x.astype(np.float32) - b), lambda x: x.astype(np.float32) - target, ropex.Box(-1, 1, 15)
    )
    truth = solve_qp(np.eye(15), -target.astype(float), (A.astype(float), b.astype(float)), lower=-1, upper=1)
    assert_right(problem, truth)
    assert ropex.solve(problem, FIRST_ORDER, max_evaluations=5000).details["regime"] == "smooth"


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.5, 1.0, 100.0])
def test_a_ball_that_holds_the_inner_level_or_the_outer_or_neither(radius):
    problem = ropex.Problem(lambda x: (x - 0.6) * [1, 0], lambda x: x - 3, ropex.Ball([0, 0], radius))
    assert_right(problem, {0.5: [0.5, 0], 1.0: [0.6, 0.8], 100.0: [0.6, 3]}[radius])


def test_probes_stay_inside_the_set():
    def inner(x):
        assert (x >= 0).all()
        assert x.sum() == pytest.approx(1, abs=1e-12)
        return np.array([x[0] - x[1], x[1] - x[0], 0, 1])

    assert_right(ropex.Problem(inner, lambda x: x - [1, 0, 0, 1], ropex.Simplex(4)), [0.5, 0.5, 0, 0])


@pytest.mark.slow
def test_a_solution_beyond_a_long_slope_is_not_called_missing():
    problem = ropex.Problem(lambda x: np.clip(x.sum() - 1e6, -1, 1) * np.ones(2), lambda x: x, ropex.Reals(2))
    assert_right(problem, [5e5, 5e5])


@pytest.mark.parametrize("level", ["inner", "outer"])
def test_faint_noise_does_not_hide_a_flat_direction(level):
    slopes = {"inner": ([1, 1e-7], [1, 1]), "outer": ([1, 0], [1, 1e-7])}[level]
    inner, outer = (
        ropex.Affine(slopes[0], -np.array(slopes[0])),
        ropex.Affine(slopes[1], [0, -1e-7 * (level == "outer")]),
    )
    problem = ropex.Problem(ropex.GaussianNoise(inner, [1e-6, 0]), outer, ropex.Box(-5, 5, 2))
    assert_honest(problem, [1, 1], "budget_exhausted", ropex.Adaptive(polish=False), tolerance=3e-3)
    assert_honest(problem, [1, 1], "estimated", tolerance=3e-3, within=1)


def test_a_path_ends_only_when_all_its_evidence_is_in():
    assert end_of_path(1e-7, 1e-6, 1e-12, 1e-6) is Outcome.CANDIDATE
    assert end_of_path(1e-7, 1e-3, 1e-12, 1e-6) is Outcome.RUNNING
    assert end_of_path(1e-5, 1e-6, 1e-12, 1e-6) is Outcome.RUNNING
    assert end_of_path(1e-5, 1e-6, 1e-4, 1e-6) is Outcome.STALLED


def test_a_residual_is_explained_only_by_rounding_or_by_the_set():
    def residual(first, second, slope=0.0):
        operator = ropex.Affine([0.0, slope], [first, second - slope])
        return unexplained_residual(operator, ropex.Orthant(2), np.array([0.0, 1]), 1.0, 2.0**-52)

    assert not residual(1e9, 1e-15, slope=1.0)
    assert residual(1e9, 1e-14) and residual(-1e-14, 0.0) and residual(1e9, 1e-19, slope=1e-9)


def test_distances_count_in_both_units():
    a, b = np.array([1.0, 1e-6]), np.array([1.0, 2e-6])
    assert apart(a, b, 1.0, 0.0) == pytest.approx(1e-6)
    assert apart(a, b, np.array([1e-12, 1]), 0.0) == pytest.approx(0.5)


@pytest.mark.slow_but("False")
@pytest.mark.parametrize("noisy", [False, True])
def test_an_ill_posed_problem_is_not_converged_on_the_slopes_that_rounding_leaves(noisy):
    truth = (problem := integral_equation("Baart", noisy)).reference.solution
    solution = ropex.solve(problem, "adaptive", gaps="none")
    assert (solution.status, solution.error_estimate) == ("stalled", None)
    assert "ill-posed" in solution.message
    assert 0.01 < relative_error(solution.x, truth) < 0.1


def test_a_badly_conditioned_problem_with_a_gap_is_not_called_ill_posed():
    matrix = (
        np.c_[np.diag(np.logspace(0, -3, 7)), np.zeros(7)] @ np.linalg.qr(np.random.default_rng(0).random((8, 8)))[0]
    )
    problem = ropex.Problem(lambda x: matrix.T @ (matrix @ x - 1), lambda x: x, ropex.Reals(8))
    assert_right(problem, np.linalg.lstsq(matrix, np.ones(7))[0])


@pytest.mark.slow
def test_a_curved_loss_whose_first_probes_are_coarse_is_not_called_ill_posed():
    case = next(one for one in tables.cases([3], ["diabetes"]) if one.task == "logistic loss")
    solution = ropex.solve(case.problem)
    assert solution.status == "converged" and case.error(solution.x) < 1e-6
