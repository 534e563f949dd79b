"""A line search by secants on an operator's component along a step: Wolfe's condition, with no objective."""

from collections.abc import Callable

import numpy as np

from ropex.runtime.arrays import Array

# The search ends where the component has fallen to this share.
CURVATURE = 0.5
# A secant is kept within these shares of its bracket. Beside a steep wall it would creep, so later ones go farther in.
FIRST_SHARE, LATER_SHARE, MOST_SHARE = 0.05, 0.3, 0.5
GROWTH = 10.0  # of a step that was too short


def line_search(
    function: Callable[[Array], Array], x: Array, step: Array, value: Array, longest: float = 1.0, tries: int = 40
) -> tuple[float, Array]:
    """A length, and the function there. `value` is that at x. A step that does not descend is taken whole."""
    moving = step != 0

    def component(value: Array) -> float:
        return float(np.nan_to_num(value[moving] @ step[moving], nan=np.inf, posinf=np.inf))

    slope, length = component(value), 1.0
    (low, at_low), (high, at_high) = (0.0, slope), (np.inf, np.inf)
    for _ in range(tries):
        there = component(latest := function(x + length * step))
        if not slope < 0 or abs(there) <= -CURVATURE * slope or (there < 0 and length >= longest):
            return length, latest
        if there < 0:
            low, at_low, value = length, there, latest
        else:
            high, at_high = length, there
        share = float(np.clip(at_low / (at_low - at_high), LATER_SHARE if low else FIRST_SHARE, MOST_SHARE))
        length = low + (high - low) * share if high < np.inf else GROWTH * length
    return low, value


def step_length(function: Callable[[Array], Array], x: Array, step: Array) -> float:
    """For Newton's method: at most 1."""
    return line_search(function, x, step, function(x))[0]
