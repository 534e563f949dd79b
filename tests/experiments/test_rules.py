"""Each verdict is reachable, on made-up data."""

import numpy as np
import pandas as pd
import pytest

import ropex
from experiments import rules
from experiments.bounds.printed import BOUNDS
from experiments.report import theorems
from experiments.report.tables import Experiment
from experiments.rules import CONTRADICTED, INCONCLUSIVE, SUPPORTED, Interval

SIZES = 10.0 ** np.arange(3, 8)


def around(value, half=0.0):
    return Interval(value, value - half, value + half)


def test_intervals_cover_the_truth():
    rng = np.random.default_rng(0)
    means = [rules.mean(rng.normal(3, 1, 20)) for _ in range(300)]
    slopes = [rules.slope(SIZES, SIZES**-0.5 * rng.lognormal(0, 0.2, 5)) for _ in range(300)]
    assert np.mean([m.low <= 3 <= m.high for m in means]) > 0.99
    assert 0.9 < np.mean([s.low <= -0.5 <= s.high for s in slopes]) < 0.99


@pytest.mark.parametrize(
    ("cases", "verdict"),
    [
        ([(around(1, 0.1), 2), (around(1e-9), 1e9)], SUPPORTED),
        ([(around(1, 0.1), 2), (around(3, 0.5), 2)], CONTRADICTED),
        ([(around(1, 0.1), 2), (around(2.1, 0.5), 2)], INCONCLUSIVE),
        ([], INCONCLUSIVE),
    ],
)
def test_bounds(cases, verdict):
    assert rules.bound(cases) == verdict
    assert rules.bound([(Interval(-m.value, -m.high, -m.low), -limit) for m, limit in cases], lower=True) == verdict


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (SIZES**-0.5, SUPPORTED),
        (1 / SIZES, SUPPORTED),
        (SIZES**-0.25, CONTRADICTED),
        ([1, 1e-3, 1, 1e-3, 0.01], INCONCLUSIVE),
        ([1, 0, 0, 0, 0], INCONCLUSIVE),
    ],
)
def test_rates(values, verdict):
    assert rules.rate([rules.slope(SIZES, values)], -0.5) == verdict


@pytest.mark.parametrize(("other", "verdict"), [(-0.1, SUPPORTED), (-0.4, CONTRADICTED), (-0.26, INCONCLUSIVE)])
def test_best_exponent(other, verdict):
    assert rules.best({0.25: around(-0.25, 0.02), 0.5: around(other, 0.02)}, 0.25) == verdict


@pytest.mark.parametrize(("second", "verdict"), [(2, SUPPORTED), (0.5, CONTRADICTED), (1.02, INCONCLUSIVE)])
def test_comparisons(second, verdict):
    assert rules.lower([(around(1), around(3)), (around(1), around(second))]) == verdict


@pytest.mark.parametrize(("factor", "verdict"), [(50, SUPPORTED), (0.9, CONTRADICTED), (4, INCONCLUSIVE)])
def test_falling_curves_and_proxies(factor, verdict):
    assert rules.falls([1000, factor]) == verdict
    assert rules.tracks([(1000, 500), (1000, factor), (2, 1)]) == verdict


def made_up_rates(share, warnings=0, label="(46)"):
    """Runs whose optimality gap is a share of a bound."""
    constants = vars(ropex.probe(pull=1).constants) | {"policy": "strongly_monotone", "warnings": warnings}
    runs = pd.DataFrame([{"run": i, "iterations": K, "eta": K**-0.25, **constants} for i, K in enumerate(SIZES)])
    bound = next(bound for bound in BOUNDS if bound.label == label)
    final = [
        {"run": r["run"], "optimality_gap": share * s * bound.value(r)}
        for _, r in runs.iterrows()
        for s in (0.9, 1, 1.1) * 4
    ]
    runs = runs.assign(optimality_gap=[share * bound.value(run) for _, run in runs.iterrows()])
    return Experiment(runs.assign(problem="probe", variant="probe"), pd.DataFrame(final), pd.DataFrame()), bound


@pytest.mark.parametrize(
    ("share", "warnings", "verdict"),
    [(1e-6, 0, SUPPORTED), (3, 0, CONTRADICTED), (1, 0, INCONCLUSIVE), (3, 1, INCONCLUSIVE)],
)
def test_a_theorems_verdict_follows_the_data(share, warnings, verdict):
    claim = theorems.bound_claim(*made_up_rates(share, warnings))
    assert claim.verdict == verdict
    assert claim.measured == ("no run tests it" if warnings else f"up to {share:g} times the bound, on probe")


@pytest.mark.parametrize(("share", "verdict"), [(-0.5, INCONCLUSIVE), (0.5, SUPPORTED), (3, CONTRADICTED)])
def test_a_lower_bound_is_judged_by_negative_gaps_alone(share, verdict):
    assert theorems.bound_claim(*made_up_rates(share, label="(48)")).verdict == verdict


def test_bounds_against_values_worked_by_hand():
    """With D_X = L_F = σ_F = C_H = α = B_H = 1, no other constants, and K = 16."""
    run = dict.fromkeys(("D_X", "L_F", "sigma_F", "C_H", "alpha", "B_H"), 1.0) | {"iterations": 16, "eta": 0.5}
    values = {b.label: b.value(run | dict.fromkeys(("L_H", "M_F", "M_H", "sigma_H"), 0.0)) for b in BOUNDS}
    r = 2**0.5
    assert values["(11)"] == pytest.approx(2 + r + 11 / (4 + 2 * r) + 10 / (64 + 32 * r))
    assert values["(12)"] == pytest.approx(1 + r / 2 + 11 / (8 + 4 * r) + 10 / (128 + 64 * r) + 1) == -values["(13)"]
    assert values["(46)"] == pytest.approx(1 / 8 + r / 16 + 11 / (64 + 32 * r) + 10 / (1024 + 512 * r))
    assert values["(73)"] == pytest.approx(4 + r / 2 + 11 / (32 + 4 * r) + 10 / (512 + 64 * r))
