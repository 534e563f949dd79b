"""The componentwise backward error of the KKT conditions. Each is held against its own terms, so no units matter."""

from typing import NamedTuple

import numpy as np

from ropex.polyhedral.system import Point, System
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS

# A sum of a few hundred terms, or data that were computed by one, may be off by this many roundings.
ALLOWANCE = 200.0
# Data that were cut to a few digits leave near ties at every size down to rounding, and not all can be sorted out.
# Then this much is accepted, which is still twelve digits, and x is held against its largest entry.
LOOSE_ALLOWANCE = 1e4
# An error that was measured enters a system at this share, so that ten times the error is allowed.
MEASURED_SHARE = 10 / ALLOWANCE
# Above this sensitivity the multipliers have blown up, and the conditions may hold by rounding alone.
MOST_SENSITIVITY = 1e-6


class Rounding(NamedTuple):
    """What one rounding of each term does to the conditions of a system."""

    of_values: Array
    of_stationarity: Array


def rounding(system: System, point: Point) -> Rounding:
    sizes, x, y = system.sizes, np.abs(point.x), np.abs(point.y)
    return Rounding(
        EPS * (sizes.values(x) + system.softness * y) + system.limit_error,
        EPS * (sizes.operator(x) + sizes.normal(y)) + system.value_error,
    )


def kkt_residuals(system: System, point: Point, noise: Point) -> tuple[Array, Array]:
    """How many roundings each constraint, and each entry of the operator, is from what a solution needs.

    `noise` is how far rounding may have moved the point's entries. A sum of entries that should be zero has no
    other terms to be held against.
    """
    x, y = point
    values = system.values(x) - system.softness * y
    # A constraint with a multiplier must be at that limit, and any other between the two.
    nearest = np.where(y > 0, system.upper, np.where(y < 0, system.lower, np.clip(values, system.lower, system.upper)))
    own, sizes = rounding(system, point), system.sizes
    in_values = own.of_values + sizes.values(noise.x) + system.softness * noise.y
    in_stationarity = own.of_stationarity + sizes.matrix @ noise.x + sizes.normal(noise.y)
    return _ratio(values - nearest, in_values), _ratio(system.stationarity(point), in_stationarity)


def sensitivity(system: System, point: Point) -> float:
    """The share of the objective's terms by which rounding the limits may change it."""
    x, y, sizes = np.abs(point.x), np.abs(point.y), system.sizes
    soft, hard = system.softness > 0, (system.softness == 0) & (np.arange(len(y)) < system.row_count)
    terms = sizes.operator(x) @ x + y[soft] @ (sizes.values(x) + system.softness * y)[soft]
    return float(y[hard] @ rounding(system, point).of_values[hard] / terms) if terms else 0.0


def _ratio(residuals: Array, roundings: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.where(residuals == 0, 0.0, np.abs(residuals) / roundings), nan=np.inf)
