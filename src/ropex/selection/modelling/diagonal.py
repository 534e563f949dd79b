"""Finite differences for a diagonal Jacobian, such as that of a linear cost's or a distance's gradient.

They are common, and a few probes in all directions at once show them, where a full model would take 2n.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ropex.polyhedral.level import Level
from ropex.polyhedral.residuals import MEASURED_SHARE
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import precision_of
from ropex.selection.modelling.differences import ABOVE_NOISE, BACK
from ropex.selection.modelling.probe_region import ProbeRegion
from ropex.selection.oracle import Function

PROBES = 3


@dataclass(frozen=True)
class Diagonal:
    x: Array
    value: Array
    slopes: Array
    errors: Array  # of the slopes
    precision: float

    def predicts(self, point: Array, value: Array) -> bool:
        step = point - self.x
        terms = np.abs(self.value) + np.abs(value) + self.slopes * (np.abs(self.x) + np.abs(point))
        allowed = ABOVE_NOISE * (self.precision * terms + self.errors * np.abs(step))
        return bool((np.abs(value - self.value - self.slopes * step) <= allowed).all())

    @property
    def level(self) -> Level:
        level = Level.affine(sparse.diags_array(self.slopes), self.value - self.slopes * self.x)
        # A constant is exact as it stands.
        value_error = self.precision * (np.abs(self.value) + self.slopes * np.abs(self.x)) * (self.slopes > 0)
        return dataclasses.replace(level, value_error=MEASURED_SHARE * value_error)

    def units(self, guess: Array) -> Array:
        """Those in which every slope is the same."""
        roots = np.sqrt(self.slopes)
        length = norm(roots * self.x) or norm(roots * guess)
        return np.where(roots > 0, length / np.where(roots > 0, roots, 1.0), guess)


def as_diagonal(function: Function, region: ProbeRegion, base: Array, steps: Array, value: Array) -> Diagonal | None:
    """`steps` has random steps from `base` as columns, and `value` is that at the region's x."""
    steps = (steps * region.limits(base, steps)).T
    points = base + np.concatenate([steps, -BACK * steps])
    values, moves = np.array([function(point) for point in points]), points - region.x
    if not np.isfinite(values).all() or not (np.ptp(points, axis=0) > 0)[region.coordinates].all():
        return None
    squares, precision = (moves**2).sum(axis=0), precision_of(values)
    squares[squares == 0] = np.inf
    slopes = ((values - value) * moves).sum(axis=0) / squares
    errors = precision * (np.abs(values) + np.abs(slopes * points)).max(axis=0) / np.sqrt(squares) * (slopes != 0)
    if ((slopes != 0) & (slopes <= ABOVE_NOISE**2 * errors)).any():
        return None
    model = Diagonal(region.x, value, slopes, errors, precision)
    return model if all(map(model.predicts, points, values)) else None
