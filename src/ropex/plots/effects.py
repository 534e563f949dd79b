"""The final error against one swept parameter, with another as the colour."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ropex.plots.axes import literal, shortened, tight_log_scale
from ropex.plots.conventions import COLOURS

MOST_TICKS, MOST_NAMES = 6, 20


class Result(NamedTuple):
    """How one setting ended."""

    values: Mapping[str, object]  # of the swept parameters
    size: tuple[float, float, float]  # the mean, and both ends of its interval
    is_best: bool
    has_diverged: bool


def _text(value: object) -> str:
    is_count = isinstance(value, int | float) and 1e4 <= value < 1e9
    text = (
        "none"
        if value is None
        else f"{value:,.0f}"
        if is_count
        else f"{value:g}"
        if isinstance(value, float)
        else value
    )
    return literal(shortened(str(text), 22))


def _levels(key: str, results: Sequence[Result]) -> list[Any]:
    """Numbers in their order, and names in the order of the runs."""
    found: list[Any] = list({repr(result.values[key]): result.values[key] for result in results}.values())
    return sorted(found) if _are_numbers(found) else found


def _are_numbers(values: Sequence[object]) -> bool:
    return all(type(value) in (int, float) for value in values)


def draw_effect(axes: Axes, key: str, results: Sequence[Result]) -> None:
    """Each setting is a dot. Lines join the medians over any further parameters. A ring marks the best."""
    import seaborn

    levels, others = _levels(key, results), {name: _levels(name, results) for name in results[0].values if name != key}
    few = [name for name, values in others.items() if 1 < len(values) <= len(COLOURS)]
    hue = max(few, key=lambda name: len(others[name]), default=None)
    shades = others[hue] if hue else [None]
    ranks = np.array([shades.index(result.values[hue]) if hue else 0 for result in results])
    if is_numeric := _are_numbers(levels):
        x = np.array([result.values[key] for result in results], dtype=float)
    else:
        x = np.array([levels.index(result.values[key]) for result in results]) + 0.5 * (
            (ranks + 0.5) / len(shades) - 0.5
        )
    y, low, high = np.array([result.size for result in results]).clip(max=1e100).T
    shown, colours = y > 0, np.array(COLOURS)[ranks]
    common: dict[str, Any] = {"x": x[shown], "y": y[shown], "hue": ranks[shown], "palette": dict(enumerate(COLOURS))}
    if shown.any():
        seaborn.scatterplot(**common, s=30 if len(x) < 100 else 10, linewidth=0, legend=False, zorder=3, ax=axes)
        if is_numeric and len(levels) <= MOST_NAMES:
            seaborn.lineplot(**common, estimator="median", errorbar=None, linewidth=1.2, legend=False, ax=axes)
        axes.vlines(x[shown], low[shown].clip(1e-100), high[shown], colors=colours[shown], linewidth=1, alpha=0.6)
        # An interval that reaches 0 runs off the bottom.
        ends = np.concatenate([y[shown], low[low > y / 10], high[high < 10 * y]])
        tight_log_scale(axes.yaxis, ends.clip(1e-18 * ends.max()))
    is_best = shown & [result.is_best for result in results]
    axes.scatter(x[is_best], y[is_best], 150, facecolors="none", edgecolors="black", zorder=4)
    for which, marker, height in ((y == 0, "v", 0.03), (np.array([one.has_diverged for one in results]), "x", 0.97)):
        if which.any():
            axes.scatter(
                x[which], [height] * which.sum(), c=colours[which], marker=marker, transform=axes.get_xaxis_transform()
            )
    if hue:
        marks = [axes.plot([], [], "o", color=colour, markersize=4)[0] for colour in COLOURS[: len(shades)]]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handletextpad": 0, "borderaxespad": 0}
        axes.legend(marks, map(_text, shades), title=_text(hue), fontsize=8, title_fontsize=8, frameon=False, **place)
    axes.set_xlabel(literal(shortened(key, 40)))
    axes.grid(True, color="0.9")
    axes.set_axisbelow(True)
    _scale_numbers(axes, np.array(levels, dtype=float)) if is_numeric else _label_names(axes, [*map(_text, levels)])


def _label_names(axes: Axes, names: Sequence[str]) -> None:
    stride, is_long = -(-len(names) // MOST_NAMES), sum(map(len, names)) > 24
    style: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    axes.set_xticks(range(0, len(names), stride), names[::stride], fontsize=8, **style)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _scale_numbers(axes: Axes, values: np.ndarray) -> None:
    """Values that were chosen by factors are spread more evenly by their logarithms."""
    is_wide = values[0] > 0 and values[-1] > 7 * values[0]
    if is_wide and (len(values) == 2 or np.median(values) < 0.4 * values[-1] + 0.6 * values[0]):
        tight_log_scale(axes.xaxis, values, most_ticks=5)
    else:
        axes.set_xlim(values[0] - 0.08 * (np.ptp(values) or 1), values[-1] + 0.08 * (np.ptp(values) or 1))
    spots = axes.xaxis.get_transform().transform(values)
    if 1 < len(values) <= MOST_TICKS and np.diff(spots).min() > 0.15 * np.ptp(spots):
        axes.xaxis.set_major_locator(ticker.FixedLocator(values.tolist()))
        axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _text(float(value))))
    axes.tick_params("x", labelsize=9)
