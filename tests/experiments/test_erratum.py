"""What docs/erratum.md asks its readers to check by hand, and the search for a counterexample to its own bounds."""

import re
import shlex
from fractions import Fraction

import numpy as np
import pytest
from helpers import ROOT
from scipy import stats

import ropex
from experiments.bounds.printed import BOUNDS, FEASIBILITY, OPTIMALITY
from experiments.bounds.proved import PROVED, REPAIRED, WEIGHTED
from experiments.search.problems import GENES, decode
from experiments.search.run import search

PRINTED = {bound.label: bound for bound in BOUNDS}


def exact_answer(F, H, start, K, eta, gamma, lower):
    """Algorithm 1 with τ_k = k + 1, in fractions."""
    x, before, total = start, None, start
    for k in range(1, K):
        G = F(x) + eta * H(x)
        x, before = min(max(x - gamma * (G + Fraction(k, k + 1) * (0 if k == 1 else G - before)), lower), 1), G
        total += (k + 1) * x
    assert 1 / (2 * gamma * eta) <= K
    return total / (K * (K + 1) // 2)


def printed(label, problem, policy, K):
    solution = ropex.solve(problem, policy=policy, iterations=K, checkpoints=1)
    assert solution.warnings == []
    run = dict.fromkeys(("alpha", "B_H", "C_H"), np.nan) | problem.constants.known() | solution.details
    return PRINTED[label].value(run), solution


def line(inner, outer, lower, start, **constants):
    return ropex.Problem(
        inner, outer, ropex.Box([lower], [1]), start=[float(start)], constants=ropex.Constants(**constants)
    )


@pytest.mark.parametrize(
    ("label", "policy", "K", "eta", "gap", "bound"),
    [
        ("(47)", "strongly_monotone", 256, Fraction(1, 4), Fraction(1, 100), Fraction(69, 16384)),
        ("(80)", "smooth_strongly_monotone", 1024, Fraction(1, 32), Fraction(1, 4356), Fraction(289, 2**21)),
    ],
)
def test_the_feasibility_bounds_fail_in_exact_fractions(label, policy, K, eta, gap, bound):
    start = eta / (1 + eta)
    answer = exact_answer(lambda x: x, lambda x: x - 1, start, K, eta, 1 / (8 * (1 + eta)), -1)
    assert answer**2 / 4 == gap > bound == 16 * (1 + eta) / K**2 + 4 * eta / K
    value, solution = printed(label, line(ropex.Affine(1.0, [0]), ropex.Affine(1.0, [-1]), -1, start, C_H=2), policy, K)
    assert (value, solution.metrics[FEASIBILITY]) == pytest.approx((float(bound), float(gap)))


@pytest.mark.slow
def test_the_pages_command(shell):
    (command,) = re.findall(r"^ropex (.*)$", (ROOT / "docs/erratum.md").read_text("utf-8"), re.MULTILINE)
    assert re.search(r"feasibility_gap +0\.01 ", shell.run(*shlex.split(command), "hydra.run.dir=run"))
    assert shell.result("run")["warnings"] == []


def test_the_lower_bound_fails():
    half = Fraction(1, 2)
    assert exact_answer(lambda _: Fraction(1, 8), lambda x: x - 1, half, 256, half / 2, half, 0) == half
    problem = line(ropex.Affine(0.0, [1 / 8]), ropex.Affine(1.0, [-1]), 0, half, alpha=1 / 8, B_H=1, C_H=1)
    value, solution = printed("(48)", problem, "strongly_monotone", 256)
    assert solution.metrics[OPTIMALITY] == pytest.approx(-0.5)
    assert value > -0.01


@pytest.mark.parametrize("K", [10**5, 10**6])
def test_the_optimality_bounds_are_below_what_any_estimate_of_a_mean_can_reach(K):
    assert stats.norm.cdf(-1) / 4 > 0.158 / 4 > 1 / 26
    problem = line(ropex.Affine(0.0, [0]), ropex.GaussianNoise(ropex.Affine(1.0, [0]), 1.0), -1, 0)
    for label in ("(46)", "(79)"):
        assert printed(label, problem, PRINTED[label].policy, K)[0] < 11 * K**-1.5 + 16 / K**2 < 1 / (26 * K)


def test_the_monotone_bound_lacks_the_term_of_the_start():
    problem = line(ropex.Affine(0.0, [1e4]), ropex.Affine(1.0, [0]), 0, 1, C_H=1)
    value, solution = printed("(12)", problem, "monotone", 100)
    assert solution.metrics[FEASIBILITY] == pytest.approx(100)
    assert value < 1


def test_the_proved_bounds_against_values_worked_by_hand():
    run = dict.fromkeys(("D_X", "mu_H", "sigma_F", "M_H", "C_H", "B_H", "alpha"), 1) | {"sigma_H": 0, "M_F": 0}
    run |= {"iterations": 4, "eta": 0.5, "step_size": 0.1, "shift": 3}
    run |= {f"{OPTIMALITY}_start": 6, f"{FEASIBILITY}_start": 12, "inner_distance_start": 1}
    values = {(bound.label, bound.policy): bound.value(run) for bound in PROVED}
    paper, repaired = 5 + 12.5 + 0.625 + 1.5, (12 + 100) / 18
    assert [values[label, WEIGHTED[2]] for label in ("(A)", "(B)", "(C)")] == pytest.approx(
        [2 * paper + 0.6, paper + 2.2, 2 * paper + 0.1]
    )
    assert [values[label, REPAIRED] for label in ("(A)", "(B)", "(D)")] == pytest.approx(
        [2 * repaired + 1, repaired + 3, -repaired - 3]
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", [REPAIRED, *WEIGHTED])
def test_a_short_search_breaks_a_printed_bound_and_no_proved_one(policy):
    broken = {row["label"] for row in search(policy, 150, 30, seed=7) if row["low"] > 1}
    assert broken <= set(PRINTED)
    assert broken or policy == REPAIRED


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_the_gaps_and_constants_of_the_searchs_problems_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    problem = decode(rng.random(GENES), sharp=seed % 5 == 0)
    box, c, F, H = problem.domain, problem.constants, problem.inner.expected, problem.outer.expected
    x, y = rng.uniform(box.lower, box.upper), np.zeros(box.size)

    def best(operator, allowed):
        """Both gaps are sums over the variables, since the rotation's part is linear."""
        total = []
        for i in range(box.size):
            values = np.r_[np.linspace(box.lower[i], box.upper[i], 20001), 0, 1e-12, -1e-12]
            points = np.where(np.arange(box.size) == i, values[:, None], y)
            at = (operator(points) * (x - points)).sum(axis=1) - operator(y) @ (x - y)
            total.append(at[allowed(points, i)].max())
        return sum(total) + operator(y) @ (x - y)

    gaps = {name: measure(x[None])[0] for name, measure in problem.reference.measures.items()}
    assert gaps[FEASIBILITY] == pytest.approx(best(F, lambda points, i: slice(None)), rel=1e-4, abs=1e-6)
    a, b = rng.uniform(box.lower, box.upper, (2, 200, box.size))
    for operator, slope, jump in ((F, c.L_F, c.M_F), (H, c.L_H, c.M_H)):
        assert (
            np.linalg.norm(operator(a) - operator(b), axis=1)
            <= (slope * np.linalg.norm(a - b, axis=1) + jump) * (1 + 1e-9)
        ).all()
    assert np.linalg.norm(H(a), axis=1).max() <= c.C_H
    if not (c.M_F or c.M_H):
        plain = ropex.Problem(*(ropex.Affine((op(np.eye(box.size)) - op(y)).T, op(y)) for op in (F, H)), box, start=x)
        measured = ropex.solve(plain, "ropex", iterations=1).metrics
        assert gaps[OPTIMALITY] == pytest.approx(measured[OPTIMALITY], rel=1e-5, abs=1e-7)
