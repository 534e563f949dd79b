"""Write docs/reproduction.md and docs/ranking.md, their figures, and the counts of verdicts."""

import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from experiments import rules
from experiments.bounds.printed import BOUNDS
from experiments.locations import RESULTS
from experiments.markdown import table
from experiments.report import (
    bound_figures,
    corrections,
    empirical,
    examples,
    floor,
    headline,
    paper_figures,
    ranking,
    sweep_figures,
    theorems,
)
from experiments.report.canvas import FOLDER
from experiments.report.tables import Experiment, load
from ropex.runtime.cores import available_cores

REPORT, VERDICTS = Path("docs/reproduction.md"), Path("docs/verdicts.json")
RANKING, RANKING_FIGURES = Path("docs/ranking.md"), Path("docs/figures/ranking")
NOTES = {
    "rate_notes": ("Theorem 1", "Remark"),
    "exponent_notes": ("Section",),
    **{f"figure{number}_notes": (f"Figure {number}",) for number in (2, 3, 4)},
}


def _drawings(noise: pd.DataFrame) -> Iterator[Any]:
    """As jobs for joblib, the longest first."""
    yield delayed(bound_figures.draw)(load("rates"))
    for draw in (headline.selection, examples.draw, paper_figures.figure1):
        yield delayed(draw)()
    for name in ("figure2", "figure3", "figure4"):
        yield delayed(getattr(paper_figures, name))(load(name))
    for name in ("strong_monotonicity", "anytime"):
        yield delayed(sweep_figures.policies)(load(name), name)
    for name in ("eta_exponent", "batch_size", "congestion", "methods", "networks"):
        yield delayed(getattr(sweep_figures, name))(load(name))
    yield delayed(floor.draw)(noise)


def _rate_rows(rates: Experiment) -> Iterable[Sequence[str]]:
    for bound in BOUNDS:
        for problem, part in theorems.comparisons(rates, bound).groupby("problem", sort=False):
            last, fitted = part.iloc[-1], rules.slope(part["K"], part["value"])
            values = (
                f"{rules.slope(part['K'], part['bound']).value:.2f}",
                f"{last['value']:.2g}",
                f"{last['bound']:.2g}",
            )
            yield f"{bound.label} `{bound.policy}`", theorems.WORDS[bound.measure], problem, str(fitted), *values


def _pivot(runs: pd.DataFrame, rows: pd.Series, columns: str) -> str:
    """The final distance to x*."""
    values = runs.assign(row=rows).pivot_table("distance", "row", columns, sort=False)
    return table(["", *values.columns], [[f"`{name}`", *(f"{v:.2g}" for v in row)] for name, row in values.iterrows()])


def _findings(
    claims: Sequence[theorems.Claim], proved: Sequence[Sequence[str]], slopes: Sequence[Sequence[str]]
) -> str:
    bounds = [claim for claim in claims if claim.rule == "bound"]
    failed = [claim.where.split()[-1] for claim in bounds if claim.verdict == rules.CONTRADICTED]
    plain = [claim.verdict for claim in bounds if "strongly" not in claim.claim]
    figure3 = [claim.verdict for claim in claims if claim.where == "Figure 3"]
    at_corner = [row[2].split()[0] for row in slopes if row[1] == "corner"]
    proxy, is_single = next(c.verdict for c in claims if c.rule == "tracks"), empirical.freedom_of_route_flows() < 1e-6
    held = sum(rules.SUPPORTED in row[-1] for row in proved)
    lines = [
        f"Of the {len(plain)} bounds for monotone problems, {plain.count(rules.SUPPORTED)} are supported.",
        f"Of the {len(bounds) - len(plain)} for strongly monotone problems, these are contradicted: "
        f"{', '.join(failed)}. The [erratum](erratum.md) shows why.",
        f"Of its {len(proved)} corrected and new bounds, {held} are supported. With x\\* at a corner and η = K^−1/4, "
        f"the optimality gap has the slope {at_corner[0]} under the paper's policy, "
        f"and {at_corner[1]} under `repaired`.",
        f"That R-OpEx beats IR-EG is {figure3[1]} with the steps of the authors' scripts, and {figure3[0]} with each "
        "theory's own.",
        f"The traffic example has {'one equilibrium, so it selects nothing' if is_single else 'many equilibria'}. "
        f"That ‖x̄_{{k+1}} − x̄_k‖ measures optimality is {proxy}.",
    ]
    return "\n".join(f"- {line}" for line in lines)


