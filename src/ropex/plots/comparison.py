"""The figure of one problem: curves against oracle calls, and the final error against each swept parameter."""

import functools
import logging
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ropex.plots.axes import label, literal, shortened, tight_log_scale
from ropex.plots.conventions import COLOURS, DASHES
from ropex.plots.effects import Result, draw_effect

MOST_CURVES, COLUMNS, MOST_KEYS = 16, 3, 6
WIDTH, ROW_HEIGHT = 11.0, 3.1  # in inches
# Publishers refuse the kind of font that Matplotlib puts in a PDF by default.
EMBEDDED_FONTS = functools.partial(matplotlib.rc_context, {"pdf.fonttype": 42})
logging.getLogger("fontTools").setLevel(logging.WARNING)  # Hydra would print a line for each table of each font.
DECADES = 9  # that an axis shows at most, so that one exact answer does not flatten all other curves
_RANGE = 1e-100, 1e100  # beyond which an axis overflows


class Pooled(NamedTuple):
    """The curves of one setting."""

    name: str
    calls: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]  # for each measure: the mean size, and both ends of its interval
    has_diverged: bool


def draw_comparison(
    title: str,
    measures: Sequence[str],
    bounds: Collection[str],
    curves: Sequence[Pooled],
    results: Sequence[Result],
    keys: Sequence[str],
) -> Figure:
    """`results` are of the first measure, and each of `keys` gets a panel of them."""
    names = {name: _axis_label(name, name in bounds) for name in measures}
    columns = max(1, min(4, 110 // (8 + max((len(one.name) for one in curves), default=0))))
    rows = math.ceil(len(keys[:MOST_KEYS]) / COLUMNS)
    heights = [ROW_HEIGHT + 0.2 * math.ceil(len(curves) / columns)] * bool(curves) + [ROW_HEIGHT * rows] * bool(rows)
    figure = Figure(figsize=(WIDTH, sum(heights) + 0.3), layout="constrained")
    figure.suptitle(literal(shortened(title, 110)), fontsize=11)
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    if curves:
        _draw_curves(parts[0], curves, names, columns)
    if rows:
        panels = parts[-1].subplots(rows, max(2, min(len(keys), COLUMNS)), squeeze=False).ravel()
        for axes, key in zip(panels, keys, strict=False):
            draw_effect(axes, key, results)
            axes.set_ylabel(f"final {names[measures[0]]}")
        for axes in panels[len(keys) :]:
            axes.set_axis_off()
    return figure


def _axis_label(measure: str, is_bound: bool) -> str:
    name = f"|{label(measure)}|" if measure in ("optimality_gap", "feasibility_gap") else label(measure)
    return name + " (upper bound)" * is_bound


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS)]}


def _draw_curves(part: SubFigure, curves: Sequence[Pooled], names: Mapping[str, str], columns: int) -> None:
    for axes, (measure, name) in zip(part.subplots(1, len(names), squeeze=False)[0], names.items(), strict=True):
        _draw_panel(axes, {index: one for index, one in enumerate(curves) if measure in one.values}, measure)
        axes.set(xlabel="oracle calls", ylabel=name)
        axes.grid(True, color="0.9")
    if any(one.name for one in curves):
        texts = [literal(shortened(one.name, 100)) + " (diverged)" * one.has_diverged for one in curves]
        lines = [Line2D([], [], **_style(index)) for index in range(len(curves))]
        part.legend(lines, texts, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def _draw_panel(axes: Axes, curves: Mapping[int, Pooled], measure: str) -> None:
    """A diverged curve leaves the frame of the others. A curve that ends below the frame gets a triangle there."""
    scaling = [one for one in curves.values() if not one.has_diverged] or list(curves.values())
    means = np.concatenate([[], *(one.values[measure][0] for one in scaling)])
    means = means[(means > _RANGE[0]) & (means < _RANGE[1])] if (means > _RANGE[0]).any() else np.ones(1)
    least = max(means.min(initial=1e100), 10.0**-DECADES * means.max(initial=1e-100))
    for index, one in curves.items():
        calls, (mean, low, high), style = one.calls.clip(1), one.values[measure].clip(*_RANGE), _style(index)
        axes.plot(calls, mean, marker="o", markevery=[-1], markersize=4, **style)
        axes.fill_between(calls, low, high, color=style["color"], alpha=min(0.2, 0.9 / len(curves)), linewidth=0)
        if mean[-1] < least:
            axes.plot(calls[-1], 0.03, "v", color=style["color"], transform=axes.get_xaxis_transform())
    tight_log_scale(
        axes.xaxis, np.concatenate([one.calls.clip(1) for one in curves.values()] or [np.ones(1)]), most_ticks=6
    )
    tight_log_scale(axes.yaxis, [least, *means.clip(least)])
