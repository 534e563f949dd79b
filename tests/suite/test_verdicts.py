"""Sweeps that once named the wrong winner, and the tests that tell two settings apart."""

import numpy as np
import pytest
from helpers import S
from scipy import stats

import ropex
from ropex.suite.comparison.scores import EXACT, Score


def swept(shell, *arguments):
    output = shell.run("-m", *arguments, "tracking=none", "hydra.sweep.dir=sweep")
    return ropex.load(shell.folder / "sweep"), output


def winners(tables, measure="relative_error"):
    return tables.best[tables.best["measure"] == measure]


def score(values, seed=0):
    return Score({(seed, index): value for index, value in enumerate(values)})


def test_a_gap_that_changes_its_sign_does_not_win(shell):
    steps = "policy.step_size=0.001,0.01", "iterations=2e4", "replications=16", "checkpoints=4"
    tables, output = swept(shell, "problem=valley", *steps)
    assert winners(tables, "optimality_gap")["name"].tolist() == ["policy.step_size=0.001"]
    assert winners(tables)["name"].tolist() == ["policy.step_size=0.01"] and output.count("Best") == 1


@pytest.mark.slow
def test_a_key_of_the_problem_makes_another_problem(shell):
    tables, _ = swept(shell, *S, "problem.n_a=1,3", "policy.eta_exponent=0.25,0.5")
    best = winners(tables)
    assert best["problem"].tolist() == ["traffic problem.n_a=1", "traffic problem.n_a=3"]
    assert best["setting"].tolist() == tables.settings.groupby("problem.n_a")["relative_error"].idxmin().tolist()
    assert (shell.folder / "sweep/report.html").read_text().count("<img") == 3


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["iterations=100,1000", "evaluations=100,1000", "problem.noise=0.1,1"])
def test_neither_a_budget_nor_a_problem_wins(shell, axis):
    tables, output = swept(shell, "problem=game", *S[1:], "iterations=100", axis)
    assert tables.best.empty and "Best" not in output and len(tables.settings) == 2


@pytest.mark.slow
def test_unequal_spending_is_compared_at_equal_calls_too(shell):
    tables, output = swept(shell, "problem=game", "batch_size=1,64", "iterations=6401", "replications=4")
    assert tables.settings["oracle_calls_inner"].tolist() == [6400, 64 * 6400]
    (end,), (equal,) = (winners(tables, "relative_error" + end).to_dict("records") for end in ("", "_at_equal_calls"))
    assert (end["name"], equal["name"], equal["oracle_calls_inner"]) == ("batch_size=64", "batch_size=1", 6400)
    assert equal["abs_mean"] == pytest.approx(tables.settings["relative_error"][0])
    assert "at the end of each run: batch_size=64" in output and "at equal oracle calls (6,400" in output


@pytest.mark.slow
def test_runs_can_be_planned_for_equal_samples(shell):
    tables, output = swept(shell, "problem=game", "batch_size=1,16,64", "evaluations=1e6", S[2])
    assert tables.settings["oracle_calls_inner"].tolist() == [1e6] * 3
    assert winners(tables)["name"].tolist() == ["batch_size=16"] and "equal oracle calls" not in output


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_repeated_warning_is_printed_once(shell, launcher):
    tables, output = swept(shell, *S, "problem=game", "method=ir_eg", "seed=0,1,2", f"hydra/launcher={launcher}")
    assert output.count("Its theory does not cover") == 1
    assert tables.results["warnings"].str.contains("Its theory does not cover").all()


@pytest.mark.slow
def test_a_value_stays_text_on_the_page(shell):
    shell.write({"own.py": "import ropex\n\ndef make(label):\n    return ropex.game()\n"})
    shell.write({"problem/own.yaml": "_target_: own.make\nlabel: a\n"})
    swept(shell, "--config-dir", ".", *S, "problem=own", "problem.label='<script>$x_$',b")
    page = (shell.folder / "sweep/report.html").read_text()
    assert "&lt;script&gt;$x_$" in page and "<script" not in page


@pytest.mark.parametrize("seed", range(20))
def test_the_tests_are_scipys(seed):
    random = np.random.default_rng(seed)
    first = 5 + random.standard_normal(8)
    second = first + random.uniform(0, 1.5) + random.uniform(0.1, 1) * random.standard_normal(8)
    paired, welch = stats.ttest_rel(second, first), stats.ttest_ind(second, first, equal_var=False)
    for other, test in ((score(second), paired), (score(second, seed=1), welch)):
        for count in (1, 5):
            assert score(first).is_clearly_below(other, count) == (test.statistic > 0 and test.pvalue < 0.05 / count)


def test_among_equal_settings_the_luckiest_is_seldom_clear_of_another():
    random, wrong = np.random.default_rng(0), 0
    for _ in range(200):
        truly_best, *others = (score(5 + random.standard_normal(6)) for _ in range(12))
        wrong += any(other.is_clearly_below(truly_best, len(others)) for other in others)
    assert wrong <= 10


def test_rounding_is_a_tie_and_an_interval_of_sizes_ends_at_zero():
    for low, high in ((1e-16, 3e-15), (0.3, 0.3 + 1e-15)):
        assert not Score({EXACT: low}).is_clearly_below(Score({EXACT: high}), 1)
    assert Score({EXACT: 1e-9}).is_clearly_below(Score({EXACT: 2e-9}), 1)
    assert score([-1, 0.1]).size[:2] == (0.55, 0) and score([-1, 0.1]).shown() == "0.55 [0, 6.3]"
