"""Kinks, priorities, entropy and degenerate games, against HiGHS, Clarabel and closed forms."""

import numpy as np
import pytest
from helpers import relative_error, solve_qp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special
from scipy.sparse.linalg import aslinearoperator

import ropex
from experiments.data import poker, programs, standard


def converged(problem, method=None, **options):
    solution = ropex.solve(problem, method, **options)
    assert solution.status == "converged", solution.message
    return solution


def elastic_net(matrix, target, ridge, lower=-np.inf, upper=np.inf):
    size = matrix.shape[1]
    limits = np.eye(2 * size), np.repeat([min(upper, 1e6), min(-lower, 1e6)], size)
    parts = solve_qp(ridge * np.eye(2 * size), np.ones(2 * size), (np.c_[matrix, -matrix], target), limits, lower=0)
    return parts[:size] - parts[size:]


@pytest.mark.slow_but("shape0-array-exact")
@pytest.mark.parametrize(
    ("shape", "form", "method"),
    [
        ((4, 9), np.array, "exact"),
        ((4, 9), np.array, "adaptive"),
        ((4, 9), aslinearoperator, "exact"),
        ((30, 200), np.array, "auto"),
    ],
)
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([(-np.inf, np.inf), (-0.1, 0.6)]))
def test_an_elastic_net_among_exact_fits(shape, form, method, seed, bounds):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal(shape)
    target, outer = matrix @ rng.uniform(0, 0.5, shape[1]), ropex.L1() + 0.5 * ropex.Affine(1.0, np.zeros(shape[1]))
    solution = converged(ropex.builders.least_norm(form(matrix), target, ropex.Box(*bounds, shape[1]), outer), method)
    assert relative_error(solution.x, elastic_net(matrix, target, 0.5, *bounds)) < 1e-5


def test_an_elastic_net_has_its_published_value_and_true_zeros():
    rng = np.random.default_rng(0)
    matrix, target = rng.standard_normal((20, 60)), rng.standard_normal(20)
    solution = converged(
        ropex.builders.least_norm(matrix, target, prefer=ropex.L1() + ropex.Affine(0.02, np.zeros(60)))
    )
    assert solution.outer_objective == pytest.approx(3.1256993, abs=1e-7)
    assert np.count_nonzero(solution.x) <= 22


@pytest.mark.slow
@pytest.mark.parametrize(("form", "method"), [(np.array, "exact"), (np.array, "adaptive"), (aslinearoperator, "auto")])
@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_least_absolute_deviations_with_many_fits(form, method, seed):
    """Each group has an even count, so any level between its two middle values fits best."""
    rng = np.random.default_rng(seed)
    values, wanted = np.sort(rng.standard_normal((3, 4))), rng.standard_normal(3)
    inner = ropex.L1(form(np.repeat(np.eye(3), 4, axis=0)), values.ravel())
    solution = converged(ropex.Problem(inner, ropex.Affine(1.0, -wanted), ropex.Reals(3)), method)
    assert relative_error(solution.x, wanted.clip(values[:, 1], values[:, 2])) < 1e-6


@pytest.mark.parametrize("method", ["exact", "adaptive"])
def test_a_lasso_with_equal_columns_shares_their_weight(method):
    inner = ropex.LeastSquares([[1.0, 1, 0], [0, 0, 1]], [3, 0.5]) + ropex.L1()
    assert converged(ropex.Problem(inner, lambda x: x, ropex.Reals(3)), method).x == pytest.approx([1, 1, 0], abs=1e-7)


def test_a_curved_loss_with_an_l1_term():
    inner = ropex.L1(0.1) + (lambda x: np.full(2, special.expit(x.sum()) - 0.9))
    solution = converged(ropex.Problem(inner, lambda x: x - [0.2, 0], ropex.Reals(2)))
    assert solution.x == pytest.approx(special.logit(0.8) / 2 + np.array([0.1, -0.1]))


@pytest.mark.parametrize("side", [8, 48])
def test_total_variation(side):
    contest = standard.total_variation("china", side)
    assert contest.error(converged(contest.problem()).x) < 1e-8


def test_the_papers_policies_take_an_l1_term_with_its_constants():
    problem = ropex.builders.least_norm([[1.0, 2]], [1], ropex.Box(-1, 1, 2), ropex.L1() + ropex.Affine(0.1, [0, 0]))
    early, late = (ropex.solve(problem, policy="monotone", iterations=count) for count in (10**3, 10**6))
    assert late.warnings == [] and pytest.approx(8**0.5) == problem.constants.M_H
    assert late.metrics["distance"] == pytest.approx(np.linalg.norm(late.x - [0, 0.5]))
    assert late.metrics["distance"] < min(0.1, early.metrics["distance"])


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_priorities_match_a_chain_of_linear_programs(seed):
    rng = np.random.default_rng(seed)
    costs, wanted = rng.integers(-1, 2, (3, 8)) * (rng.random((3, 8)) < 0.4), rng.random(8)
    rows, limits = rng.integers(0, 2, (3, 8)).astype(float), np.full(3, 2.0)
    prefer = ropex.Priorities(*(ropex.Affine(0.0, cost) for cost in costs[1:]), wanted)
    solution = converged(
        ropex.builders.optimal_face(costs[0], ropex.Polyhedron((rows, limits), lower=0, upper=1), prefer)
    )
    for cost in costs:
        rows, limits = np.r_[rows, [cost]], np.r_[limits, optimize.linprog(cost, rows, limits, bounds=(0, 1)).fun]
    truth = solve_qp(np.eye(8), -wanted, None, (np.r_[rows, np.eye(8)], np.r_[limits + 1e-10, np.ones(8)]), lower=0)
    assert solution.x == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("last", ["entropy", lambda x: np.exp(x)])