def main(scale: str = "full") -> None:
    rates, sweep, methods, networks = map(load, ("rates", "eta_exponent", "methods", "networks"))
    figure2, figure3, figure4 = map(load, ("figure2", "figure3", "figure4"))
    claims = [*theorems.claims(rates, sweep), *empirical.claims(figure2, figure3, figure4, sweep)]
    verdicts = [claim.verdict for claim in claims]
    counts = {verdict: verdicts.count(verdict) for verdict in (rules.SUPPORTED, rules.CONTRADICTED, rules.INCONCLUSIVE)}
    cities = [
        [
            f"{r['problem.demand_scale']:g}",
            f"{r['r_opex_steps']:,}",
            r["polish_steps"],
            r["status"],
            f"{r['relative_gap']:.1e}",
            f"{r['route_entropy']:,.2f}",
        ]
        for _, r in networks.runs.iterrows()
    ]
    notice = "**This is the quick scale: its runs are too few and too short to judge by.**\n\n" * (scale == "quick")
    proved, slopes = list(corrections.bound_rows(rates)), list(corrections.rate_rows(rates))
    parts = {
        "notice": notice,
        "findings": _findings(claims, proved, slopes),
        "proved": table(["Bound", "Policy", "Share in `rates`", "Share in the search", "Verdict"], proved),
        "control": corrections.broken_by_search(),
        "repaired": table(
            ["Policy", "Problem", "Optimality", "Its bound", "Feasibility", "Its bound", "Verdict"], slopes
        ),
        **empirical.facts(figure2, figure3),
        "counts": ", ".join(f"{count} {'is' if count == 1 else 'are'} {verdict}" for verdict, count in counts.items()),
        "claims": table(
            ["Claim", "Where", "Measured", "Rule", "Verdict"],
            [[*claim[:4], f"**{claim.verdict}**"] for claim in claims],
        ),
        "rules": table(["Rule", "How it decides"], rules.RULES.items()),
        "rates": table(["Bound", "Measure", "Problem", "Slope", "Bound's slope", "Mean", "Bound"], _rate_rows(rates)),
        "rates_range": f"K from {rates.runs['iterations'].min():,} to {rates.runs['iterations'].max():,}",
        "rates_replications": rates.runs["replications"].max(),
        "rates_left_out": int((rates.runs["warnings"] > 0).sum()),
        "methods_budget": f"{methods.runs['oracle_calls_inner'].max():,.0f}",
        "methods": _pivot(methods.runs, sweep_figures.method_names(methods.runs), "problem"),
        "networks": table(
            ["Demand", "R-OpEx steps", "Polish steps", "Status", "Relative gap", "Route entropy"], cities
        ),
    }
    for name in ("strong_monotonicity", "anytime"):
        parts[name] = _pivot(load(name).runs, load(name).runs["schedule"], "problem")
    for name, places in NOTES.items():
        parts[name] = "\n".join(f"- {c.claim}. {c.detail}" for c in claims if c.detail and c.where.startswith(places))
    results, trials = (pd.read_csv(RESULTS / f"ranking/{name}.csv") for name in ("runs", "tuning"))
    noise = pd.read_csv(RESULTS / "noise/runs.csv")
    shutil.rmtree(FOLDER, ignore_errors=True)
    ranked = delayed(ranking.write)(results, trials, RANKING, RANKING_FIGURES, notice)
    Parallel(available_cores(), batch_size=1)([ranked, *_drawings(noise)])
    parts |= floor.parts(noise)
    template = Template(Path(__file__).with_name("template.md").read_text(encoding="utf-8"))
    REPORT.write_text(template.substitute(parts), encoding="utf-8", newline="\n")
    VERDICTS.write_text(json.dumps(counts, indent=2) + "\n", encoding="utf-8", newline="\n")
    print(f"{REPORT}: {parts['counts']}")
