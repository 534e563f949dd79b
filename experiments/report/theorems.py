"""The theorems and the choice of exponent, against the `rates` and `eta_exponent` experiments."""

import ast
import math
from typing import NamedTuple

import pandas as pd

import ropex
from experiments import rules
from experiments.bounds.printed import BOUNDS, DISTANCE, FEASIBILITY, OPTIMALITY, Bound
from experiments.bounds.proved import Proved
from experiments.report.tables import Experiment

# Definition 3 as printed. `nonsmooth` is sharp only if F(x*) may be any subgradient.
SHARP = ("game", "probe", "ramp", "corner", "wall")
WORDS = {OPTIMALITY: "optimality gap", FEASIBILITY: "feasibility gap", DISTANCE: "distance from X_F*"}


class Claim(NamedTuple):
    claim: str
    where: str
    measured: str
    rule: str
    verdict: str
    detail: str = ""


def _at_start(run: pd.Series) -> dict[str, float]:
    """The measures of the run's first point, under `NAME_start`."""
    options = {key.removeprefix("problem."): value for key, value in run.dropna().items() if key.startswith("problem.")}
    problem = getattr(ropex, run["problem"])(**options | {"start": ast.literal_eval(options["start"])})
    return {f"{name}_start": problem.reference.measures[name](problem.start[None])[0] for name in WORDS}


def comparisons(rates: Experiment, bound: Bound | Proved) -> pd.DataFrame:
    """A row for each run that the bound covers: the mean with its interval, and the bound."""
    is_printed = isinstance(bound, Bound)  # The corrected bounds hold at every K.
    runs = rates.runs[(rates.runs["policy"] == bound.policy) & ((rates.runs["warnings"] == 0) | (not is_printed))]
    if bound.lower:  # A run whose gap is not negative is no test of a lower bound.
        runs = runs[runs["problem"].isin(SHARP) & (runs["B_H"] > 0) & (runs[OPTIMALITY] < 0)]
    rows = []
    for _, run in runs.iterrows():
        limit = bound.value(run if is_printed else dict(run) | _at_start(run))
        rows.append((run["variant"], run["iterations"], *rules.mean(rates.samples(run)[bound.measure]), limit))
    return pd.DataFrame(rows, columns=["problem", "K", "value", "low", "high", "bound"])


def worst_problem(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the problem on which the mean is the largest multiple of the bound."""
    return table[table["problem"] == table["problem"][(table["value"] / table["bound"]).idxmax()]]


def bound_claim(rates: Experiment, bound: Bound | Proved) -> Claim:
    table, text = comparisons(rates, bound), "no run tests it"
    cases = ((rules.Interval(row.value, row.low, row.high), row.bound) for row in table.itertuples())
    if len(table):
        share = number((table["value"] / table["bound"]).max())
        text = f"up to {share} times the bound, on {worst_problem(table)['problem'].iloc[0].split()[0]}"
    claim = f"{'Lower bound on the ' * bound.lower}{WORDS[bound.measure]}, `{bound.policy}`"
    where = f"{bound.claim} {bound.label}" if isinstance(bound, Bound) else bound.label
    return Claim(claim[0].upper() + claim[1:], where, text, "bound", rules.bound(cases, bound.lower))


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
    detail = f"Checked in every replication of {len(runs)} runs, of which {negative} have a negative mean gap."
    # The two sides can be equal, so allow for their rounding.
    verdict = rules.bound(((margin, -1e-15) for margin in margins), lower=True)
    text = f"{sum(margin.low < -1e-15 for margin in margins)} of {len(runs)} runs go below"
    return Claim("Optimality gap ≥ −B_H dist(x, X_F*)", "Theorem 1 (11)", text, "bound", verdict, detail)


def slopes(runs: pd.DataFrame, keys: list[str], measure: str) -> dict[tuple[object, ...], rules.Interval]:
    return {key: rules.slope(part["iterations"], part[measure]) for key, part in runs.groupby(keys, sort=False)}


def _sharp_rate_claim(rates: Experiment) -> Claim:
    runs = rates.runs[rates.runs["policy"] == "sharp"]
    fitted = {f"{key[0]}": value for key, value in slopes(runs, ["variant"], OPTIMALITY).items()}
    text = "Slopes of the optimality gap: " + "; ".join(f"{name} {value}" for name, value in fitted.items()) + "."
    worst = f"the worst slope is {max((fit.value for fit in fitted.values()), default=math.nan):.2f}"
    return Claim(
        "With η from the sharpness, the rate is K^−1/2",
        "Remark 2",
        worst,
        "rate",
        rules.rate(fitted.values(), -0.5),
        text,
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
    best = min(scores, key=lambda exponent: scores[exponent].value)
    short = f"{best:g} is best, with a worst slope of {scores[best].value:.2f}"
    return Claim("η = K^−1/4 is the best trade-off", "Section 4.2", short, "best", rules.best(scores, 0.25), text + ".")


def claims(rates: Experiment, sweep: Experiment) -> list[Claim]:
    found = [bound_claim(rates, bound) for bound in BOUNDS]
    return [*found[:2], _distance_claim(rates), *found[2:], _sharp_rate_claim(rates), _exponent_claim(sweep)]
