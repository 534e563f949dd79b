"""Grids of panels in one style, saved as PNG and PDF."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from ropex.plots.axes import label, log_scale
from ropex.plots.conventions import COLOURS, LEVELS

FOLDER = Path("docs/figures/reproduction")
MARKERS = "osD^vP*X"
_LABELS = {
    "average_change": "‖x̄ₖ₊₁ − x̄ₖ‖ (paper)",
    "phi": "φ (paper)",
    "objective_excess": "ψ(x̄) − ψ(x*) (paper)",
    "saddle_residual": "saddle residual (paper)",
    "oracle_calls_inner": "evaluations of F",
    "oracle_calls_outer": "evaluations of H",
    "distance": "distance to x*",
    "iterations": "K",
}

sns.set_theme(context="paper", style="whitegrid", palette=list(COLOURS), font="DejaVu Sans", font_scale=1.05)
matplotlib.rcParams["pdf.fonttype"] = 42  # Journals refuse the default Type 3 fonts.


class Canvas:
    def __init__(self, rows: int, columns: int, width: float = 3.1, height: float = 2.5) -> None:
        self.figure = Figure(figsize=(max(width * columns, 6), height * rows + 0.6), layout="constrained")
        self.panels = self.figure.subplots(rows, columns, squeeze=False)
        self._legend: dict[str, Any] = {}
        self._signed: set[Any] = set()
        self._drawn: dict[Any, list[tuple[Any, Any]]] = {}

    def line(self, axes: Any, x: Any, y: Any, name: str = "", colour: int = 0, band: Any = None, **style: Any) -> None:
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if not np.isfinite(y).any():
            return
        sns.lineplot(x=x, y=y, ax=axes, color=COLOURS[colour % len(COLOURS)], estimator=None, errorbar=None, **style)
        if name:
            self._legend.setdefault(name, axes.lines[-1])
        if band is not None:
            axes.fill_between(x, *band, color=axes.lines[-1].get_color(), alpha=0.2, linewidth=0)
        self._drawn.setdefault(axes, []).append((x, y))

    def curve(
        self, axes: Any, curve: pd.DataFrame, x: str, y: str, name: str = "", colour: int = 0, **style: Any
    ) -> None:
        """A mean in the band of its replications, without its sign."""
        low, high = curve[f"{y}_low"], curve[f"{y}_high"]
        band = np.maximum(low, -high).clip(lower=0), np.maximum(-low, high)
        self.line(axes, curve[x], self.unsigned(axes, curve[y]), name, colour, band, **style)
        self.name(axes, x, y)

    def unsigned(self, axes: Any, values: pd.Series) -> pd.Series:
        """Absolute values. If that drops a sign, the panel's label will say so."""
        if (values < 0).any():
            self._signed.add(axes)
        return values.abs()

    def name(self, axes: Any, x: str, y: str, kinds: Iterable[str] = ()) -> None:
        kinds = set(kinds)
        note = (
            "" if "upper_bound" not in kinds else "\n(upper bound)" if len(kinds) == 1 else "\n(upper bound if n_a > 1)"
        )
        axes.set(xlabel=_LABELS.get(x, label(x)), ylabel=_LABELS.get(y, label(y)) + note, gid=y)

    def save(self, name: str, legend_columns: int = 6, logarithmic: bool = True, folder: Path = FOLDER) -> None:
        for axes in self._signed:
            axes.set_ylabel(f"|{axes.get_ylabel()}|")
        for axes in self.panels.flat:
            if axes not in self._drawn and not axes.has_data():
                axes.set_visible(False)
            elif logarithmic:
                x, y = (np.concatenate(parts) for parts in zip(*self._drawn[axes], strict=True))
                log_scale(axes.xaxis, x[x > 0], most_ticks=5)
                if axes.get_gid() not in LEVELS:
                    log_scale(axes.yaxis, y, most_ticks=7)
        if self._legend:
            place: dict[str, Any] = {"loc": "outside lower center", "ncols": legend_columns, "frameon": False}
            self.figure.legend(list(self._legend.values()), list(self._legend), **place)
        save(self.figure, name, folder)


def save(figure: Figure, name: str, folder: Path = FOLDER) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110, metadata={"Software": None})
    figure.set_layout_engine("none")  # The layout is done, and is half the time of a save.
    figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None, "Creator": None, "Producer": None})
