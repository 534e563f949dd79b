"""The ranking's page: performance profiles, and which method to use when."""

import math
from collections.abc import Iterator
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from experiments.markdown import table
from experiments.report.canvas import Canvas
from ropex.plots.axes import literal, log_scale
from ropex.problems.collections import COLLECTIONS

# Errors below the first are ties, and a method that ends above the second has gained nothing on its start.
LEAST, MOST = 1e-6, 1.0
CHOICES = ("default", "tuned")
NOISES = {False: "without noise", True: "with noise"}
PROBLEM = ["noisy", "family", "problem"]
# What these take under noise, beside first-order steps on samples.
ON_PASSES = "adaptive on passes"
APART = {"adaptive preconditioned": "a preconditioner", ON_PASSES: "full passes", "vr_eg": "full passes"}


def pairs(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem and method of the study. A replication without an answer leaves the mean without one."""
    groups = runs.groupby(["problem", "method"], sort=False)
    found = groups[["default_status", "default_warnings", "default_solver", "at_edge"]].first()
    for choice, column in zip(CHOICES, ("default_relative_error", "relative_error"), strict=True):
        found[choice] = groups[column].agg(lambda errors: errors.fillna(np.inf).mean()).clip(LEAST, MOST)
    found = found.reset_index()
    noisy, tables = ~found["problem"].isin(COLLECTIONS["noiseless"]), found["problem"][found["method"] == ON_PASSES]
    found = found.assign(
        noisy=noisy,
        further=found["problem"].isin(COLLECTIONS["further"]),
        family=found["problem"].str.partition(":")[0],
        apart=found["method"].map(APART).where(noisy).fillna(""),
        warned=found["default_warnings"].notna() | found["default_status"].isin(["refused", "failed", "diverged"]),
    )
    return found[(found["apart"] != "full passes") | found["problem"].isin(tables)]


def errors(found: pd.DataFrame) -> pd.DataFrame:
    """For each problem and method: its error by default and when tuned, and whether its default warned."""
    return found.set_index([*PROBLEM, "method"])[[*CHOICES, "warned"]]


def ratios(scores: pd.DataFrame, choice: str) -> pd.Series:
    """To the least error of any method on that problem. Infinite for a method that gained nothing."""
    own = scores[choice]
    return (own / own.groupby(PROBLEM).transform("min")).where(own < MOST, np.inf)


def typical(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Geometric means."""
    return np.exp(np.log(scores[list(CHOICES)]).groupby(keys, sort=False).mean())


def _profiles(scores: pd.DataFrame, folder: Path, name: str) -> None:
    by_choice = {choice: ratios(scores, choice) for choice in CHOICES}
    largest = max(own.replace(np.inf, 1).max() for own in by_choice.values())
    methods, factors = scores.index.unique("method"), np.geomspace(1, max(1.5 * largest, 10), 241)
    canvas = Canvas(math.ceil(len(methods) / 4), 4, width=2.7, height=1.9)
    shares = {
        (choice, method): (own.to_numpy()[:, None] <= factors).mean(axis=0)
        for choice in CHOICES
        for method, own in by_choice[choice].groupby("method")
    }
    for axes, method in zip(
        canvas.panels.flat, typical(scores, ["method"])["default"].sort_values().index, strict=False
    ):
        for other in methods:
            axes.step(factors, shares["default", other], where="post", color="0.82", linewidth=0.6)
        for colour, choice in enumerate(CHOICES):
            style = {"drawstyle": "steps-post", "linestyle": ("-", "--")[colour], "linewidth": 1.8}
            title = ("at its default, against all defaults", "tuned, against all tuned")[colour]
            canvas.line(axes, factors, shares[choice, method], title, colour, **style)
        log_scale(axes.xaxis, factors, most_ticks=8)
        axes.set(title=literal(method), xlim=(1, factors[-1]), ylim=(-0.02, 1.02), yticks=(0, 0.5, 1))
    for axes in canvas.panels[:, 0]:
        axes.set_ylabel("share of problems")
    for axes in canvas.panels.flat[max(len(methods) - 4, 0) : len(methods)]:
        axes.set_xlabel("error over the least error")
    canvas.save(name, legend_columns=2, logarithmic=False, folder=folder)


def _overall(scores: pd.DataFrame) -> Iterator[list[str]]:
    means, warned = typical(scores, ["noisy", "method"]), scores["warned"].groupby(["noisy", "method"])
    for method in means.loc[False, "default"].sort_values().index.union(means.loc[True].index, sort=False):
        row = [f"`{method}`"]
        for noisy in NOISES:
            if (noisy, method) not in means.index:
                row += [""] * 3
                continue
            for choice in CHOICES:
                value = means.loc[(noisy, method), choice]
                row.append(f"**{value:.2g}**" if value == means.loc[noisy, choice].min() else f"{value:.2g}")
            row.append(str(warned.sum()[noisy, method]))
        yield row


def _advice(scores: pd.DataFrame) -> Iterator[list[str]]:
    for (family, noisy), means in typical(scores, ["family", "noisy", "method"]).groupby(["family", "noisy"]):
        leaders = (means[choice].droplevel([0, 1]).sort_values(kind="stable")[:2] for choice in CHOICES)
        cells = (f"`{method}` {value:.2g}" for two in leaders for method, value in two.items())
        yield [family, "yes" if noisy else "no", *cells]


def _leader(scores: pd.DataFrame, words: str) -> str:
    means = typical(scores, ["method"])
    order = list(means["default"].sort_values(kind="stable").index)
    failures = int((scores["default"].xs(order[0], level="method") >= MOST).sum())
    ours = next(method for method in order if method.startswith("ropex "))
    named = {"`adaptive`": "adaptive", f"R-OpEx's best policy, `{ours.split()[1]}`,": ours}
    places = (f"{name} has place {order.index(key) + 1}" for name, key in named.items() if key != order[0])
    return (
        f"- {words}, `{order[0]}` leads at the defaults"
        + (f", although it gets no closer on {failures} of the problems" if failures else "")
        + f". Of {len(order)} methods, {' and '.join(places)}. After tuning, `{means['tuned'].idxmin()}` leads."
    )


def _further(scores: pd.DataFrame) -> Iterator[list[str]]:
    warned = scores["warned"].groupby("method").sum()
    for method, means in typical(scores, ["method"]).sort_values("default", kind="stable").iterrows():
        yield [f"`{method}`", *(f"{means[choice]:.2g}" for choice in CHOICES), str(warned[method])]


def _apart(runs: pd.DataFrame) -> Iterator[list[str]]:
    for (takes, method), own in runs.groupby(["apart", "method"]):
        row = [f"`{method}`", str(takes)]
        for further in (False, True):
            scores = errors(own[own["further"] == further])
            row += [str(len(scores)), *(f"{np.exp(np.log(scores[choice]).mean()):.2g}" for choice in CHOICES)]
        yield row


def _modelled(runs: pd.DataFrame, first_order: pd.DataFrame) -> Iterator[list[str]]:
    for _, run in runs[runs["default_solver"] == "models"].drop_duplicates(PROBLEM).iterrows():
        others = first_order.loc[tuple(run[PROBLEM]), "tuned"]
        yield [run["problem"], f"{run['default']:.2g}", f"`{others.idxmin()}` {others.min():.2g}"]


def write(results: pd.DataFrame, trials: pd.DataFrame, page: Path, figures: Path, notice: str = "") -> None:
    """The profiles and the main table have the first-order methods, on the problems that `adaptive` was tuned on."""
    runs, parts = pairs(results), {}
    is_apart, has_grid = runs["apart"] != "", runs["method"].isin(trials["method"])
    scores, further = (errors(runs[~is_apart & (runs["further"] == one)]) for one in (False, True))
    groups = {words.capitalize(): scores.xs(noisy, level="noisy", drop_level=False) for noisy, words in NOISES.items()}
    for words, own in groups.items():
        name = words.lower().replace(" ", "_")
        _profiles(own, figures, name)
        parts[name] = (figures / name).relative_to(page.parent).as_posix()
    groups["On the further problems"] = further
    without, tuned, held_out = (len(own.droplevel("method").index.unique()) for own in groups.values())
    header = [f"{words}: {part}" for words in ("Exact", "Noisy") for part in (*CHOICES, "warned")]
    apart = [f"{words}: {part}" for words in ("Noisy", "Further") for part in ("problems", *CHOICES)]
    advice = _advice(pd.concat([scores, further]))
    parts |= {
        "notice": notice,
        "leaders": "\n".join(_leader(own, words) for words, own in groups.items()),
        "sizes": f"{without} problems without noise, {tuned} with it, and {held_out} further noisy ones",
        "tuned": str(tuned),
        "variables": f"{results['variables'].min()} to {results['variables'].max():,}",
        "budget": f"{results['oracle_calls_inner'].max():,.0f}",
        "replications": str(results["replication"].max() + 1),
        "settings": str(trials.groupby(["problem", "method"]).size().max()),
        "tuning_replications": str(trials["replications"].max()),
        "at_edge": f"{runs['at_edge'][has_grid].notna().mean():.0%}",
        "overall": table(["Method", *header], _overall(scores)),
        "further": table(["Method", "Default", "Tuned", "Warned"], _further(further)),
        "apart": table(["Method", "Takes", *apart], _apart(runs[is_apart])),
        "modelled": table(
            ["Problem", "Fitted models", "The best first-order method, tuned"],
            _modelled(runs, pd.concat([scores, further]).sort_index()),
        ),
        "advice": table(["Problems", "Noise", "By default", "Next", "After tuning", "Next"], advice),
    }
    template = Template(Path(__file__).with_name("ranking.md").read_text(encoding="utf-8"))
    page.write_text(template.substitute(parts), encoding="utf-8", newline="\n")
