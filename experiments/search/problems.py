"""Small problems on a box, decoded from a point of the unit cube, with their gaps in closed form.

Each variable has a line of F and one of H, either of which may jump at 0. Two more may turn about the origin under F.
"""

import math
from typing import Any, NamedTuple

import numpy as np

import ropex
from experiments.bounds.printed import DISTANCE, FEASIBILITY, OPTIMALITY
from ropex.core.operators.base import Regularity
from ropex.native.arithmetic import Map, Values, sign
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

MOST_LINES, EACH, SHARED = 3, 13, 5
GENES = SHARED + (MOST_LINES + 2) * EACH


def spread(gene: Any, low: float, high: float, zero: float = 0.0) -> Any:
    """From 10^low to 10^high. The share `zero` of all genes gives 0."""
    return np.where(gene < zero, 0.0, 10 ** (low + (high - low) * (gene - zero) / (1 - zero)))


class Lines(NamedTuple):
    """For each variable, y ↦ slope y + offset + jump sign(y)."""

    slope: Array
    offset: Array
    jump: Array

    def gap(self, points: Array, lower: Array, upper: Array) -> Array:
        """The supremum of ⟨value(y), x − y⟩ over the box, from a concave parabola on each side of 0."""
        best = np.where((lower <= 0) & (upper >= 0), self.offset * points, -np.inf)
        for side, low, high in ((-1, lower, np.minimum(upper, 0)), (1, np.maximum(lower, 0), upper)):
            level = self.offset + side * self.jump
            vertex = np.clip(points / 2 - level / (2 * np.maximum(self.slope, 1e-30)), low, np.maximum(low, high))
            is_there = lower < 0 if side < 0 else upper > 0
            best = np.maximum(best, np.where(is_there, (self.slope * vertex + level) * (points - vertex), -np.inf))
        return best.sum(axis=1)


@Kernel
def _with_jumps(x: Values, out: Values, smooth: Map, jumps: Values) -> None:
    call(smooth, x, out)
    for i in range(len(x)):
        out[i] += jumps[i] * sign(x[i])


class _Jumping(ropex.Operator):
    supports_lanes = True

    def __init__(self, lines: Lines, rotation: Any = 0.0) -> None:
        self._smooth, self._jumps = ropex.Affine(np.diag(lines.slope) + rotation, lines.offset), lines.jump
        self.size = len(lines.jump)

    def bind(self, workspace: Workspace) -> Call:
        return _with_jumps.bind(workspace.element, self._smooth.bind(workspace), self._jumps)

    def regularity(self) -> Regularity:
        return self._smooth.regularity()._replace(jump=2 * float(np.linalg.norm(self._jumps)))


def decode(genes: Array, smooth: bool = False, sharp: bool = False) -> ropex.Problem:
    """A `smooth` F has neither jumps nor noise. A `sharp` one is constant, and H then has no jump."""
    count, turn = 1 + int(MOST_LINES * genes[0]), 0.0 if sharp else float(spread(genes[1], -2, 2, 0.7))
    size = count + 2 * (turn > 0)
    own = genes[SHARED:].reshape(-1, EACH)[:size].T
    lower, upper, turning = -spread(own[0], -1, 1), spread(own[1], -1, 1), np.arange(size) >= count

    jump = spread(own[2], -2, 1, 0.7) * ~turning * (not smooth and not sharp)
    slope = spread(own[3], -2, 2, 0.5) * ~turning * (not sharp)
    offset = spread(own[4], -2, 2, 0.4) * np.sign(own[5] - 0.5) * ~turning * (jump == 0)
    offset[0] = offset[0] or float(sharp)
    inner, rotation = Lines(slope, offset, jump), np.zeros((size, size))
    rotation[-1, -2 % size], rotation[-2 % size, -1] = turn, -turn
    pull = spread(own[7], -2, 2) * np.sign(own[8] - 0.5)
    outer = Lines(spread(own[6], -2, 2), pull, spread(own[9], -2, 1, 0.6) * (not sharp))

    # X_F* is the whole side where F is 0, and else one point of it.
    is_free, root = (slope == 0) & (offset == 0) & (jump == 0) & ~turning, -offset / np.maximum(slope, 1e-30)
    low, high = (np.where(is_free, end, np.clip(root, lower, upper)) for end in (lower, upper))
    measures = {
        OPTIMALITY: lambda x: outer.gap(x, low, high),
        FEASIBILITY: lambda x: (
            inner.gap(x, lower, upper) + np.maximum(x @ rotation * lower, x @ rotation * upper).sum(1)
        ),
        DISTANCE: lambda x: np.linalg.norm(x - np.clip(x, low, high), axis=1),
    }
    farthest = np.maximum(*(np.abs(outer.slope * end + pull) for end in (lower, upper))) + outer.jump
    constants, solution = {"C_H": math.hypot(*farthest)}, np.clip(-pull / outer.slope, low, high)
    if sharp:
        constants |= {"alpha": np.abs(offset[offset != 0]).min(), "B_H": math.hypot(*(outer.slope * solution + pull))}
    noises = (
        spread(own[10], -2, 1, 0.3) * (genes[2] > 0.4) * (not smooth),
        spread(own[11], -2, 1, 0.3) * (genes[2] > 0.3),
    )
    return ropex.Problem(
        ropex.GaussianNoise(_Jumping(inner, rotation), noises[0]),
        ropex.GaussianNoise(_Jumping(outer), noises[1]),
        ropex.Box(lower, upper),
        start=np.clip(lower + (upper - lower) * (1.2 * own[12] - 0.1), lower, upper),
        constants=ropex.Constants(**constants),
        reference=ropex.Reference(measures=measures),
    )
