"""comparison.png: a row of final gaps against each swept parameter, and a row of curves."""

from collections.abc import Mapping, Sequence
from typing import IO, NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from ropex.plots.axes import literal, shortened
from ropex.plots.conventions import COLOURS, DASHES
from ropex.plots.effects import Effects, Result
from ropex.plots.runs import frame

__all__ = ["MOST_CURVES", "Pooled", "Result", "draw_comparison"]

MOST_CURVES, MOST_ROWS = 16, 6
_NOTE = (
    "Bars and bands: 95% confidence intervals over seeds and replications.  "
    "Open marker: the mean is negative.  Ring: the best.  ×: diverged."
)


class Pooled(NamedTuple):
    """The curves of one setting."""

    name: str
    iterations: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]  # for each measure: the mean, and both ends of its interval
    has_diverged: bool


def draw_comparison(
    file: IO[bytes],
    measures: Sequence[str],
    kinds: Mapping[str, str],
    results: Sequence[Result],
    curves: Sequence[Pooled],
    which: str,
) -> None:
    """`which` says what the curves are, if they are not all the settings."""
    keys = _telling_keys(results)
    results = [result._replace(values={key: result.values[key] for key in keys}) for result in results]
    rows = [Effects(key, results) for key in keys[:MOST_ROWS]]
    columns = len(measures) * max((len(row.panels) for row in rows), default=1)
    heights = [*(row.height for row in rows), 3.5 + 0.2 * len(curves) / _legend_columns(curves)]
    figure = Figure(figsize=(max(11, 2.5 + 2 * columns), sum(heights) + 0.3), layout="constrained")
    *parts, last = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for row, part in zip(rows, parts, strict=True):
        row.draw(part, measures, kinds)
    _draw_curves(last, curves, measures, kinds, which)
    lacking = f"  No row for {literal(shortened(', '.join(keys[MOST_ROWS:]), 50))}." * (len(keys) > MOST_ROWS)
    figure.suptitle(_NOTE + lacking, fontsize=8, color="0.3")
    figure.savefig(file, format="png", dpi=100)


def _telling_keys(results: Sequence[Result]) -> list[str]:
    """Without one that merely comes with another's value, as an option that only one of the methods has."""
    keys = list(results[0].values)
    for key in list(keys):
        has_one_value = len({repr(result.values[key]) for result in results} - {"None"}) == 1
        without = {repr([result.values[other] for other in keys if other != key]) for result in results}
        if has_one_value and len(without) == len(results):
            keys.remove(key)
    return keys


def _draw_curves(
    part: SubFigure, curves: Sequence[Pooled], measures: Sequence[str], kinds: Mapping[str, str], which: str
) -> None:
    lines = {}
    for axes, measure in zip(part.subplots(1, len(measures), squeeze=False)[0], measures, strict=True):
        if not (having := {index: one for index, one in enumerate(curves) if measure in one.values}):
            axes.set_axis_off()
            continue
        # A diverged curve ends where it leaves the frame of the others.
        scaling = [one for one in having.values() if not one.has_diverged] or list(having.values())
        means = np.clip(np.concatenate([one.values[measure][0] for one in scaling]), -1e100, 1e100)
        for index, one in having.items():
            rows = np.clip(one.values[measure], -1e100, 1e100)
            has_left = np.cumsum(np.abs(rows[0]) > 10 * np.nanmax(np.abs(means), initial=0)) > 1
            mean, low, high = np.where(has_left, np.nan, rows)
            colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index // len(COLOURS)]
            (lines[index],) = axes.plot(one.iterations, mean, dashes, color=colour, marker="o" * (len(mean) < 3))
            axes.fill_between(one.iterations, low, high, color=colour, alpha=min(0.2, 0.7 / len(having)), linewidth=0)
        frame(axes, measure, kinds, np.concatenate([one.iterations for one in having.values()]), means)
    names = [
        literal(shortened(curves[index].name, 140)) + " (diverged)" * curves[index].has_diverged for index in lines
    ]
    columns = _legend_columns(curves)
    part.legend(
        lines.values(), names, loc="outside lower center", ncols=columns, frameon=False, fontsize=9, title=which
    )


def _legend_columns(curves: Sequence[Pooled]) -> int:
    return 1 if any(len(one.name) > 60 for one in curves) else 2
