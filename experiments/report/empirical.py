"""The claims of the paper's Figures 2 to 4, and the smaller doubts about its experiments."""

import dataclasses

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from experiments.report import rules
from experiments.report.bounds import BOUNDS
from experiments.report.tables import Experiment
from experiments.report.theorems import Claim, bound_claim, number
from ropex.problems.traffic import LINK_ROUTE, equilibrium

THEORY, SCRIPTS, RANDOM_START = "each theory's steps", "the scripts' steps", "the scripts' steps, random start"


def fall(curve: pd.DataFrame, measure: str) -> float:
    """The factor by which a curve falls over its last three decades."""
    earlier = curve[curve["iteration"] >= curve["iteration"].max() / 1000].iloc[0]
    return float(abs(earlier[measure]) / abs(curve[measure].iloc[-1]))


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
        "R-OpEx converges on the traffic problem", "Figure 2", text + ".", "falls", rules.falls(factors.values())
    )
    runs = [(run, experiment.curve(run)) for experiment in (figure2, *others) for _, run in experiment.runs.iterrows()]
    pairs = [(fall(curve, "average_change"), fall(curve, "distance")) for _, curve in runs]
    at = int(np.argmax([proxy / true for proxy, true in pairs]))
    proxy, true = pairs[at]
    text = f"In the run `{runs[at][0]['name']}` it falls {number(proxy)}×, and the distance to x* {true:.2f}×."
    return [
        converges,
        Claim("‖x̄_{k+1} − x̄_k‖ measures suboptimality", "Figures 2 and 3", text, "tracks", rules.tracks(pairs)),
    ]


def _figure3_claim(figure3: Experiment, steps: str) -> Claim:
    runs = figure3_runs(figure3)
    ours, theirs = (
        runs[(runs["steps"] == steps) & (runs["method"] == m)].set_index("problem.n_a") for m in ("ropex", "ir_eg")
    )
    measures = ("phi", "average_change")
    pairs = [(rules.mean([ours.loc[n_a, m]]), rules.mean([theirs.loc[n_a, m]])) for n_a in ours.index for m in measures]
    ratios = {m: ours[m] / theirs[m] for m in (*measures, "distance")}
    text = "R-OpEx over IR-EG, across n_a: " + ", ".join(
        f"`{m}` {number(r.min())} to {number(r.max())}" for m, r in ratios.items()
    )
    return Claim(f"R-OpEx has lower gaps than IR-EG, with {steps}", "Figure 3", text + ".", "lower", rules.lower(pairs))


def _figure4_claim(figure4: Experiment, scripts: bool) -> Claim:
    runs = figure4.runs[figure4.runs["constants.D_X"].notna() == scripts].set_index("policy")
    strong, plain = (figure4.samples(runs.loc[policy]) for policy in ("strongly_monotone", "monotone"))
    pairs = {m: (rules.mean(strong[m]), rules.mean(plain[m])) for m in ("objective_excess", "saddle_residual")}
    text = "; ".join(f"`{m}` {a.value:.2g} against {b.value:.2g}" for m, (a, b) in pairs.items()) + "."
    whose = "the scripts'" if scripts else "the theory's"
    claim = f"The strongly monotone policy is more accurate on the game, with {whose} constants"
    return Claim(claim, "Figure 4", text, "lower", rules.lower(pairs.values()))


def claims(figure2: Experiment, figure3: Experiment, figure4: Experiment, sweep: Experiment) -> list[Claim]:
    return [
        *_figure2_claims(figure2, [sweep]),
        *(_figure3_claim(figure3, steps) for steps in (THEORY, SCRIPTS, RANDOM_START)),
        *(_figure4_claim(figure4, scripts) for scripts in (False, True)),
    ]


def _freedom_of_route_flows() -> float:
    """How far a route flow can move with the link flows fixed, which strictly rising costs make unique."""
    flows = equilibrium(1)[:6]
    ends = [
        linprog(sign * axis, A_eq=LINK_ROUTE, b_eq=LINK_ROUTE @ flows).fun for axis in np.eye(6) for sign in (1, -1)
    ]
    return float(np.abs(np.add(ends[::2], ends[1::2])).max())


def doubts(
    found: list[Claim], figure2: Experiment, figure3: Experiment, rates: Experiment
) -> list[tuple[str, str, str]]:
    """Each doubt, what was measured, and whether that confirms it."""

    def outcome(confirmed: bool) -> str:
        return "confirmed" if confirmed else "not confirmed"

    def verdict(where: str = "", claim: str = "") -> str:
        return next(c.verdict for c in found if where in c.where and c.claim.endswith(claim))

    theory, scripts, proxy = verdict(claim=THEORY), verdict(claim=SCRIPTS), verdict(claim="suboptimality")
    game = dataclasses.replace(rates, runs=rates.runs[rates.runs["problem"] == "game"])
    on_game = bound_claim(game, next(bound for bound in BOUNDS if bound.label == "(46)")).verdict
    freedom = _freedom_of_route_flows()
    by_size = ", ".join(f"{number(run.phi)} at K = {run.iterations:,}" for run in figure2.runs.itertuples())
    runs = rates.runs[rates.runs["policy"].isin(["monotone", "sharp"])]
    size = runs["step_size"] * (runs["L_F"] ** 2 + (runs["eta"] * runs["L_H"]) ** 2)
    printed, needed = int((size * runs["eta"] > 1 / 50).sum()), int((size * runs["step_size"] > 1 / 50).sum())
    scripted = figure3_runs(figure3).query("method == 'ropex' and steps == @SCRIPTS")
    gain = scripted["phi"] / scripted["phi_last"]
    return [
        (
            "The strongly monotone bound (46) fails with noise.",
            f"It is {verdict('(46)')}.",
            outcome(verdict("(46)") == rules.CONTRADICTED),
        ),
        (
            "The game cannot show that, since the projection removes the noise at its corner solution.",
            f"On the game alone, (46) is {on_game}.",
            outcome(on_game == rules.SUPPORTED),
        ),
        (
            "(47) fails too, on a problem that is not sharp.",
            f"It is {verdict('(47)')}.",
            outcome(verdict("(47)") == rules.CONTRADICTED),
        ),
        (
            "Figure 3 depends on the step size.",
            f"It is {theory} with {THEORY}, and {scripts} with {SCRIPTS}.",
            outcome(theory != scripts),
        ),
        (
            "‖x̄_{k+1} − x̄_k‖ does not measure optimality.",
            f"That it does is {proxy}.",
            outcome(proxy == rules.CONTRADICTED),
        ),
        (
            "The traffic example selects nothing.",
            f"At the equilibrium's link flows, a linear program can move a route flow by {round(freedom, 6):g}.",
            outcome(freedom < 1e-6),
        ),
        (
            "It matters that Figure 2's caption and text give different K.",
            f"The final φ is {by_size}.",
            outcome(figure2.runs["phi"].max() > 2 * figure2.runs["phi"].min()),
        ),
        (
            "The third condition of (24a) has η_k in place of γ_{k−1}.",
            f"As printed it fails in {printed} of {len(runs)} runs of the paper's policies, and with γ in {needed}.",
            outcome(printed > 0 and needed == 0),
        ),
        (
            "The last iterate can be far better than the average.",
            f"In Figure 3 with {SCRIPTS}, its φ is {number(gain.min())} to {number(gain.max())} times smaller.",
            outcome(gain.max() > 10),
        ),
    ]
