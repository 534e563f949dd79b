"""Each check that stands between the two stages and a wrong `converged`, on an input that needs it."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import ropex
from experiments.data import as_functions, tables
from ropex.polyhedral import barrier, parametric
from ropex.polyhedral.active_set import ActiveSet, refine
from ropex.polyhedral.level import Errors, Level
from ropex.polyhedral.mehrotra import Iterate
from ropex.polyhedral.multipliers import without_negligible_multipliers
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.polyhedral.system import Point, System
from ropex.runtime.precision import EPS
from ropex.selection.modelling import newton, spectrum
from ropex.selection.modelling.diagonal import as_diagonal
from ropex.selection.modelling.differences import Prober
from ropex.selection.modelling.ellipsoid import solve_by_ellipsoids
from ropex.selection.modelling.fit import Modeller
from ropex.selection.modelling.jacobian_estimate import JacobianEstimate
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion

TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])
PLANE = ropex.Reals(2).region()


def around(*x, domain=None):
    return ProbeRegion.of(domain or ropex.Reals(len(x)), np.array(x, float))


def test_an_answer_that_does_not_solve_the_inner_level_is_replaced():
    stage = Stage.solve(PLANE, Level.distance(np.array([0.3, 0.4])))
    assert stage.checked_at(np.array([0.3, 0.4001]), np.zeros(2)).x == pytest.approx([0.3, 0.4], abs=1e-12)


def test_the_uncertainty_grows_with_blown_up_multipliers_and_with_a_loose_check():
    stage = Stage.solve(PLANE, Level.distance(np.array([3.0, 4.0])))
    sensitive, loose = (
        dataclasses.replace(stage, found=stage.found._replace(**change))
        for change in ({"sensitivity": 1e-4}, {"loose_residual": 5000.0})
    )
    assert sensitive.uncertainty == pytest.approx([0.03, 0.04])
    assert (loose.uncertainty > 1000 * stage.uncertainty).all()


def test_an_answer_that_is_lost_in_its_noise_is_not_taken_for_zero():
    stage = Stage.solve(PLANE, Level.distance(np.array([3.0, 4.0])))
    noisy = stage.found._replace(noise=Point(np.ones(2), stage.found.noise.y))
    assert not dataclasses.replace(stage, found=noisy).is_origin


def test_the_noise_of_a_flat_direction_excuses_no_residual_in_a_steep_one():
    matrix = TURN.T @ np.diag([1, 1e-12]) @ TURN
    system = PLANE.pose(Level.affine(matrix, -matrix @ [1.0, 2.0]))
    candidate, _ = ActiveSet(system, np.zeros(2), 1.0).judge(system, Point([1, 2] + 1e-6 * TURN[0], np.zeros(2)))
    assert not candidate.holds


def test_nearly_dependent_rows_leave_the_solution_set_uncertain():
    rows = np.array([[1, 1, 1], [1, 1 + 1e-9, 1 - 1e-9]])
    assert Stage.solve(ropex.Reals(3).region(), Level.least_squares(rows, rows @ [1, 2, 3])).angle > 1e-8


def test_a_large_residual_on_nearly_dependent_columns_is_not_converged():
    left = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    matrix = left[:, :2] * [1, 1e-7] @ TURN
    solution = ropex.solve(ropex.builders.least_norm(matrix, matrix @ [1, 2] + left[:, 2]), "exact")
    assert solution.status == "stalled"


def test_a_multiplier_counts_only_above_what_the_solve_leaves_in_it():
    system = System.of(np.eye(2), np.r_[0, 0, -np.inf, -np.inf], np.full(4, np.inf)).replace(offset=np.array([1.0, 0]))
    found = refine(system, Point(np.zeros(2), np.zeros(4)), 0, np.array([-1.0, -1, 0, 0]))
    assert found.noise.y[1] > 0
    assert found._replace(loose_residual=5000.0).significance > 5000


def test_an_answer_at_the_origin_is_converged_although_no_error_is_small_beside_it():
    rows = np.random.default_rng(0).standard_normal((2, 5))
    solution = ropex.solve(ropex.builders.least_norm(rows, [0, 0], prefer=rows.sum(axis=0)), "exact")
    assert (solution.status, solution.x.any()) == ("converged", False)


def test_bounds_that_a_division_has_crossed_are_no_contradiction():
    domain = ropex.Polyhedron(([[3, 0], [-1, 0]], [0.3, -0.1]))
    solution = ropex.solve(ropex.builders.optimal_face([1, 0], domain))
    assert solution.status == "converged" and solution.x == pytest.approx([0.1, 0])


def test_a_heavy_row_does_not_hide_a_light_one():
    solution = ropex.solve(ropex.builders.least_norm([[1e15, 1e15, 0], [1, -1, 0]], [2e15, 4]), max_evaluations=100)
    assert solution.status != "converged" or solution.x == pytest.approx([3, -1, 0], abs=1e-5)


def test_an_error_of_a_computed_factor_does_not_hold_a_variable_at_its_bound():
    target, errors = np.array([1.0, -1.0]), Errors(np.ones(3), np.full(2, 1e-8))
    level = Level.squares(np.array([[1, 1, 0], [0, 1e-9, 1]]), target, target, errors)
    assert Stage.solve(ropex.Orthant(3).region(), level).nearest(np.zeros(3)) == pytest.approx([0.5, 0.5, 0], abs=1e-6)


def test_multipliers_that_only_balance_each_other_are_dropped():
    rows, free = np.array([[1.0, 0], [1, 1], [0, 1]]), np.full(2, np.inf)
    system = System.of(rows, np.r_[1, -np.inf, 1, -free], np.r_[1, 2, 1, free]).replace(offset=np.array([1.0, 0]))
    found = refine(system, Point(np.ones(2), np.array([-1 - 1e-11, 1e-11, -1e-11, 0, 0])), 0, np.r_[1.0, 1, 1, 0, 0])
    found = found._replace(noise=Point(found.noise.x, np.full(5, EPS)))
    assert found.point.y[1] > 0 == without_negligible_multipliers(system, found).point.y[1]


@pytest.mark.parametrize("form", [lambda problem: problem, as_functions], ids=["matrices", "functions"])
def test_rounding_in_a_direction_that_neither_level_sees_does_not_carry_the_answer_off(form):
    """Some pixels are blank in both halves of the table, and their columns must stay exactly zero in every factor."""
    table, target = tables.features("digits", "one-hot")
    train, held = np.split(np.random.default_rng(1).permutation(len(target)), [len(target) // 2])
    levels = (ropex.LeastSquares(table[rows], target[rows]) for rows in (train, held))
    solution = ropex.solve(form(ropex.Problem(*levels, ropex.Reals(table.shape[1]))), gaps="none")
    fit = table[train] @ np.linalg.lstsq(table[train], target[train])[0]
    assert solution.status == "converged"
    np.testing.assert_allclose(table[train] @ solution.x, fit, atol=1e-8)


def test_a_librarys_value_is_checked(monkeypatch):
    monkeypatch.setattr(parametric, "by_simplex", lambda system: Point(np.zeros(2), np.zeros(2)))
    assert parametric.ParametricProgram(System.box(np.zeros(2), np.ones(2))).least_value(np.array([-1.0, 2])) == -1


def entropy_on_a_half_line():
    return barrier.Barrier(np.zeros((0, 1)), np.zeros(0), np.zeros(1), np.full(1, np.inf), lambda v: (np.log(v), 1 / v))


def test_the_barrier_method_gives_no_point_from_the_middle_of_its_path(monkeypatch):
    monkeypatch.setattr(barrier, "STEPS", 2)
    with pytest.raises(Unsolved):
        entropy_on_a_half_line().minimise(np.full(1, 3.0), np.linalg.norm, np.linalg.norm)


def test_the_barriers_error_bound_covers_a_tiny_entry_that_would_grow():
    x, none = np.full(1, 1e-13), np.zeros(0)
    step = -x * np.log(x)
    bound = entropy_on_a_half_line()._error_bound(Iterate(x, none, x, 0 * x), Iterate(step, none, step, 0 * x), 1 / x)
    assert bound[0] > 0.99


def test_a_function_that_has_left_a_model_is_neither_solved_nor_unsolvable_by_a_flat_one(monkeypatch):
    def function(x):
        return np.minimum(x - 2, -1) + np.maximum(x - 1e20, 0)

    def tangent(x):
        level = Level.affine(np.diag(1.0 * (x < 1)), function(x) - (x < 1) * x)
        return SimpleNamespace(level=level, units=np.ones(1), curved=False, predicts=lambda x, value: level(x) == value)

    monkeypatch.setattr(newton, "NEWTON_STEPS", 4)
    line = ropex.Reals(1).region()
    with pytest.raises(NoModel):
        newton.descend(function, tangent, lambda level, _: Stage.solve(line, level), lambda s, *_: s.x, np.zeros(1))


def test_a_jump_at_the_boundary_has_no_model():
    with pytest.raises(NoModel, match="kink or a jump"):
        Modeller(lambda x: x + x.sum() + (x > 0) * [1, 0]).fit(around(0, 1, domain=ropex.Orthant(2)))


def flat_directions(slope=0.0, bend=0.0, length=1.0):
    """Of F = (x₁, 0), after a first probe along x₂ that has shown these."""
    region, function = around(1, 1), lambda x: x * [1, 0]
    prober = Prober(function, region, region.x, np.full(2, 1e-12), EPS)
    found = prober.differences(np.eye(2), np.array([1.0, length]))
    found.slopes[1, 1], found.bends[1, 1] = slope, bend
    first = JacobianEstimate(region, prober.value, np.ones(2), found)
    return Modeller(function)._resolve(prober, first, spectrum.analyse(first.matrix, first.errors))[1].null.shape[1]


@pytest.mark.parametrize(("slope", "bend"), [(1e-11, 0), (1e-6, 5e-8)], ids=["near rounding", "near its error"])
def test_a_faint_slope_is_measured_again(slope, bend):
    assert flat_directions(slope, bend) == 1


def test_a_flat_piece_that_ends_within_rounding_has_no_model():
    with pytest.raises(NoModel, match="kink"):
        flat_directions(length=1e-11)


def slopes_along_the_axes(function, *x):
    region = around(*x)
    prober = Prober(function, region, region.x, np.zeros(len(x)), EPS)
    return prober.differences(np.eye(len(x)), np.ones(len(x)), region.x).slopes


def test_a_kink_does_not_hide_behind_a_steep_slope():
    with pytest.raises(NoModel, match="kink"):
        slopes_along_the_axes(lambda x: np.array([1e8 * x[0], max(x[1], 0)]), 0, 0)


def test_a_narrow_step_is_not_taken_for_noise():
    assert slopes_along_the_axes(lambda x: x + np.tanh(1e4 * x), 0)[0, 0] == pytest.approx(10_001, rel=1e-3)


def test_a_variable_that_no_probe_has_moved_has_no_known_slope():
    region, steps = around(1, 1), np.array([[1.0, -0.5, 0.3], [1e-17, 1e-17, 1e-17]])
    assert as_diagonal(lambda x: x, region, region.x, steps, region.x) is None


def test_a_diagonal_slope_near_the_rounding_of_its_value_is_not_believed():
    region, steps = around(1, 1), np.array([[1.0, -0.5, 0.3], [0.7, 0.4, -0.9]])
    assert as_diagonal(lambda x: 1 + x * [1, 1e-14], region, region.x, steps, np.array([2, 1 + 1e-14])) is None


def test_a_slope_within_the_rounding_of_its_column_is_none():
    assert spectrum.analyse(np.array([[1, 1e-3], [1e-3, 1e-6 + 1e-19]]), np.zeros((2, 2))).null.shape[1] == 1


def test_the_errors_of_a_rotation_count_against_its_curvature():
    assert spectrum.analyse(np.array([[1.0, 1], [-1, 1]]), np.full((2, 2), 1e-8)).factor_errors.max() > 1e-9


def test_a_decreasing_direction_is_refused():
    with pytest.raises(NoModel, match="not monotone"):
        spectrum.analyse(TURN.T @ np.diag([1, -0.1]) @ TURN, np.zeros((2, 2)))


def test_a_curvature_near_its_noise_is_in_doubt_beside_a_clear_rotation():
    assert spectrum.analyse(np.array([[2e-7, 1], [-1, 2e-7]]), 1e-8 * np.eye(2)).in_doubt


def test_the_edge_of_the_first_ellipsoid_is_no_answer():
    with pytest.raises(NoModel):
        solve_by_ellipsoids(lambda x: np.sign(x - 1e6), around(1), ropex.Reals(1).region())
