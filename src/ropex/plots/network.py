"""A map of link flows."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure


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
