"""A study's estimates against closed forms, its grids, and its marks."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import ropex
from ropex.api import BASELINES
from ropex.suite.studies import grids, table
from ropex.suite.studies.cache import Shelf
from ropex.suite.studies.constants import estimated_constants
from ropex.suite.studies.design import POLICY
from ropex.suite.studies.preparing import prepare, prepared
from ropex.suite.studies.reference import selected_solution
from ropex.suite.studies.replication import Terms, replicate
from ropex.suite.studies.results import Entry, Final, Results

RANDOM = np.random.default_rng(0)
A, B = RANDOM.standard_normal((6, 10)), RANDOM.standard_normal(6)


def squares(x, rows, targets):
    return rows.T @ (rows @ x - targets) / len(targets)


@pytest.mark.parametrize("size", [1, 7, 300])
def test_the_constants_of_affine_functions(size):
    skew = RANDOM.standard_normal((size, size))
    inner, weights = skew - skew.T + 0.1, np.linspace(2, 5, size)
    problem = ropex.Problem(lambda x: inner @ x, lambda x: weights * x, ropex.Box(-1, 1, size), start=np.ones(size))
    found = estimated_constants(problem, np.zeros(size))
    expected = {"L_F": np.linalg.norm(inner, 2), "M_F": 0, "L_H": weights[-1], "M_H": 0, "mu_H": 2}
    assert found == pytest.approx(expected, rel=0.06 if size > 30 else 1e-6)


def test_the_constants_of_a_table_a_sampler_and_a_kink():
    table = ropex.FiniteSum(squares, (A, B), 2)
    found = estimated_constants(
        ropex.Problem(table, lambda x: np.sign(x - 0.1), ropex.Reals(10)), np.linalg.pinv(A) @ B
    )
    of_batches = [np.linalg.norm(A[[i, j]], 2) ** 2 / 2 for i in range(6) for j in range(6)]
    assert np.linalg.norm(A, 2) ** 2 / 6 < found["L_F"] == pytest.approx(np.median(of_batches), rel=0.3)
    assert found["sigma_F"] == pytest.approx(math.sqrt((A * B[:, None]).var(axis=0).sum() / 2), rel=0.05)
    assert 1 <= found["D_X"] / np.linalg.norm(np.linalg.pinv(A) @ B) < 2
    assert found["L_H"] == found["mu_H"] == 0 < found["M_H"] <= 2 * math.sqrt(10)

    repeating = ropex.Stochastic(lambda x, generator: 3 * x + generator.standard_normal(2))
    loose = ropex.Stochastic(lambda x, _: x + RANDOM.standard_normal(2))
    found = estimated_constants(ropex.Problem(repeating, loose, ropex.Reals(2)).with_constants(sigma_F=9), None)
    assert found == pytest.approx({"L_F": 3, "M_F": 0, "sigma_H": math.sqrt(2)}, rel=0.05)


def test_every_baseline_takes_a_table_that_states_no_constant():
    problem = ropex.Problem(ropex.FiniteSum(squares, (A, B), 2), lambda x: x, ropex.Reals(10), start=np.ones(10))
    problem = prepared(problem, prepare(problem))
    for target in (POLICY, *(f"ropex.{kind.__name__}" for kind in BASELINES)):
        for setting in ({}, grids.combinations(grids.cut_to(grids.built_in_grid({"_target_": target}, True), 4))[-1]):
            outcome = replicate(
                problem, {"_target_": target} | setting, Terms(600, 0, 0, None, True, "distance", 0), bool
            )
            assert outcome["status"] != "refused" and outcome["calls"][0] <= 600, (target, outcome)
            assert setting or outcome["error"] < 1 or target == "ropex.BiFISTA", target  # Its momentum gathers noise.


def test_the_solution_is_computed_from_the_means():
    chances = special.expit(A @ (truth := A.T @ B / 10))
    inner = ropex.FiniteSum(lambda x, rows, y: rows.T @ (special.expit(rows @ x) - y) / len(y), (A, chances), 2)
    found = selected_solution(ropex.Problem(inner, lambda x: x, ropex.Reals(10), start=np.ones(10)))
    assert found.origin == "computed" and np.linalg.norm(found.solution - truth) < 3 * found.accuracy < 1e-8


@pytest.mark.parametrize(
    ("inner", "outer", "reason", "is_measured"),
    [
        (ropex.Stochastic(lambda x, generator: x), lambda x: x, "no mean", False),
        (lambda x: np.sign(x - 0.3), lambda x: x, "ended (budget_exhausted|stalled)", False),
        (ropex.Affine(0.0, np.zeros(3)), ropex.Affine(0.0, [1, 0, 0]), "unique", True),
        (lambda x: np.r_[x[0], 0, 0], lambda x: np.r_[0, 1, 0], "unique", False),
    ],
)
def test_a_solution_that_is_not_confirmed_or_not_the_only_one_is_not_used(inner, outer, reason, is_measured):
    facts = prepare(ropex.Problem(inner, outer, ropex.Box(-1, 1, 3), start=[0.5] * 3))
    assert facts["solution"] is None and re.search(reason, facts["origin"])
    assert facts["is_measured"] == is_measured


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(1, 40))
def test_a_grid_is_thinned_to_the_trials_and_keeps_its_ends(lengths, trials):
    grid = {f"option {index}": [2.0**-power for power in range(length)] for index, length in enumerate(lengths)}
    kept = grids.cut_to(grids.spread_out(grid), trials)
    count = len(grids.combinations(kept))
    assert count == math.prod(lengths) if math.prod(lengths) <= trials else trials / 2 <= count <= trials
    for key, values in kept.items():
        assert len(set(values)) == len(values) and (len(values) < 3 or {1, grid[key][-1]} < {*values})


def test_only_an_end_of_numbers_is_an_edge():
    grid = {"a": [2, 1, 3], "b": [1, 2, 3], "c": ["x", "y"], "d": [1], "e": [True, False]}
    assert grids.at_edge(grid, {"a": 3, "b": 2, "c": "x", "d": 1, "e": True}) == ["a"]


def final(errors, floor=1e-13):
    return Final([{"status": "completed", "error": error, "is_random": len(errors) > 1} for error in errors], floor)


@pytest.mark.parametrize("seed", range(20))
def test_the_marks_agree_with_scipys_paired_test(seed):
    random = np.random.default_rng(seed)
    errors = np.exp(random.standard_normal(8) + 0.3 * random.standard_normal((4, 8)) + 0.15 * np.arange(4)[:, None])
    entries = [Entry("p", str(index), {}, {"tuned": final(row)}) for index, row in enumerate(errors)]
    marks, best = (
        Results(None, {"p": {"floor": 1e-13}}, {"p": entries}).marks("p", "tuned"),
        errors.mean(axis=1).argmin(),
    )
    for index in set(range(4)) - {best}:
        test = stats.ttest_rel(np.log(errors[index]), np.log(errors[best]))
        assert (str(index) not in marks) == (test.statistic > 0 and test.pvalue < 0.05 / 3)
    assert marks[str(best)] == "best"


@pytest.mark.parametrize(
    ("errors", "text"),
    [([0.011, 0.012, 0.013], "(1.20 ± 0.25)e-02"), ([0.09999], "1.00e-01"), ([1e-15, 0], "< 2e-10")],
)
def test_a_cell(errors, text):
    assert str(table._cell(final(errors, 1.5e-10), "")) == text


def test_the_cache_passes_over_a_torn_line_and_forgets_an_accident(tmp_path):
    (tmp_path / "cache").mkdir()
    shelf = Shelf(tmp_path, "first", "pair")
    shelf.put("torn", {"error": 1}, {})
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-5])
    shelf.put("whole", {"error": 2}, {})
    shelf.put("accident", {"error": 3}, {}, may_be_accident=True)
    for launch, found in (("first", ["whole", "accident"]), ("second", ["whole"])):
        assert [key for key in ("torn", "whole", "accident") if Shelf(tmp_path, launch, "pair").get(key)] == found
