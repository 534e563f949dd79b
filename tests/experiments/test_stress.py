"""A seeded slice of the stress benchmark, and that it would notice a wrong answer."""

import dataclasses

import numpy as np
import pytest

import ropex
from experiments.stress import trials
from experiments.stress.forms import stated

# A seed of each family, with forms that take different routes.
RIGHT = {
    0: "matrix operator function",
    2: "gram sparse",
    4: "matrix table",
    6: "table",
    8: "operator function",
    11: "function",
    132: "matrix",
    723: "function",
    17: "operator function",
    **dict.fromkeys((20, 22, 23, 85, 28, 88), "function"),
    36: "operator",
    222: "matrix",
    48: "matrix sparse operator gram",
    107: "table",
    51: "operator function",
    54: "table",
    55: "function",
    56: "matrix operator function",
    57: "function",
    58: "sparse",
}
HONEST = {47: "matrix", 636: "matrix", 171: "function", 41: "sampler"}


def cases(table):
    return [(seed, form) for seed, forms in table.items() for form in forms.split()]


@pytest.mark.parametrize(("seed", "form"), cases(RIGHT))
def test_a_planted_answer_is_found(seed, form):
    trial = trials.trial(seed, form)
    assert trial.result == trials.RIGHT and not trial.is_underestimated, trial


@pytest.mark.slow_but("171-function")
@pytest.mark.parametrize(("seed", "form"), cases(HONEST))
def test_an_answer_out_of_reach_is_not_claimed(seed, form):
    trial = trials.trial(seed, form)
    assert trial.status in ("stalled", "budget_exhausted") and not trial.is_underestimated, trial


def test_a_wrong_answer_counts_as_wrong(monkeypatch):
    solve = ropex.solve

    def off(problem, **options):
        solution = solve(problem, **options)
        return dataclasses.replace(solution, x=solution.x * (1 + 2e-5))

    monkeypatch.setattr(ropex, "solve", off)
    trial = trials.trial(0, "matrix")
    assert trial.result == trials.WRONG and trial.is_underestimated


@pytest.mark.parametrize("seed", [0, 8, 14, 20, 28, 36, 40])
def test_the_planted_answer_solves_the_inner_level(seed):
    _, planted, variables = trials.drawn(seed)
    problem, truth = stated(planted, "function", variables), variables.point(planted.truth)
    value, scale = problem.inner(truth), np.abs(problem.inner(truth * 1.5)).max()
    assert np.abs(truth - problem.domain.nearest(truth - value / scale)).max() < 1e-9


@pytest.mark.parametrize("seed", [651, 828])
def test_a_sampled_answer_whose_moves_grow_has_no_estimate(seed):
    found = trials.trial(seed, "sampler")
    assert (found.status, found.estimate) == ("budget_exhausted", None) and found.error > 0.1


def test_forming_an_operator_keeps_the_entries_of_a_column_in_small_units():
    found = trials.trial(100_292, "operator")
    assert found.status == "converged" and found.error < 1e-5


def test_an_answer_far_from_one_that_rounding_has_limited_is_not_converged():
    found = trials.trial(100_478, "gram")
    assert found.status == "stalled" and found.estimate > found.error / 3
