"""The ranking's problems against outside answers, its oracles, its arithmetic, and users' files of entrants."""

import numpy as np
import pandas as pd
import pytest
from helpers import relative_error, solve_qp
from scipy import integrate

import ropex
from experiments import enter
from experiments.data import games
from experiments.ranking import entrants, problems
from experiments.ranking.run import race
from experiments.report import ranking
from ropex.api import BASELINES
from ropex.driver.method import Request


@pytest.mark.slow
@pytest.mark.parametrize("instance", [one for one in problems.INSTANCES if not one.noisy], ids=lambda one: one.problem)
def test_the_truth_against_an_answer_that_ropex_had_no_part_in(instance):
    problem, truth = instance.build()
    F, H, size = problem.inner.expected, problem.outer, len(truth)
    if instance.family == "Zero-sum games":
        payoff = games.GAMES[instance.problem]()
        answer = np.concatenate([games.best_strategy(side, False) for side in (payoff, -payoff.T)])
    elif instance.family == "Shared constraints":
        answer = [21.145, 16.028, 2.726]  # as published
    elif instance.family == "Classification":
        answer = solve_qp(np.eye(size), np.zeros(size), inequalities=(F.matrix, F.target))
    elif instance.family == "Sparse regression":
        parts = solve_qp(np.zeros((2 * size,) * 2), np.ones(2 * size), (np.c_[F.matrix, -F.matrix], F.target), lower=0)
        answer = parts[:size] - parts[size:]
    elif instance.family == "Regression":
        fitted = F.matrix @ np.linalg.lstsq(F.matrix, F.target, rcond=1e-10)[0]
        answer = solve_qp((H(np.eye(size)) - H.offset).T, H.offset, (F.matrix, fitted))
    else:
        kernel, solution, (low, high, *ends) = problems.EQUATIONS[instance.problem]
        sides = [
            integrate.quad(lambda t, s=s: kernel(s, t) * solution(t), *ends)[0]
            for s in low + (high - low) * (np.arange(size) + 0.5) / size
        ]
        assert relative_error(F.matrix @ truth, sides) < 1e-3
        return
    assert relative_error(truth, answer) < 3e-5


@pytest.mark.parametrize("name", ["iris, one-hot", "wine", "Kuhn poker", "Baart"])
def test_samples_are_unbiased(name):
    problem, _ = next(one for one in problems.INSTANCES if one.noisy and one.problem == name).build()
    x = problem.domain.project(np.random.default_rng(0).normal(0, 0.2, problem.domain.size))
    samples = problem.inner(np.tile(x, (20_000, 1)))
    assert samples.std(axis=0).max() > 0
    assert (
        np.abs(samples.mean(axis=0) - problem.inner.expected(x)) <= 5 * samples.std(axis=0) / 20_000**0.5 + 1e-12
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("instance", problems.FURTHER, ids=lambda one: one.problem)
def test_a_further_problem_has_unbiased_samples_and_a_truth_that_meets_the_conditions(instance):
    problem, truth = instance.build()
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


def test_the_field_has_every_method_and_factors_multiply_what_a_method_derives():
    field = {one.name: one for one in entrants.read(entrants.FIELD)}
    assert {kind.name for kind in BASELINES} | {"adaptive", "ropex repaired"} <= set(field)
    assert field["bi_sg"].settings(noisy=True)[0] == {}
    made = field["bi_sg"].method(
        {"step_size_times": 0.1, "exponent": 0.6}, ropex.valley().with_constants(L_F=4), Request(9)
    )
    assert made == ropex.BiSG(step_size=0.025, exponent=0.6)


def test_profiles_and_means_against_values_worked_by_hand():
    results = {("a", "p"): [1e-2, 1e-4], ("b", "p"): [1e-3], ("a", "q"): [np.inf, 1e-9], ("b", "q"): [0.1]}
    rows = [
        {"noisy": False, "family": "f", "problem": problem, "method": method, "error": error, "warnings": np.nan}
        for (method, problem), errors in results.items()
        for error in errors
    ]
    scores = ranking.errors(pd.DataFrame(rows))
    assert ranking.ratios(scores, "default").tolist() == pytest.approx([10, 1, np.inf, 1])
    assert ranking.ratios(scores, "best").tolist() == pytest.approx([1, 10, 1, 1e5])
    np.testing.assert_allclose(ranking.typical(scores, ["method"]), [[0.1, 1e-5], [0.01, 0.01]])


@pytest.mark.slow
def test_an_entrants_error_is_that_of_a_plain_solve(tmp_path):
    (tmp_path / "own.yaml").write_text("mine: {_target_: ropex.IREG, eta_scale: 0.5}", encoding="utf-16")
    row = race(tmp_path / "own.yaml", "quick")[0]
    problem, truth = problems.Instance(row["family"], row["problem"], False).build()
    x = ropex.solve(problem, ropex.IREG(0.5), max_evaluations=row["budget"], gaps="none").x
    assert row["error"] == pytest.approx(np.linalg.norm(x - truth) / np.linalg.norm(problem.start - truth))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mine: {_target_: nowhere.Method}", "mine._target_: cannot be loaded"),
        ("mine: {_target_: ropex.IREG, grid: {eta_scael: [1]}}", "Did you mean eta_scale"),
        ("mine: {_target_: ropex.IREG, grid: {eta_scale: 1}}", "list of values"),
        ("mine: {eta_scale: 1}", "needs a _target_"),
        ("mine: {_target_: }", "needs a _target_"),
        ("ir_eg: {_target_: ropex.IREG}", "the field has ir_eg already"),
        ("mine: {_target_: ropex.IREG}\nmine: {}", "duplicate key"),
        ("mine: [", "line 1|line 2"),
        ("", "must map"),
    ],
)
def test_a_slip_in_a_file_of_entrants_is_named(tmp_path, text, message):
    (tmp_path / "own.yaml").write_text(text)
    with pytest.raises(SystemExit, match=message):
        enter.main(str(tmp_path / "own.yaml"), "quick")
