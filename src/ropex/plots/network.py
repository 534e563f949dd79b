"""A map of link flows, and their fit to counts and reference flows."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ropex.plots.conventions import COLOURS


def flow_map(nodes: dict[str, Any], links: dict[str, Any]) -> Figure:
    """Width shows the flow, and colour its ratio to capacity. Each direction keeps to its right."""
    place = {node: (x, y) for node, x, y in zip(nodes["node"], nodes["x"], nodes["y"], strict=True)}
    known = np.array([a in place and b in place for a, b in zip(links["from"], links["to"], strict=True)])
    figure = Figure(figsize=(8, 7.5), layout="constrained")
    axes = figure.subplots()
    if known.any():
        ends = np.array([[place[a], place[b]] for a, b in zip(links["from"][known], links["to"][known], strict=True)])
        flow, capacity = links["flow"][known], links["capacity"][known]
        widest = float(np.clip(50 / np.sqrt(len(flow)), 1.5, 6))
        widths = 0.3 + widest * flow / (flow.max() or 1)
        along = ends[:, 1] - ends[:, 0]
        right = along[:, ::-1] * [1, -1] / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        point = np.ptp(ends.reshape(-1, 2), axis=0).max() / 480  # about one typographic point, in map units
        ends = ends + (right * point * (widths[:, None] / 2 + 0.3))[:, None]
        load = np.divide(flow, capacity, out=np.zeros_like(flow), where=capacity > 0)
        lines = LineCollection(list(ends), linewidths=widths, array=load, cmap="viridis_r", capstyle="round")
        lines.set_clim(0, max(1.0, np.quantile(load, 0.98)))
        axes.add_collection(lines)
        axes.autoscale()
        figure.colorbar(lines, label="flow / capacity", shrink=0.7)
        axes.set_title(f"Link flows. The widest line carries {flow.max():,.0f}.")
    axes.set_aspect("equal")
    axes.axis("off")
    return figure


def fit_plot(table: dict[str, Any], summaries: dict[str, str]) -> Figure:
    """For each kind of reference, the flows against it, with the band in which GEH is below 5."""
    figure = Figure(figsize=(5.8 * len(summaries), 5.8), layout="constrained")
    for axes, (kind, summary) in zip(
        figure.subplots(1, len(summaries), squeeze=False)[0], summaries.items(), strict=True
    ):
        own = {name: column[table["kind"] == kind] for name, column in table.items()}
        top = 1.05 * max(own["reference"].max(), own["flow"].max()) or 1.0
        along = np.linspace(0, 1, 200) ** 2 * top
        spread = np.sqrt(25 * along + 6.25**2)  # GEH = 5, solved for the flow
        axes.fill_between(
            along, along + 6.25 - spread, along + 6.25 + spread, color="0.85", linewidth=0, label="GEH below 5"
        )
        axes.plot([0, top], [0, top], color="0.4", linewidth=0.8)
        size = float(np.clip(300 / np.sqrt(len(own["flow"])), 4, 30))
        for which, colour in ((own["geh"] < 5, COLOURS[0]), (own["geh"] >= 5, COLOURS[1])):
            axes.scatter(
                own["reference"][which],
                own["flow"][which],
                size,
                colour,
                alpha=0.7,
                linewidths=0,
                zorder=3,
                clip_on=False,
            )
        axes.set(xlim=(0, top), ylim=(0, top), ylabel="assigned flow", aspect="equal")
        axes.set_xlabel(f"{kind.replace('_', ' ')} in {own['source'][0]}", parse_math=False)
        axes.set_title(summary.replace(", GEH", "\nGEH"), fontsize="medium")
        axes.legend(loc="upper left", frameon=False)
    return figure
