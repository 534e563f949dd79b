"""Each check that stands between the adaptive method and a wrong `converged`, on an input that needs it."""

import functools
import itertools

import helpers
import numpy as np
import pytest
from helpers import relative_error, squares

import ropex
from experiments.data import as_functions, rescaled
from ropex.methods.adaptive import estimates
from ropex.methods.adaptive.sampled import bfgs
from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.routing import routes
from ropex.polyhedral import active_set
from ropex.selection.modelling.polish import Polish
from ropex.selection.oracle import Oracle

FIRST_ORDER, SAMPLES = ropex.Adaptive(polish=False), ropex.Adaptive(samples_only=True)
assert_honest = functools.partial(helpers.assert_honest, checkpoints=1)


@pytest.fixture
def steps_alone(monkeypatch):
    """As on a problem that is too large for models, and whose flat direction is no axis that other units would cure."""
    monkeypatch.setattr(routes, "LARGEST_SIZE", 0)
    monkeypatch.setattr(estimates, "find_units", lambda run, length: None)


def polished(problem):
    return Polish(problem, problem.start, (5000, 5000), 1e-6).run()


def test_a_start_that_is_zero_but_for_rounding_does_not_make_h_look_constant():
    problem = ropex.Problem(lambda x: (x - 1) * [1, 0], lambda x: x - 1, ropex.Orthant(2), start=[1e-150, 1e-150])
    found = polished(problem)
    assert found.claim == "solved" and found.x == pytest.approx([1, 1])


def test_the_rounding_of_single_precision_does_not_excuse_a_residual():
    A, b = np.array([[0.0, 0, 0, 0], [0, 0, 2, -2], [0, 0, 2, -2]]), np.array([0.0, 1, 1])

    def inner(x):
        return np.float32(A.T @ (1 / (1 + np.exp(b - A @ np.float32(x))) - 0.5))

    outer = ropex.L1() + ropex.Affine(1.0, [-0.4, -1.2, 0.25, 1.35])
    assert_honest(ropex.Problem(inner, outer, ropex.Orthant(4)), [0, 0.2, 0.5, 0], "converged", ropex.Adaptive())


def test_no_model_is_made_of_a_noisy_function():
    rng = np.random.default_rng(0)
    found = polished(ropex.Problem(lambda x: x - 1 + 1e-13 * rng.standard_normal(2), lambda x: x, ropex.Reals(2)))
    assert (found.claim, found.reason[-11:]) == ("gave up", "it is noisy")


@pytest.mark.parametrize(("second_start", "claim", "x"), [([3, 0], "solved", [1, 0]), ([20, 0], "gave up", [10, 0])])
def test_where_no_model_holds_the_second_start_is_tried_and_is_kept_only_with_an_answer(second_start, claim, x):
    problem = ropex.Problem(lambda x: np.where(x[0] < 9, (x - 1) * [1, 0], np.nan), lambda x: x, ropex.Box(-30, 30, 2))
    found = Polish(problem, np.array([10.0, 0]), (5000, 5000), 1e-6, np.array(second_start, float)).run()
    assert found.claim == claim and found.x == pytest.approx(x)


def test_a_kink_that_probes_from_inside_x_miss_is_not_taken_for_an_equation():
    inner, domain = lambda x: np.full(2, max(x.sum() - 1, 0)), ropex.Box([0, -9], 9)
    found = polished(ropex.Problem(inner, lambda x: x - [-1, 0.2], domain, start=[0, 1]))
    assert found.claim == "gave up" and "kink" in found.reason


def test_an_answer_with_blown_up_multipliers_is_not_taken(monkeypatch):
    monkeypatch.setattr(active_set, "sensitivity", lambda system, point: 1e-4)
    assert not polished(ropex.Problem(lambda x: np.full(2, x.sum() - 1), lambda x: x, ropex.Reals(2))).is_settled


@pytest.mark.slow
def test_the_models_overrule_a_candidate_of_the_steps():
    case = rescaled.case("least_l1", 111)
    solution = ropex.solve(as_functions(case.problem), FIRST_ORDER, gaps="none")
    assert solution.status == "converged" and case.error(solution.x) < 1e-5
    assert "refuted" in [one["outcome"] for one in solution.details["route"]]


