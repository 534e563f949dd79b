"""The theorems and the choice of exponent, against the `rates` and `eta_exponent` experiments."""

import math
from typing import NamedTuple

import pandas as pd

from experiments.report import rules
from experiments.report.bounds import BOUNDS, DISTANCE, FEASIBILITY, OPTIMALITY, Bound
from experiments.report.tables import Experiment

# Definition 3 as printed. `nonsmooth` is sharp only if F(x*) may be any subgradient.
SHARP = ("game", "probe", "ramp")
WORDS = {OPTIMALITY: "optimality gap", FEASIBILITY: "feasibility gap", DISTANCE: "distance from X_F*"}


class Claim(NamedTuple):
    claim: str
    where: str
    measured: str
    rule: str
    verdict: str


def comparisons(rates: Experiment, bound: Bound) -> pd.DataFrame:
    """A row for each run that the bound covers: the mean with its interval, and the bound."""
    runs = rates.runs[(rates.runs["policy"] == bound.policy) & (rates.runs["warnings"] == 0)]
    if bound.lower:
        runs = runs[runs["problem"].isin(SHARP) & (runs["B_H"] > 0)]
    rows = [
        (run["variant"], run["iterations"], *rules.mean(rates.samples(run)[bound.measure]), bound.value(run))
        for _, run in runs.iterrows()
    ]
    return pd.DataFrame(rows, columns=["problem", "K", "value", "low", "high", "bound"])


def _verdict(table: pd.DataFrame, bound: Bound) -> str:
    cases = ((rules.Interval(row.value, row.low, row.high), row.bound) for row in table.itertuples())
    return rules.bound(cases, bound.lower)


def bound_claim(rates: Experiment, bound: Bound) -> Claim:
    table = comparisons(rates, bound)
    verdict, text = _verdict(table, bound), "No run."
    if verdict == rules.CONTRADICTED:
        failing = [part for _, part in table.groupby("problem", sort=False) if _verdict(part, bound) == verdict]
        text = " ".join(
            f"On {part['problem'].iloc[0]} the mean reaches {number((part['value'] / part['bound']).max())} times the "
            f"bound: its slope is {rules.slope(part['K'], part['value'])}, and the bound's "
            f"{rules.slope(part['K'], part['bound']).value:.2f}."
            for part in failing
        )
    elif len(table):
        nearest = (table["value"] / table["bound"]).max()
        reach = (
            f"The mean is at most {number(nearest)} times the bound" if nearest > 0 else "The mean is never negative"
        )
        text = f"{reach}, in {len(table)} runs on {', '.join(table['problem'].unique())}."
    side = "Lower" if bound.lower else "Upper"
    claim = f"{side} bound on the {WORDS[bound.measure]}, `{bound.policy}`"
    return Claim(claim, f"{bound.claim} {bound.label}", text, "bound", verdict)


def number(value: float) -> str:
    """Two significant digits."""
    if not math.isfinite(value):
        return "no"
    return f"{float(f'{value:.2g}'):,.0f}" if 10 <= abs(value) < 1e6 else f"{value:.2g}"


def _distance_claim(rates: Experiment) -> Claim:
    runs = rates.runs[rates.runs["warnings"] == 0]
    margins = []
    for _, run in runs.iterrows():
        slack = rates.samples(run)[OPTIMALITY] + run["B_H"] * rates.samples(run)[DISTANCE]
        # The inequality is claimed for each answer, so the range of the replications takes the interval's place.
        margins.append(rules.Interval(slack.mean(), slack.min(), slack.max()))
    negative = int((runs[OPTIMALITY] < 0).sum())
    text = (
        f"Checked in every replication of {len(runs)} runs. The mean optimality gap is negative in {negative} of them."
    )
    # The two sides can be equal, so allow for their rounding.
    verdict = rules.bound(((margin, -1e-15) for margin in margins), lower=True)
    return Claim(
        "The optimality gap is at least −B_H dist(x, X_F*)", "Theorem 1 (11), and its kin", text, "bound", verdict
    )


def slopes(runs: pd.DataFrame, keys: list[str], measure: str) -> dict[tuple[object, ...], rules.Interval]:
    return {key: rules.slope(part["iterations"], part[measure]) for key, part in runs.groupby(keys, sort=False)}


def _sharp_rate_claim(rates: Experiment) -> Claim:
    runs = rates.runs[rates.runs["policy"] == "sharp"]
    fitted = {f"{key[0]}": value for key, value in slopes(runs, ["variant"], OPTIMALITY).items()}
    text = "Slopes of the optimality gap: " + "; ".join(f"{name} {value}" for name, value in fitted.items()) + "."
    return Claim(
        "With η from the sharpness, the rate is K^−1/2", "Remark 2", text, "rate", rules.rate(fitted.values(), -0.5)
    )


def exponent_slopes(sweep: Experiment) -> pd.DataFrame:
    """For each problem and exponent, the slope of the gap that falls more slowly."""
    runs = sweep.runs[sweep.runs["policy.eta_exponent"] < 1]
    rows = [
        (*key, measure, *value)
        for measure in (OPTIMALITY, FEASIBILITY)
        for key, value in slopes(runs, ["problem", "policy.eta_exponent"], measure).items()
    ]
    table = pd.DataFrame(rows, columns=["problem", "exponent", "measure", "value", "low", "high"]).dropna()
    return table.loc[table.groupby(["problem", "exponent"])["value"].idxmax()]


def _exponent_claim(sweep: Experiment) -> Claim:
    table = exponent_slopes(sweep)
    worst = table.loc[table.groupby("exponent")["value"].idxmax()]
    scores = {row.exponent: rules.Interval(row.value, row.low, row.high) for row in worst.itertuples()}
    winners = table.loc[table.groupby("problem")["value"].idxmin()]
    text = "Worst slope by exponent: " + "; ".join(f"{a:g}: {score}" for a, score in scores.items())
    text += ". Best slope on each problem alone: " + ", ".join(
        f"{row.problem} {row.exponent:g}" for row in winners.itertuples()
    )
    return Claim("η = K^−1/4 is the best trade-off", "Section 4.2", text + ".", "best", rules.best(scores, 0.25))


def claims(rates: Experiment, sweep: Experiment) -> list[Claim]:
    found = [bound_claim(rates, bound) for bound in BOUNDS]
    return [*found[:2], _distance_claim(rates), *found[2:], _sharp_rate_claim(rates), _exponent_claim(sweep)]
