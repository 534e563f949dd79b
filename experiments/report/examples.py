"""The pictures of docs/examples.md."""

import shutil
from pathlib import Path

import numpy as np

import ropex
from experiments.report.canvas import Canvas, save
from ropex import worked
from ropex.plots.conventions import COLOURS
from ropex.runtime.arrays import Array

FOLDER = Path("docs/figures/examples")
SIDE, KNOWN, BINS, ROWS = 128, 0.5, 60, 40


def _answer(problem: ropex.Problem) -> Array:
    solution = ropex.solve(problem, gaps="none")
    assert solution.status == "converged", solution.message
    return solution.x


def _inpainting() -> None:
    problem = worked.inpainting(SIDE, KNOWN)
    assert isinstance(problem.inner, ropex.LeastSquares)
    picture, canvas = worked.picture("china", SIDE), Canvas(1, 3, width=3, height=2.7)
    seen = np.where(problem.inner.matrix.sum(axis=0).reshape(SIDE, SIDE) > 0, picture, np.nan)
    pictures = {"The pixels that are known": seen, "Least total variation": _answer(problem), "The original": picture}
    for axes, (title, pixels) in zip(canvas.panels[0], pictures.items(), strict=True):
        axes.imshow(pixels.reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[], facecolor=COLOURS[1])
    save(canvas.figure, "inpainting", FOLDER)


def _sparse_fit() -> None:
    canvas = Canvas(1, 2, width=4.5, height=2.3)
    fits = {"Least norm": ropex.builders.least_norm(*worked.products(ROWS)), "Elastic net": worked.sparse_fit(ROWS)}
    canvas.panels[0, 1].sharey(canvas.panels[0, 0])
    for axes, (title, problem) in zip(canvas.panels[0], fits.items(), strict=True):
        x = _answer(problem)
        axes.vlines(np.arange(len(x)), 0, x, color=COLOURS[0], linewidth=1)
        axes.set(title=f"{title}: {np.count_nonzero(x)} of {len(x)} columns", xlabel="column", ylabel="coefficient")
    save(canvas.figure, "sparse_fit", FOLDER)


def _transport() -> None:
    canvas = Canvas(1, 3, width=3.1, height=2.7)
    greys, *panels = canvas.panels[0]
    for name, colour in zip(worked.PICTURES, COLOURS, strict=False):
        greys.stairs(worked.grey_levels(name, BINS), color=colour, label=name, linewidth=1.4)
    greys.set(title="Two photographs", xlabel="grey level", ylabel="share of the pixels")
    greys.legend(frameon=False)
    for axes, (title, prefer) in zip(panels, {"Least norm": 0.0, "Greatest entropy": "entropy"}.items(), strict=True):
        plan = _answer(worked.transport(BINS, prefer)).reshape(BINS, BINS)
        axes.imshow(np.sqrt(plan.clip(0)), cmap="Blues", origin="lower")
        axes.set(title=title, xlabel="to this grey of flower", ylabel="from this grey of china")
        axes.grid(False)
    save(canvas.figure, "transport", FOLDER)


def draw() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    _inpainting()
    _sparse_fit()
    _transport()