@pytest.mark.parametrize(
    ("slope", "tolerance", "outcome"), [(1e-5, 1e-3, "converged"), (1e-20, 1e-4, "budget_exhausted")]
)
def test_steps_alone_do_not_take_a_plateau_for_the_answer(steps_alone, slope, tolerance, outcome):
    problem = ropex.Problem(lambda x: (x - [1, 5]) * [1, slope], lambda x: x - [0, 1], ropex.Reals(2))
    assert_honest(problem, [1, 5], outcome, FIRST_ORDER, tolerance, max_evaluations=6000)


def test_a_candidate_that_f_alone_moves_is_followed_further(monkeypatch):
    monkeypatch.setattr(routes, "LARGEST_SIZE", 0)
    problem = ropex.Problem(lambda x: (x - 1) * [1, 1e-5], lambda x: x, ropex.Reals(2))
    assert_honest(problem, [1, 1], "converged", FIRST_ORDER, 1e-3, max_evaluations=6000)


@pytest.mark.parametrize("outer", [lambda x: x, np.zeros_like], ids=["at the origin", "with nothing to select"])
def test_steps_alone_converge(steps_alone, outer):
    solution = ropex.solve(ropex.Problem(lambda x: x * [1, 0], outer, ropex.Reals(2), start=[3e4, 4]), FIRST_ORDER)
    assert solution.status == "converged" and abs(solution.x[0]) + abs(outer(solution.x)[1]) < 1e-6


def test_multiplicative_steps_do_not_overlook_an_entry_that_should_grow(steps_alone):
    simplex, target = ropex.Simplex(3, geometry="entropy"), np.array([0.5, 0.49, 0.01])
    problem = ropex.Problem(ropex.Affine(0.0, [0, 0, 0]), ropex.Affine(1.0, -target), simplex, start=[0.5, 0.5, 1e-12])
    solution = ropex.solve(problem, FIRST_ORDER, max_evaluations=2000, gaps="none", checkpoints=1)
    assert solution.x == pytest.approx(target, abs=1e-5) or max(solution.details["evidence"].values(), default=1) > 1e-6


@pytest.mark.parametrize(("pull", "tolerance"), [(0, 0.001), (1, 0.01)])
def test_noisy_steps_in_other_units_are_judged_in_the_users_too(pull, tolerance):
    inner = ropex.GaussianNoise(ropex.Affine([1, 0], [-1, 0]), [1e-4, 0])
    problem = ropex.Problem(inner, ropex.Affine([1, 1e-9], [pull - 1, -3e-9]), ropex.Box(-5, 5, 2))
    assert_honest(problem, [1, 3], "budget_exhausted", FIRST_ORDER, tolerance)


def test_an_iterate_that_is_frozen_under_noise_does_not_pass_for_settled(steps_alone):
    inner = ropex.GaussianNoise(ropex.Affine([1, 0], [-1, 0]), [1e-4, 0])
    problem = ropex.Problem(inner, ropex.Affine([1, 1e-9], [0, -3e-9]), ropex.Box(-5, 5, 2))
    assert_honest(problem, [1, 3], "budget_exhausted", FIRST_ORDER, 0.03)


def test_an_iterate_that_is_frozen_under_sampling_does_not_pass_for_settled(steps_alone):
    rows = np.array([[1.0, 1, 0, 0], [1, -1, 0, 0], [2, 1, 0, 0]])
    outer = ropex.Affine([1, 1, 1, 1e-6], [0, 0, -1, -3e-6])
    problem = ropex.Problem(ropex.FiniteSum(squares, (rows, rows @ np.ones(4)), 1), outer, ropex.Reals(4))
    assert_honest(problem, [1, 1, 1, 3], "budget_exhausted", SAMPLES, 1e-4, max_evaluations=10_000)


