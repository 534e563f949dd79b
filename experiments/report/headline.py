"""The tutorial's figure: what selection is, and that ropex achieves it."""

from typing import Any

import numpy as np

import ropex
from experiments.report.canvas import Canvas
from ropex.plots.axes import log_scale
from ropex.plots.conventions import COLOURS

ROW, PREFERRED = np.array([0.6, 0.8]), np.array([1.3, 1.2])  # F is 0 where ⟨ROW, x⟩ = 1.
SELECTED = PREFERRED - (ROW @ PREFERRED - 1) * ROW
STARTS = ((-0.7, 0.6), (-0.3, -0.2), (1.3, -0.6), (2.1, 0.3))
BLANK = {"color": "white", "pad": 0.5}


def _solve(start: Any, method: Any, count: int, selects: bool = True) -> ropex.Solution:
    outer = ropex.Affine(1.0, -PREFERRED) if selects else ropex.Affine(0.0, [0, 0])
    problem = ropex.Problem(ropex.LeastSquares(ROW[None], [1.0]), outer, ropex.Box(-3, 3, 2), start=start)
    return ropex.solve(problem, method, max_evaluations=count, tolerance=1e-9, gaps="none", checkpoints=1)


def selection() -> None:
    canvas, anytime = Canvas(1, 2, width=4.9, height=3.7), ropex.ROpEx(ropex.Policy("anytime", 0.5))
    plane, errors = canvas.panels[0]
    counts = np.unique(np.geomspace(1, 1e6, 90).astype(int))
    for start in STARTS:
        for selects, name, colour in ((False, "steps on F alone", 1), (True, "R-OpEx", 0)):
            path = np.array([start, *(_solve(start, anytime, count, selects).x_last for count in counts)])
            plane.plot(*path.T, color=COLOURS[colour], linewidth=1.5, linestyle="-" if selects else "--", label=name)
            plane.plot(*path[-1], "o", color=COLOURS[colour], zorder=4)
        plane.plot(*start, "o", color="white", markeredgecolor="0.3", zorder=4)
    plane.axline((0, 1 / ROW[1]), (1 / ROW[0], 0), color="0.8", linewidth=6, zorder=0.9)
    angles = np.linspace(0, 2 * np.pi, 200)
    for radius in np.linalg.norm(PREFERRED - SELECTED) * np.array([1 / 3, 2 / 3, 1]):
        plane.plot(*(PREFERRED + radius * np.c_[np.cos(angles), np.sin(angles)]).T, ":", color="0.55", linewidth=0.9)
    plane.plot(*SELECTED, "*", color="black", markersize=14, zorder=5)
    plane.plot(*PREFERRED, "+", color="0.3", markersize=9)
    plane.annotate("what H prefers", PREFERRED, (0, 7), textcoords="offset points", ha="center", bbox=BLANK)
    plane.annotate("x*", SELECTED, (-13, -15), textcoords="offset points", fontsize=12)
    plane.annotate("a start", STARTS[1], (-12, -14), textcoords="offset points")
    plane.text(-0.95, 2.06, "all these solve F", rotation=-36.9, rotation_mode="anchor")
    plane.set(xlim=(-1.1, 2.5), ylim=(-0.8, 2.2), aspect="equal", xticks=[], yticks=[])
    plane.set_title("F has many solutions, and H selects one")

    budgets, shown = np.unique(np.geomspace(10, 1e5, 17).astype(int)), []
    contenders = (("steps on F alone", anytime, 1), ("R-OpEx", anytime, 0), ("adaptive", "adaptive", 2))
    for name, method, colour in contenders:
        answers = [_solve(STARTS[0], method, budget, colour != 1).x for budget in budgets]
        shown += (found := [max(float(np.linalg.norm(x - SELECTED)), 1e-9) for x in answers])
        canvas.line(errors, budgets, found, name, colour, linestyle="--" if colour == 1 else "-", linewidth=1.8)
    errors.set(title="From the leftmost start", xlabel="evaluations allowed", ylabel="distance of the answer from x*")
    log_scale(errors.xaxis, budgets)
    log_scale(errors.yaxis, shown, most_ticks=6)
    canvas.save("selection", logarithmic=False)
