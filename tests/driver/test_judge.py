"""The judge, on attempts that are made up to be wrong in one way each, and on the runs that report them."""

import json

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import ropex
from ropex.driver.judge import Judge
from ropex.driver.method import Request
from ropex.driver.oracles import Wholes
from ropex.native.workspace import Workspace
from ropex.selection.attempt import Attempt, Claim, Leads, Ray

# The first variable must be 1, and H wants the second at 3.
LINE = ropex.Problem(lambda x: (x - 1) * [1, 0], lambda x: x - 3, ropex.Box(0, 5, 2))


def judge_of(problem, check=True):
    plan = ropex.Adaptive().plan(problem, Request(1, 1000, check=check))
    return Judge(problem, plan, Workspace(), Wholes(problem, plan))


def solved(*x, **more):
    return Attempt(np.array(x, float), **{"claim": Claim.SOLVED, "error": 1e-12} | more)


def ruling(problem, attempt, budget=500, judge=None):
    judge = judge or judge_of(problem)
    return judge.verdict(judge.examine(attempt, budget)[0], is_out_of_budget=False)


def test_a_right_answer_stands():
    verdict = ruling(LINE, solved(1, 3))
    assert (verdict.status, verdict.error_estimate) == ("converged", 1e-12)


@pytest.mark.parametrize(
    ("problem", "x", "words"),
    [
        (LINE, (1.001, 3), "F's residual"),
        (LINE, (1, 5.001), "F's residual"),
        (LINE, (1, 2), "H prefers another point"),
        (ropex.Problem(lambda x: (x - 1) * [1, 1e-18], LINE.outer, LINE.domain), (1, 3), "F's residual"),
        (ropex.Problem(lambda x: np.array([1.0, 1.001]), LINE.outer, ropex.Simplex(2)), (0.5, 0.5), "F's residual"),
    ],
    ids=["off the inner solutions", "outside X", "not selected", "a faint row", "not on the optimal face"],
)
def test_a_wrong_answer_is_refuted(problem, x, words):
    verdict = ruling(problem, solved(*x))
    assert (verdict.status, verdict.error_estimate) == ("stalled", None) and words in verdict.message


def test_a_residual_is_held_against_the_solvers_units_too():
    problem = ropex.Problem(lambda x: np.array([0.1 + 1e3 * (x[1] - 1), 0.0]), np.zeros_like, ropex.Orthant(2))
    x, units = (1e6, 1), np.array([1e6, 1.0])
    assert ruling(problem, solved(*x)).status == "converged"
    assert ruling(problem, solved(*x, leads=Leads(units=units * [1, 1e-2]))).status == "stalled"


def test_an_answer_that_cannot_be_tested_is_not_converged():
    verdict = ruling(LINE, solved(1, 3), budget=3)
    assert (verdict.status, verdict.error_estimate) == ("stalled", None)


def test_an_estimate_that_the_residual_contradicts_is_withdrawn():
    verdict = ruling(LINE, solved(1.5, 3, claim=Claim.UNFINISHED, error=1e-4))
    assert verdict.error_estimate is None and "F's residual" in verdict.doubt


@pytest.mark.parametrize(
    ("claimed", "inner", "found"), [(True, [1, 1], True), (False, [1, 1], None), (True, [1, 0], False)]
)
def test_a_model_alone_does_not_say_whether_the_inner_solution_is_unique(claimed, inner, found):
    problem = ropex.Problem(lambda x: (x - [1, 3]) * inner, lambda x: x - 3, LINE.domain)
    attempt = solved(1, 3, inner_unique=claimed, leads=Leads([np.array([1.0, 4])]))
    assert ruling(problem, attempt).inner_unique is found


@pytest.mark.parametrize(("outer", "status"), [(lambda d: 0 * d, "converged"), (lambda d: d**5, "stalled")])
def test_a_flat_h_ties_only_if_it_stays_flat(outer, status):
    problem = ropex.Problem(lambda x: np.full(2, x.sum() - 2), lambda x: 1 + outer(x - 1), ropex.Reals(2))
    assert ruling(problem, solved(1, 1, leads=Leads(flattest=np.array([1.0, -1])))).status == status


