"""The ranking's problems against outside answers, its oracles, its field and its arithmetic."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, relative_error, solve_qp
from scipy import integrate, special

import ropex
from experiments.data import games
from experiments.data.ranked import ranked
from experiments.report import ranking
from ropex.api import BASELINES
from ropex.native.workspace import Workspace
from ropex.problems.collections import COLLECTIONS, standard
from ropex.problems.collections.oracles import Loss
from ropex.problems.collections.streams import Logistic


@pytest.mark.slow
@pytest.mark.parametrize("title", COLLECTIONS["noiseless"])
def test_the_truth_against_an_answer_that_ropex_had_no_part_in(title):
    (problem, truth), (family, name) = ranked(title), title.split(": ")
    F, H, size = problem.inner.expected, problem.outer, len(truth)
    if family == "Zero-sum games":
        payoff = games.GAMES[name]()
        answer = np.concatenate([games.best_strategy(side, False) for side in (payoff, -payoff.T)])
    elif family == "Shared constraints":
        answer = [21.145, 16.028, 2.726]  # as published
    elif family == "Classification":
        answer = solve_qp(np.eye(size), np.zeros(size), inequalities=(F.matrix, F.target))
    elif family == "Sparse regression":
        parts = solve_qp(np.zeros((2 * size,) * 2), np.ones(2 * size), (np.c_[F.matrix, -F.matrix], F.target), lower=0)
        answer = parts[:size] - parts[size:]
    elif family == "Regression":
        fitted = F.matrix @ np.linalg.lstsq(F.matrix, F.target, rcond=1e-10)[0]
        answer = solve_qp((H(np.eye(size)) - H.offset).T, H.offset, (F.matrix, fitted))
    else:
        kernel, solution, (low, high, *ends) = standard.EQUATIONS[name]
        sides = [
            integrate.quad(lambda t, s=s: kernel(s, t) * solution(t), *ends)[0]
            for s in low + (high - low) * (np.arange(size) + 0.5) / size
        ]
        assert relative_error(F.matrix @ truth, sides) < 1e-3
        return
    assert relative_error(truth, answer) < 3e-5


@pytest.mark.parametrize(
    "name",
    ["Regression: iris, one-hot", "Classification: wine", "Zero-sum games: Kuhn poker", "Integral equations: Baart"],
)
def test_samples_are_unbiased(name):
    problem, _ = ranked(f"{name} (noisy)")
    x = problem.domain.project(np.random.default_rng(0).normal(0, 0.2, problem.domain.size))
    samples = problem.inner(np.tile(x, (20_000, 1)))
    assert samples.std(axis=0).max() > 0
    assert (
        np.abs(samples.mean(axis=0) - problem.inner.expected(x)) <= 5 * samples.std(axis=0) / 20_000**0.5 + 1e-12
    ).all()


@pytest.mark.parametrize("count", [1, 3, 4, 7, 9])
def test_the_losses_give_the_mean_gradient_of_any_number_of_rows(count):
    random = np.random.default_rng(count)
    A, b, x = random.standard_normal((9, 5)), random.random(9), random.standard_normal(5)
    rows, out = random.permutation(9)[:count], np.empty(5)
    for loss, slopes in (
        (Loss(A, b, 2), A @ x - b),
        (Loss(A, b, 2, hinged=True), np.maximum(A @ x - b, 0)),
        (Logistic(A, b, 2), special.expit(A @ x) - b),
    ):
        loss.bind_rows(Workspace(), rows).apply(x, out)
        np.testing.assert_allclose(out, slopes[rows] @ A[rows] / count, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("name", COLLECTIONS["further"])
def test_a_further_problem_has_unbiased_samples_and_a_truth_that_meets_the_conditions(name):
    problem, truth = ranked(name)
    size, F, H = len(truth), problem.inner.expected, problem.outer.expected
    for operator in (problem.inner, problem.outer):
        samples = operator(np.tile(problem.start, (4000, 1)))
        error = np.abs(samples.mean(axis=0) - operator.expected(problem.start))
        assert (error <= 6 * samples.std(axis=0) / 4000**0.5 + 1e-10).all()
    np.testing.assert_allclose(problem.domain.project(truth - F(truth)), truth, atol=1e-9)
    if isinstance(problem.domain, ropex.Reals):  # H is a combination of the rows that F has.
        rows = F(truth + np.random.default_rng(0).standard_normal((min(2 * size, 300), size)))
        multipliers = np.linalg.lstsq(rows.T, H(truth), rcond=1e-9)[0]
        np.testing.assert_allclose(multipliers @ rows, H(truth), atol=1e-7)


def test_the_field_has_every_baseline():
    assert {kind.name for kind in BASELINES} < set(
        yaml.safe_load((ROOT / "experiments/ranking.yaml").read_text())["methods"]
    )


def test_profiles_and_means_against_values_worked_by_hand():
    errors = {
        ("a", "f: p"): [(0.005, 1e-4), (0.015, 1e-4)],
        ("b", "f: p"): [(1e-3, 1e-3)],
        ("a", "f: q"): [(np.nan, 1e-9), (1e-3, 1e-9)],
        ("b", "f: q"): [(0.1, 0.1)],
    }
    rows = [
        {"problem": problem, "method": method, "default_relative_error": default, "relative_error": tuned}
        | dict.fromkeys(("default_status", "default_warnings", "default_solver", "at_edge"))
        for (method, problem), replications in errors.items()
        for default, tuned in replications
    ]
    scores = ranking.errors(ranking.pairs(pd.DataFrame(rows)))
    assert ranking.ratios(scores, "default").tolist() == pytest.approx([10, 1, np.inf, 1])
    assert ranking.ratios(scores, "tuned").tolist() == pytest.approx([1, 10, 1, 1e5])
    np.testing.assert_allclose(ranking.typical(scores, ["method"]), [[0.1, 1e-5], [0.01, 0.01]])
