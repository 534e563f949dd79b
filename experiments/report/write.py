"""Write docs/reproduction.md, its figures, and the counts of verdicts."""

import json
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template

import pandas as pd

from experiments.markdown import table
from experiments.report import empirical, paper_figures, rules, sweep_figures, theorems
from experiments.report.bounds import BOUNDS
from experiments.report.canvas import FOLDER
from experiments.report.tables import Experiment, load

REPORT, VERDICTS = Path("docs/reproduction.md"), Path("docs/verdicts.json")


def _figures() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    paper_figures.figure1()
    for name in ("figure2", "figure3", "figure4"):
        getattr(paper_figures, name)(load(name))
    for name in ("rates", "eta_exponent", "batch_size", "congestion", "methods", "networks"):
        getattr(sweep_figures, name)(load(name))
    for name in ("strong_monotonicity", "anytime"):
        sweep_figures.policies(load(name), name)


def _rate_rows(rates: Experiment) -> Iterable[Sequence[str]]:
    for bound in (bound for bound in BOUNDS if not bound.lower):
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
    quick = "**This is the quick scale: its runs are too few and too short to judge the paper by.**\n\n"
    parts = {
        "notice": quick if scale == "quick" else "",
        "counts": ", ".join(f"{count} {verdict}" for verdict, count in counts.items()),
        "claims": table(
            ["Claim", "Where", "Measured", "Rule", "Verdict"],
            [[*claim[:4], f"**{claim.verdict}**"] for claim in claims],
        ),
        "rules": table(["Rule", "How it decides"], rules.RULES.items()),
        "doubts": table(["Doubt", "Measured", "Outcome"], empirical.doubts(claims, figure2, figure3, rates)),
        "rates": table(["Bound", "Measure", "Problem", "Slope", "Bound's slope", "Mean", "Bound"], _rate_rows(rates)),
        "rates_range": f"K from {rates.runs['iterations'].min():,} to {rates.runs['iterations'].max():,}",
        "rates_replications": rates.runs["replications"].max(),
        "rates_left_out": int((rates.runs["warnings"] > 0).sum()),
        "figure2_size": "K = {iterations:,} and {replications} replications".format(**empirical.longest(figure2)),
        "methods_budget": f"{methods.runs['oracle_calls_inner'].max():,.0f}",
        "methods": _pivot(methods.runs, sweep_figures.method_names(methods.runs), "problem"),
        "networks": table(
            ["Demand", "R-OpEx steps", "Polish steps", "Status", "Relative gap", "Route entropy"], cities
        ),
    }
    for name in ("strong_monotonicity", "anytime"):
        parts[name] = _pivot(load(name).runs, load(name).runs["policy"], "problem")
    _figures()
    template = Template(Path(__file__).with_name("template.md").read_text(encoding="utf-8"))
    REPORT.write_text(template.substitute(parts), encoding="utf-8", newline="\n")
    VERDICTS.write_text(json.dumps(counts, indent=2) + "\n", encoding="utf-8", newline="\n")
    print(f"{REPORT}: {parts['counts']}")
