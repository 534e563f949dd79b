"""The claims of the paper's Figures 2 to 4, and some facts about its experiments."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from experiments import rules
from experiments.report.tables import Experiment
from experiments.report.theorems import Claim, number
from ropex.problems.traffic import LINK_ROUTE, equilibrium

THEORY, SCRIPTS, RANDOM_START = "each theory's steps", "the scripts' steps", "the scripts' steps, random start"


def fall(curve: pd.DataFrame, measure: str) -> float:
    """The factor by which a curve falls over its last three decades."""
    earlier = curve[curve["iteration"] >= curve["iteration"].max() / 1000].iloc[0]
    return float(abs(earlier[measure]) / abs(curve[measure].iloc[-1]))


def span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(number, (values.min(), values.max()))))


def longest(experiment: Experiment) -> pd.Series:
    return experiment.runs.loc[experiment.runs["iterations"].idxmax()]


def figure3_runs(figure3: Experiment) -> pd.DataFrame:
    runs = figure3.runs
    given = runs["policy.step_size"].notna() | runs["method.step_size"].notna()
    return runs.assign(steps=np.where(runs["problem.start"].notna(), RANDOM_START, np.where(given, SCRIPTS, THEORY)))


def _figure2_claims(figure2: Experiment, others: list[Experiment]) -> list[Claim]:
    curve = figure2.curve(longest(figure2))
    factors = {name: fall(curve, name) for name in ("average_change", "phi", "optimality_gap", "feasibility_gap")}
    text = "Falls over the last three decades: " + ", ".join(f"`{name}` {number(f)}×" for name, f in factors.items())
    converges = Claim(
        "R-OpEx converges on the traffic problem",
        "Figure 2",
        f"each measure falls {number(min(factors.values()))}× or more",
        "falls",
        rules.falls(factors.values()),
        text + ".",
    )
    runs = [(run, experiment.curve(run)) for experiment in (figure2, *others) for _, run in experiment.runs.iterrows()]
    pairs = [(fall(curve, "average_change"), fall(curve, "distance")) for _, curve in runs]
    at = int(np.argmax([proxy / true for proxy, true in pairs]))
    proxy, true = pairs[at]
    text = f"In the run `{runs[at][0]['name']}` it falls {number(proxy)}×, and the distance to x* {true:.2f}×."
    return [
        converges,
        Claim(
            "‖x̄_{k+1} − x̄_k‖ measures suboptimality",
            "Figure 2",
            f"it falls {number(proxy)}× while the error falls {number(true)}×",
            "tracks",
            rules.tracks(pairs),
            text,
        ),
    ]


def _figure3_claim(figure3: Experiment, steps: str) -> Claim:
    runs = figure3_runs(figure3)
    ours, theirs = (
        runs[(runs["steps"] == steps) & (runs["method"] == m)].set_index("problem.n_a") for m in ("ropex", "ir_eg")
    )
    measures = ("phi", "average_change")
    pairs = [(rules.mean([ours.loc[n_a, m]]), rules.mean([theirs.loc[n_a, m]])) for n_a in ours.index for m in measures]
    ratios = {m: ours[m] / theirs[m] for m in (*measures, "distance")}
    text = "R-OpEx over IR-EG, across n_a: " + ", ".join(f"`{m}` {span(r)}" for m, r in ratios.items())
    short = f"φ is {span(ratios['phi'])} times IR-EG's"
    return Claim(f"R-OpEx beats IR-EG, with {steps}", "Figure 3", short, "lower", rules.lower(pairs), text + ".")


def _figure4_claim(figure4: Experiment, scripts: bool) -> Claim:
    runs = figure4.runs[figure4.runs["constants.D_X"].notna() == scripts].set_index("policy")
    strong, plain = (figure4.samples(runs.loc[policy]) for policy in ("strongly_monotone", "monotone"))
    pairs = {m: (rules.mean(strong[m]), rules.mean(plain[m])) for m in ("objective_excess", "saddle_residual")}
    text = "; ".join(f"`{m}` {a.value:.2g} against {b.value:.2g}" for m, (a, b) in pairs.items()) + "."
    whose = "the scripts'" if scripts else "the theory's"
    claim, (own, other) = f"`strongly_monotone` beats `monotone`, with {whose} constants", pairs["objective_excess"]
    short = f"ψ − ψ* is {own.value:.2g} against {other.value:.2g}"
    return Claim(claim, "Figure 4", short, "lower", rules.lower(pairs.values()), text)


def claims(figure2: Experiment, figure3: Experiment, figure4: Experiment, sweep: Experiment) -> list[Claim]:
    return [
        *_figure2_claims(figure2, [sweep]),
        *(_figure3_claim(figure3, steps) for steps in (THEORY, SCRIPTS, RANDOM_START)),
        *(_figure4_claim(figure4, scripts) for scripts in (False, True)),
    ]


def freedom_of_route_flows() -> float:
    """How far a route flow can move with the link flows fixed, which strictly rising costs make unique."""
    flows = equilibrium(1)[:6]
    ends = [
        linprog(sign * axis, A_eq=LINK_ROUTE, b_eq=LINK_ROUTE @ flows).fun for axis in np.eye(6) for sign in (1, -1)
    ]
    return float(np.abs(np.add(ends[::2], ends[1::2])).max())


def facts(figure2: Experiment, figure3: Experiment) -> dict[str, str]:
    scripted = figure3_runs(figure3).query("method == 'ropex' and steps == @SCRIPTS")
    return {
        "freedom": f"{round(freedom_of_route_flows(), 6):g}",
        "figure2_size": "K = {iterations:,} and {replications} replications".format(**longest(figure2)),
        "figure2_phi": " and ".join(
            f"{number(run.phi)} at K = {run.iterations:,}" for run in figure2.runs.itertuples()
        ),
        "figure3_last": span(scripted["phi"] / scripted["phi_last"]),
    }