@pytest.mark.parametrize(
    ("push", "slope", "status"), [(1, 0, "no_solution"), (1e-10, 0, "stalled"), (1, 1e-6, "stalled")]
)
def test_a_ray_must_hold_on_the_operator_beyond_its_rounding(push, slope, status):
    ray = np.array([1.0, -1])
    problem = ropex.Problem(lambda x: x.sum() + (slope * (x @ ray) - push) * ray, lambda x: x, ropex.Reals(2))
    attempt = Attempt(np.ones(2), Claim.NO_SOLUTION, leads=Leads(ray=Ray(0, np.ones(2), ray)))
    assert ruling(problem, attempt).status == status


def test_a_later_answer_that_disagrees_with_a_matrix_is_not_believed():
    judge = judge_of(LINE)
    judge.take(first := solved(1, 2, claim=Claim.AT_ROUNDING, error=1e-5, is_from_matrices=True))
    later = judge.examine(solved(1, 3), 500)[0]
    assert later.claim is Claim.REFUTED and judge.better(later) is first


@pytest.mark.parametrize("check", [True, False])
def test_a_decrease_of_f_on_the_way_to_the_preferred_point_is_seen(check):
    problem = ropex.Problem(lambda x: np.r_[np.sin(x[0]), 0.0], lambda x: x - [2 * np.pi, 1], ropex.Reals(2))
    if check:
        with pytest.raises(ropex.InputError, match="inner: is not monotone"):
            ropex.solve(problem)
    else:
        solution = ropex.solve(problem, check=False)
        assert (solution.status, solution.error_estimate) == ("stalled", None)


def test_a_networks_gap_is_measured_anew():
    problem = ropex.grid_city(3)
    right, early = (ropex.solve(problem, max_evaluations=budget).x for budget in (2000, 1))
    assert [ruling(problem, solved(*x, error=None)).status for x in (right, early)] == ["converged", "stalled"]


def test_the_route_names_each_solver_and_adds_up_to_the_evaluations():
    problem = ropex.Problem(lambda x: x - x / max(1, np.linalg.norm(x)), lambda x: x - [3, 4], ropex.Reals(2))
    solution = ropex.solve(problem)
    route = solution.details["route"]
    assert [(one["solver"], one["outcome"]) for one in route[:3]] == [
        ("newton", "gave up"),
        ("survey", "handed over"),
        ("continuation", "solved"),
    ]
    assert "no model of F holds" in route[0]["reason"] and "newton: gave up after" in repr(solution)
    assert sum(one["evaluations"] for one in route) == solution.details["iterations"] - 1


def test_a_status_is_its_word():
    status = ropex.solve(LINE).status
    assert status is ropex.Status.CONVERGED
    assert (str(status), repr([status]), json.dumps(status)) == ("converged", "['converged']", '"converged"')


def test_a_tolerance_may_be_a_number_of_numpy():
    problem = ropex.Problem(ropex.Stochastic(lambda x, rng: rng.uniform(1, 2) * LINE.inner(x)), LINE.outer, LINE.domain)
    assert ropex.solve(problem, tolerance=np.float64(1e-4), max_evaluations=5000).status == "estimated"


def test_forming_a_linear_operator_is_counted():
    rows = np.array([[1.0, 1, 1], [1e3, 0, 0]])
    problem = ropex.builders.shared_inequalities(ropex.Affine(1.0, -np.ones(3)), (aslinearoperator(rows), [1, 0]))
    solution = ropex.solve(problem)
    assert (solution.status, solution.method) == ("converged", "exact") and solution.x == pytest.approx([0, 0.5, 0.5])
    assert solution.metrics["oracle_calls_inner"] >= 3


def test_a_verified_answer_stands_though_its_solver_estimates_it_cautiously():
    solution = ropex.solve(ropex.game(), max_evaluations=10_000)
    assert solution.status == "estimated" and solution.x.tolist() == [20, 5]
