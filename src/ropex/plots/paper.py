"""A study's figures, at the width of a paper's column. Each method has a dash and a marker, so they read in grey."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ropex.plots.axes import literal, log_scale, shortened, tight_log_scale
from ropex.plots.conventions import COLOURS

Array = NDArray[np.float64]
# In inches. The layout is by hand, which is several times as fast as Matplotlib's.
WIDTH, MOST_HEIGHT = 3.25, 8.4
LEFT, GAP, RIGHT = 0.5, 0.14, 0.08
TITLE, PANEL, TICKS, LABEL, LEGEND_LINE = 0.19, 1.05, 0.19, 0.15, 0.135
LETTERS = 56  # that fit the width
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.2, 2.2)))
MARKERS = "os^DvPX<>*h"
STYLE: Any = {
    "pdf.fonttype": 42,  # Publishers refuse Matplotlib's default, type 3.
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.linewidth": 0.5,
    "axes.labelpad": 2,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.6,
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in (("size", 2), ("width", 0.5), ("pad", 2))},
}


class Curve(NamedTuple):
    calls: Array
    seconds: Array
    errors: Array  # the mean, and both ends of the band


def in_paper_style() -> Any:
    """The context in which to draw and save them."""
    return matplotlib.rc_context(STYLE)


def _style(index: int) -> dict[str, Any]:
    look = {"color": COLOURS, "linestyle": DASHES, "marker": MARKERS}
    return {key: options[index % len(options)] for key, options in look.items()} | {"markerfacecolor": "white"}


def _legend_shape(methods: Sequence[str]) -> tuple[int, int]:
    columns = max(1, min(len(methods), 4, LETTERS // (7 + max(map(len, methods)))))
    return math.ceil(len(methods) / columns), columns


def _page(methods: Sequence[str], rows: int) -> tuple[Figure, list[list[Axes]]]:
    """Pairs of panels that share their vertical scale, below a legend."""
    lines, columns = _legend_shape(methods)
    height = 0.06 + lines * LEGEND_LINE + rows * (TITLE + PANEL + TICKS) + LABEL
    figure, width = Figure(figsize=(WIDTH, height)), (WIDTH - LEFT - GAP - RIGHT) / 2
    handles = [Line2D([], [], **_style(index)) for index in range(len(methods))]
    spacing = {"handlelength": 3, "handletextpad": 0.4, "columnspacing": 0.9, "labelspacing": 0.3, "borderaxespad": 0}
    names = [literal(shortened(name, LETTERS - 7)) for name in methods]
    figure.legend(handles, names, loc="upper center", ncols=columns, frameon=False, **spacing)
    panels = []
    for row in range(rows):
        bottom = (LABEL + TICKS + (rows - 1 - row) * (TITLE + PANEL + TICKS)) / height
        places = ((left / WIDTH, bottom, width / WIDTH, PANEL / height) for left in (LEFT, LEFT + width + GAP))
        panels.append([figure.add_axes(place) for place in places])
        for axes in panels[-1]:
            axes.grid(True, color="0.9", linewidth=0.4)
        panels[-1][1].tick_params(labelleft=False)
    return figure, panels


def _empty(axes: Axes) -> None:
    axes.text(0.5, 0.5, "no result", ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def draw_curves(methods: Sequence[str], problems: Mapping[str, Mapping[str, Curve]]) -> Iterator[Figure]:
    """A page at a time. Each problem has a panel against oracle calls, and one against seconds."""
    room = MOST_HEIGHT - LABEL - _legend_shape(methods)[0] * LEGEND_LINE
    per_page, titles = max(1, int(room / (TITLE + PANEL + TICKS))), list(problems) or [""]
    for first in range(0, len(titles), per_page):
        figure, panels = _page(methods, len(titles[first : first + per_page]))
        for pair, title in zip(panels, titles[first:], strict=False):
            curves = {methods.index(name): curve for name, curve in problems.get(title, {}).items()}
            above = pair[0].get_position().y1 + 0.04 / figure.get_figheight()
            figure.text(
                (LEFT + WIDTH - RIGHT) / 2 / WIDTH, above, literal(shortened(title, 50)), ha="center", va="bottom"
            )
            pair[0].set_ylabel("relative error")
            for column, axes in enumerate(pair):
                _draw_panel(axes, curves, column) if curves else _empty(axes)
        for axes, name in zip(panels[-1], ("oracle calls", "seconds"), strict=True):
            axes.set_xlabel(name)
        yield figure


def _draw_panel(axes: Axes, curves: Mapping[int, Curve], column: int) -> None:
    """Markers are staggered, so that those of curves that coincide all show."""
    for order, (index, curve) in enumerate(curves.items()):
        along, (mean, low, high), style = curve[column], curve.errors, _style(index)
        stride = max(1, len(mean) // 3)
        marked = sorted({*range(len(mean) - 1 - order * stride // len(curves), -1, -stride)})
        axes.plot(along, mean, markevery=marked, **style)
        if (high > low).any():
            axes.fill_between(along, low, high, color=style["color"], alpha=min(0.22, 1 / len(curves)), linewidth=0)
    means = np.concatenate([curve.errors[0] for curve in curves.values()])
    # A curve that overshoots far before it settles would flatten all the others.
    most = 10 * max(1.0, *(curve.errors[0, -1] for curve in curves.values()))
    log_scale(axes.xaxis, np.concatenate([curve[column] for curve in curves.values()]), most_ticks=6 - column)
    tight_log_scale(axes.yaxis, [means.min() / 1.2, min(means.max(), most)], most_ticks=6)


def draw_profiles(methods: Sequence[str], panels: Mapping[str, Mapping[str, Array]]) -> Figure:
    """For two choices of setting: the share of problems on which a method's error is within a factor of the least."""
    figure, (pair,) = _page(methods, 1)
    every = np.concatenate([[2.0], *(own for ratios in panels.values() for own in ratios.values())])
    most = every[np.isfinite(every)].max() ** 1.15
    for axes, (title, ratios) in zip(pair, panels.items(), strict=True):
        for index, own in enumerate(ratios[name] for name in methods if len(ratios[name])):
            marked = most ** ((np.arange(3) + (index + 0.5) / len(methods)) / 3)
            factors = np.unique([1, *own[own < most], *marked, most])
            shares = (own[:, None] <= factors).mean(axis=0)
            places = np.searchsorted(factors, marked).tolist()
            axes.plot(factors, shares, markevery=places, drawstyle="steps-post", **_style(index))
        tight_log_scale(axes.xaxis, [1, most], most_ticks=4)
        if (decades := math.log10(most)) > 2.5:
            axes.set_xticks(10.0 ** np.arange(0, decades, math.ceil(decades / 4)))
        axes.set(xlabel="error over the least", xlim=(most**-0.03, most), ylim=(-0.05, 1.05), yticks=(0, 0.5, 1))
        axes.set_title(title, pad=3)
    pair[0].set_ylabel("share of problems")
    return figure