def test_an_l1_level_may_come_before_a_curved_one(last):
    prefer = ropex.Priorities(ropex.L1([[1.0, 0, 0, 0]], [0.4]), last)
    assert converged(ropex.builders.optimal_face([0, 0, 0, 1], ropex.Simplex(4), prefer)).x == pytest.approx(
        [0.4, 0.3, 0.3, 0]
    )


@pytest.mark.parametrize(
    ("inner", "levels", "domain", "method", "message"),
    [
        (ropex.L1(), (ropex.L1(), np.tanh), ropex.Reals(2), "adaptive", "must be exact or auto"),
        (ropex.L1(), (ropex.L1(), np.tanh), ropex.Reals(2), "ropex", "must be exact or auto"),
        (np.tanh, (ropex.L1(), np.tanh), ropex.Reals(2), "auto", "Priorities need the exact method"),
        (ropex.L1(), (ropex.L1(), np.tanh), ropex.Ball([0, 0], 1), "auto", "not a polyhedron"),
        (ropex.L1(), (np.tanh, ropex.L1()), ropex.Reals(2), "auto", "level 1: must be an Affine"),
        (ropex.L1(), (ropex.L1(), "entropy"), ropex.Orthant(2), "auto", "level 2: must be an operator"),
        (ropex.Priorities(ropex.L1()), (np.tanh,), ropex.Reals(2), "auto", "inner: cannot be Priorities"),
    ],
)
def test_priorities_are_refused_elsewhere(inner, levels, domain, method, message):
    with pytest.raises(ropex.InputError, match=message):
        ropex.solve(ropex.Problem(inner, ropex.Priorities(*levels), domain), method)


def test_entropy_on_a_transport_plan_with_tiny_masses():
    source, sink = (np.exp(-(((np.arange(60) - mean) / width) ** 2) / 2) for mean, width in ((18, 6), (36, 9)))
    solution = converged(standard.transport(source / source.sum(), sink / sink.sum()).problem(), gaps="none")
    assert solution.outer_objective == pytest.approx(-6.7333155, abs=1e-7)


def test_entropy_with_a_tilt_and_a_bound_has_its_closed_form():
    outer = 0.5 * ropex.Entropy() + ropex.Affine(0.0, [0, 1, 2, 20])
    solution = converged(ropex.Problem(ropex.LeastSquares(np.ones((1, 4)), [1]), outer, ropex.Box(0, 0.7, 4)))
    assert solution.x == pytest.approx([0.7, *(0.3 * special.softmax([-2, -4, -40]))], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("prefer", [0.0, "entropy"])
def test_leduc_poker_has_its_published_value(prefer):
    game = poker.leduc(suits=False)
    solution = converged(standard.leduc(prefer, suits=False).problem(), "exact", gaps="none")
    first, second = np.split(solution.x, [game.payoff.shape[0]])
    assert first @ game.payoff @ second == pytest.approx(-0.085606424, abs=1e-9)
    best_reply = optimize.linprog(game.payoff.T @ first, A_eq=game.trees[1], b_eq=np.eye(1, game.trees[1].shape[0])[0])
    assert best_reply.fun == pytest.approx(-0.085606424, abs=1e-8)


def test_a_correlated_equilibrium_with_long_rows():
    contest = standard.correlated(3)
    assert contest.error(converged(contest.problem(), gaps="none").x) < 1e-6


def test_limits_that_are_rounded_zeros_do_not_hide_the_others():
    size = 30
    rows = sparse.eye_array(size) - sparse.eye_array(size, k=1)
    domain = ropex.Polyhedron(equations=(rows.tocsr()[:-1], np.full(size - 1, 5e-17)), lower=0, upper=1e6)
    problem = ropex.Problem(
        ropex.Affine(np.eye(1, size)[0] * 1e-9, -np.ones(size)), ropex.Affine(np.ones(size)), domain
    )
    assert converged(problem, "exact").x == pytest.approx(np.full(size, 1e6))


@pytest.mark.skipif(not programs.FOLDER.is_dir(), reason="ROPEX_PROGRAMS names no folder of public programs")
def test_qgrow15_has_its_published_optimum():
    solution = converged(ropex.program(programs.FOLDER / "slow/QGROW15.mat"), time_limit=60)
    assert solution.inner_objective == pytest.approx(-1.0169364e8, rel=1e-7)


def test_the_gaps_of_l1_levels_are_bounded_by_the_excess_of_their_objectives():
    """|x₀ − 1| is 0 at x₀ = 1, where |x₀| + |x₁ − 1/2| is at least 1."""
    problem = ropex.Problem(ropex.L1([[1.0, 0.0]], [1.0]), ropex.L1(target=[0.0, 0.5]), ropex.Box(-2, 2, 2))
    solution = ropex.solve(problem, "ropex", iterations=100)
    assert solution.gap_kinds == {"optimality_gap": "upper_bound", "feasibility_gap": "upper_bound"}
    assert solution.metrics["feasibility_gap"] == pytest.approx(abs(solution.x[0] - 1))
    assert solution.metrics["optimality_gap"] == pytest.approx(np.abs(solution.x - [0, 0.5]).sum() - 1)


def test_total_variation_as_a_plain_function_gets_steps_and_a_pointer_to_l1():
    stated = ropex.worked.inpainting(34)
    plain = ropex.Problem(stated.inner, lambda x: stated.outer(x), stated.domain)
    solution, least = ropex.solve(plain, max_evaluations=5000), converged(stated).outer_objective
    assert solution.status == "budget_exhausted" and "ropex.L1" in solution.warnings[0]
    assert solution.inner_objective < 1e-20 and stated.outer.objective(solution.x[None])[0] < 1.01 * least
