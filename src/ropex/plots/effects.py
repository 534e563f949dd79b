"""Final gaps against one swept parameter, with the others as colours and panels."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from ropex.plots.axes import label, literal, shortened, tight_log_scale
from ropex.plots.conventions import COLOURS, LEVELS

MOST_PANELS, MOST_TICKS, MOST_NAMES = 3, 8, 40


class Result(NamedTuple):
    """How one setting ended."""

    values: Mapping[str, object]  # of the swept parameters
    means: Mapping[str, tuple[float, float, float]]  # for each measure: the mean size, and both ends of its interval
    negative: Collection[str]  # the gaps whose signed mean is below 0
    best_at: Collection[str]
    has_diverged: bool


def _text(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


class _Levels:
    """The values that a parameter takes: numbers in their order, and names in the order of the runs."""

    def __init__(self, key: str, results: Sequence[Result]) -> None:
        found: dict[str, Any] = {repr(result.values[key]): result.values[key] for result in results}
        self.key, self.is_numeric = key, all(type(value) in (int, float) for value in found.values())
        self.values = sorted(found.values()) if self.is_numeric else list(found.values())
        self._ranks = {repr(value): rank for rank, value in enumerate(self.values)}

    def __len__(self) -> int:
        return len(self.values)

    def rank(self, result: Result) -> int:
        return self._ranks[repr(result.values[self.key])]

    def names(self) -> list[str]:
        return [literal(shortened(_text(value), 26)) for value in self.values]


class Effects:
    """One row of the figure. Parameters beyond a colour and a few panels are summed up by the median."""

    def __init__(self, key: str, results: Sequence[Result]) -> None:
        self._x = _Levels(key, results)
        others = [_Levels(other, results) for other in results[0].values if other != key]
        few, numeric = [one for one in others if len(one) <= len(COLOURS)], [one for one in others if one.is_numeric]
        self._hue = max(few, key=len, default=None) or next(iter(numeric), None)
        self._rest = [one for one in others if one is not self._hue]
        self.panels = self._split(results, self._rest)
        if len(self.panels) <= MOST_PANELS:
            self._rest = []
        else:
            self.panels = {"": list(results)}
        self.height = 3.3 if self._x.is_numeric else 3.9

    @staticmethod
    def _split(results: Sequence[Result], by: Sequence[_Levels]) -> dict[str, list[Result]]:
        groups = defaultdict[str, list[Result]](list)
        for result in sorted(results, key=lambda result: [one.rank(result) for one in by]):
            groups["\n".join(f"{one.key}={_text(result.values[one.key])}" for one in by)].append(result)
        return groups

    def draw(self, part: SubFigure, measures: Sequence[str], kinds: Mapping[str, str]) -> None:
        grid = part.subplots(1, len(measures) * len(self.panels), squeeze=False).reshape(len(measures), -1)
        for row, measure in zip(grid, measures, strict=True):
            for axes, (title, results) in zip(row, self.panels.items(), strict=True):
                if axes is not row[0]:
                    axes.sharey(row[0])
                    axes.tick_params(labelleft=False)
                self._draw_panel(axes, measure, results)
                self._label_x(axes)
                axes.set_title(literal("\n".join(shortened(line, 32) for line in title.split("\n"))), fontsize=9)
            self._scale_y(row[0], measure)
            name = label(measure)
            name = f"final {name}" if measure in LEVELS else f"final |{name}|"
            row[0].set_ylabel(name + "\n(upper bound)" * (measure in kinds))
        if self._rest:
            over = literal(shortened(", ".join(one.key for one in self._rest), 90))
            part.suptitle(f"Small dots: all settings. Large ones: their median over {over}", fontsize=9)
        if hue := self._hue:
            names, shown = hue.names(), np.unique(np.linspace(0, len(hue) - 1, len(COLOURS)).round().astype(int))
            marks = [Line2D([], [], marker="o", linestyle="", color=self._colour(rank)) for rank in shown]
            title = literal(shortened(hue.key, 26))
            part.legend(marks, [names[i] for i in shown], title=title, loc="outside right center", frameon=False)

    def _colour(self, rank: int) -> Any:
        count = len(self._hue or ())
        return COLOURS[rank] if count <= len(COLOURS) else colormaps["viridis"](0.9 * rank / (count - 1))

    def _place(self, result: Result) -> float:
        if self._x.is_numeric:
            return float(self._x.values[self._x.rank(result)])
        shift = 0.5 * ((self._hue.rank(result) + 0.5) / len(self._hue) - 0.5) if self._hue else 0.0
        return self._x.rank(result) + shift

    def _draw_panel(self, axes: Axes, measure: str, results: Sequence[Result]) -> None:
        """Each kind of mark is one artist, since a study may have as many colours as settings."""
        axes.grid(True, color="0.9")
        axes.set_axisbelow(True)
        for result in (result for result in results if result.has_diverged):
            colour, edge = self._colour(self._hue.rank(result) if self._hue else 0), axes.get_xaxis_transform()
            axes.plot(self._place(result), 0.97, "x", color=colour, transform=edge, markersize=8, markeredgewidth=2)
        if not (results := [result for result in results if measure in result.means]):
            return
        x, (y, low, high) = (
            np.array([*map(self._place, results)]),
            np.array([r.means[measure] for r in results]).T,
        )
        ranks = np.array([self._hue.rank(result) if self._hue else 0 for result in results])
        colours = [self._colour(rank) for rank in ranks]
        is_open = [measure in result.negative for result in results]
        faces = ["white" if negative else colour for negative, colour in zip(is_open, colours, strict=True)]
        is_crowded = bool(self._rest) or len(results) > 150
        size, alpha = (9, 0.25 if self._rest else 0.8) if is_crowded else (30, 1.0)
        axes.scatter(x, y, size, facecolors=faces, edgecolors=colours, alpha=alpha, zorder=3)
        if not self._rest:
            axes.vlines(x, low, high, colors=colours, linewidth=1, alpha=0.3 if is_crowded else 0.8)
        for rank in np.flatnonzero(np.bincount(ranks) > 1).tolist():
            places = np.unique(x[ranks == rank])
            medians = [np.median(y[(ranks == rank) & (x == place)]) for place in places]
            style = "o" * bool(self._rest) + "-" * self._x.is_numeric
            if style:
                marks: dict[str, Any] = {"markersize": 6, "markeredgecolor": "black", "zorder": 4} if self._rest else {}
                axes.plot(places, medians, style, color=self._colour(rank), linewidth=1.3, **marks)
        is_best = [measure in result.best_at for result in results]
        axes.scatter(x[is_best], y[is_best], 170, facecolors="none", edgecolors="black", zorder=4)

    def _scale_y(self, axes: Axes, measure: str) -> None:
        results = [result for panel in self.panels.values() for result in panel if measure in result.means]
        if measure in LEVELS or not results:
            return
        mean, low, high = np.array([result.means[measure] for result in results]).T
        # An interval that reaches 0 runs off the bottom.
        ends = np.concatenate([low[low > mean / 10], high[high < 10 * mean]])
        tight_log_scale(axes.yaxis, np.concatenate([mean, ends]))

    def _label_x(self, axes: Axes) -> None:
        x, is_narrow = self._x, len(self.panels) > 1
        axes.set_xlabel(literal(shortened(x.key, 26 if is_narrow else 60)))
        if not x.is_numeric:
            stride = -(-len(x) // (MOST_NAMES // len(self.panels)))
            is_long = sum(map(len, x.names())) > (18 if is_narrow else 45)
            style: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
            axes.set_xticks(range(0, len(x), stride), x.names()[::stride], fontsize=7 if len(x) > 15 else 9, **style)
            axes.set_xlim(-0.5, len(x) - 0.5)
            return
        values = np.array(x.values, dtype=float)
        # Values that were chosen by factors are spread more evenly by their logarithms.
        if values[0] > 0 and values[-1] > 7 * values[0] and np.median(values) < 0.4 * values[-1] + 0.6 * values[0]:
            tight_log_scale(axes.xaxis, values, most_ticks=4 if is_narrow else 6)
        elif len(x) == 2 and values[0] > 0 and values[1] > 7 * values[0]:
            tight_log_scale(axes.xaxis, values)
        spots = axes.xaxis.get_transform().transform(values)
        if 1 < len(x) <= MOST_TICKS and np.diff(spots).min() > (0.2 if is_narrow else 0.1) * np.ptp(spots):
            axes.xaxis.set_major_locator(ticker.FixedLocator(values.tolist()))
            axes.xaxis.set_major_formatter(
                ticker.FuncFormatter(lambda value, _: f"{value:,.0f}" if 1e4 <= value < 1e9 else f"{value:g}")
            )
        axes.tick_params("x", labelsize=8 if is_narrow else 10)