def test_a_candidate_waits_for_a_row_that_has_not_come_up():
    rows = np.eye(3)[np.r_[np.arange(200_000) % 2, 2]]
    problem = ropex.Problem(ropex.FiniteSum(squares, (rows, rows.sum(axis=1)), 1), lambda x: x, ropex.Reals(3))
    assert_honest(problem, np.ones(3), "budget_exhausted", SAMPLES, max_evaluations=5000)


def test_the_null_space_method_gives_way_where_x_binds():
    inner = ropex.FiniteSum(squares, (np.array([[1.0, 1, 0], [2, 2, 0]]), [1, 2]), 1)
    outer = ropex.Affine([0.01, 0.01, 1], [0, -0.02, -1])
    problem = ropex.Problem(inner, outer, ropex.Box([0, -9, -9], 9), start=[0.9, 0.1, 0])
    solution = ropex.solve(problem, SAMPLES, max_evaluations=3000, gaps="none")
    assert solution.details["preconditioner"] == "none: boundary"


def test_the_rounding_of_h_does_not_move_x_where_h_is_flat():
    rows = np.array([[1.0, 1, 1], [1, -2, 0.3]])
    inner, outer = ropex.FiniteSum(squares, (rows, [1, 2]), 1), ropex.Affine(0.0, rows.sum(axis=0))
    solution = ropex.solve(
        ropex.Problem(inner, outer, ropex.Reals(3)), SAMPLES, tolerance=0, max_evaluations=3000, gaps="none"
    )
    assert relative_error(solution.x, np.linalg.lstsq(rows, [1, 2])[0]) < 0.5


def test_a_second_solve_that_bfgs_did_not_finish_confirms_nothing(steps_alone, monkeypatch):
    descend, calls = bfgs.descend, itertools.count()

    def only_the_first_finishes(*arguments):
        return descend(*arguments)._replace(is_solved=next(calls) == 0)

    monkeypatch.setattr(bfgs, "descend", only_the_first_finishes)
    rows = np.random.default_rng(0).standard_normal((40, 2))[:, [0, 1, 1]]
    problem = ropex.Problem(ropex.FiniteSum(squares, (rows, np.ones(40)), 4), lambda x: x, ropex.Reals(3))
    solution = ropex.solve(problem, max_evaluations=10_000, gaps="none")
    assert solution.status == "budget_exhausted"


def on_passes(function, factor, x, holds=lambda x: True):
    """With a metric whose range is that of the first two variables."""
    basis = np.eye(3)[:, :2]
    metric = NullSpace(basis * factor, basis, np.eye(3)[2], 1e-12, True, 10)
    return bfgs.descend(Oracle(function, 100), metric, np.array(x, float), 1e-6, holds)


def test_bfgs_notices_a_force_outside_its_range():
    assert on_passes(lambda x: x - [1, 1, 1e-3], 1.0, [0, 0, 0]).has_leaked


def test_bfgs_solves_for_a_variable_in_tiny_units():
    found = on_passes(lambda x: (x - [1, 1e-8, 0]) * [1, 1e16, 0], [1, 1e-8], [1, 0, 0])
    assert found.is_solved and found.x[1] == pytest.approx(1e-8, abs=1e-14)


def test_bfgs_has_not_solved_where_x_stops_it():
    assert not on_passes(lambda x: x - [2, 0, 0], 1.0, [1, 0, 0], holds=lambda x: x[0] <= 1).is_solved


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_step_that_a_distant_wall_has_shortened_does_not_hide_fs_residual():
    def poisson(x, A, counts):
        return A.T @ (np.exp(A @ x) - counts) / len(counts)

    rows, prior = np.array([[10.0, 10, 0], [10, -10, 0]]), np.array([-0.1, 0, 5])
    problem = ropex.Problem(
        ropex.FiniteSum(poisson, (rows, [1, 1]), 1), lambda x: x - prior, ropex.Reals(3), start=prior
    )
    solution = ropex.solve(problem, FIRST_ORDER, max_evaluations=5000, gaps="none")
    error = relative_error(solution.x, [0, 0, 5])
    assert solution.status == "budget_exhausted"
    assert solution.error_estimate is None or solution.error_estimate > error / 3
