"""The convergence of one run."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ropex.plots.axes import label, literal, log_scale
from ropex.plots.conventions import COLOURS, LEVELS

_MOST_FRAMES = 8


def _curve(axes: Any, iterations: Any, table: Any) -> None:
    axes.plot(iterations, table.mean(axis=1), color=COLOURS[0], marker="o" if len(table) < 3 else None)
    axes.fill_between(iterations, table.min(axis=1), table.max(axis=1), color=COLOURS[0], alpha=0.2, linewidth=0)


def frame(axes: Any, measure: str, kinds: Mapping[str, str], iterations: Any, values: Any) -> None:
    log_scale(axes.xaxis, iterations)
    if measure not in LEVELS:
        log_scale(axes.yaxis, values)
    axes.set(xlabel="iteration", ylabel=label(measure, kinds.get(measure)))
    axes.grid(True, color="0.9")


@functools.lru_cache(maxsize=1)
def _sheet(measures: tuple[str, ...]) -> tuple[Any, Any, dict[object, Any]]:
    """The runs of a sweep share one figure, and the pixels of its empty frames, which cost the most to draw."""
    figure = Figure(figsize=(9, 3.6), dpi=100)
    FigureCanvasAgg(figure)
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, top=0.84, wspace=0.3)
    return figure, figure.subplots(1, len(measures), squeeze=False)[0] if measures else [], {}


def _rounded_outwards(values: Any) -> Any:
    """Each value's neighbours among the half powers of ten, so that like runs get the same axes."""
    with np.errstate(divide="ignore"):
        halves = 2 * np.log10(np.abs(values))
    return np.sign(values) * 10 ** (np.array([np.floor(halves), np.ceil(halves)]) / 2)


def _draw_on_frames(figure: Any, panels: Any, frames: dict[object, Any], title: Any) -> None:
    moving = [title, *(artist for axes in panels for artist in (*axes.collections, *axes.lines))]
    for artist in moving:
        artist.set_animated(True)  # which leaves it out of the figure's own drawing
    scales = [
        (a.get_label_text(), a.get_scale(), *a.get_view_interval(), *a.get_majorticklocs())
        for axes in panels
        for a in (axes.xaxis, axes.yaxis)
    ]
    if (key := tuple(scales)) not in frames:
        if len(frames) >= _MOST_FRAMES:
            frames.clear()
        figure.canvas.draw()
        frames[key] = figure.canvas.copy_from_bbox(figure.bbox)
    figure.canvas.restore_region(frames[key])
    for artist in moving:
        figure.draw_artist(artist)


def draw_convergence(file: Any, title: str, iterations: Any, tables: dict[str, Any], kinds: dict[str, str]) -> None:
    """Each measure's mean, in a band from the least to the greatest replication."""
    figure, panels, frames = _sheet(tuple(tables))
    for axes, (measure, table) in zip(panels, tables.items(), strict=True):
        for artist in (*axes.lines, *axes.collections):
            artist.remove()
        table = np.clip(table, -1e100, 1e100)  # The axes of a diverged run would overflow.
        _curve(axes, iterations, table)
        if measure in LEVELS or not np.any(np.nan_to_num(table)):
            axes.set_yscale("linear")
            axes.relim()
            axes.autoscale(axis="y")
        frame(axes, measure, kinds, iterations, _rounded_outwards(table.mean(axis=1)))
    count = max((table.shape[1] for table in tables.values()), default=0)
    note = {0: "no gap can be measured for this problem", 1: "one replication"}.get(
        count, f"mean and range of {count} replications"
    )
    _draw_on_frames(figure, panels, frames, figure.suptitle(f"{literal(title[:110])}\n{note}", fontsize=10))
    Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB").save(file, "png", compress_level=1)
