"""Bisection for a discontinuity, at which no model holds."""

from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Function

# Halving shrinks any continuous change to this share long before it runs out of digits.
BISECTIONS, CONTINUOUS = 48, 3e-3


class Jumps(NoModel):
    """No model was tried, since the function was seen to jump."""


def jump_between(value: Function, x: Array, y: Array) -> float:
    """The size of a jump between two points, or 0, by halving towards the larger change."""
    at_x, at_y = value(x), value(y)
    whole = norm(at_x - at_y)
    for _ in range(BISECTIONS):
        middle = (x + y) / 2
        at_middle = value(middle)
        if norm(at_middle - at_x) >= norm(at_middle - at_y):
            y, at_y = middle, at_middle
        else:
            x, at_x = middle, at_middle
        if norm(at_x - at_y) <= CONTINUOUS * whole:
            return 0.0
    return norm(at_x - at_y)
