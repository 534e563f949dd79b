"""BFGS on full passes, within the range of F. It updates the factor T of the inverse Hessian T Tᵀ."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.runtime.arrays import Array, norm
from ropex.selection.modelling.oracle import Oracle, OutOfBudget

# A step ends where F's component along it is within this share of what it was: Wolfe's condition, with no objective.
CURVATURE = 0.8
# The limits of the factor on a step that was too long or too short, and the most tries.
SHORTEST, LONGEST, TRIES = 0.05, 10.0, 8
# After so many steps without a smaller residual, rounding is the limit, whatever accuracy was asked for.
PATIENCE = 12


class Descent(NamedTuple):
    x: Array
    metric: NullSpace
    residual: float  # ‖Tᵀ F‖, which is about the distance to the solution in the metric
    error: float  # the length of the next step
    is_solved: bool  # whether more passes would not help
    has_leaked: bool
    is_blocked: bool = False  # whether X stands in the way of the solution


def descend(full_pass: Oracle, metric: NullSpace, x: Array, accuracy: float, holds: Callable[[Array], bool]) -> Descent:
    """Until a step is below this share of x, in both norms, or the passes run out. X `holds` every point."""
    step, residual, least, waited, has_leaked = x, np.inf, np.inf, 0, False
    try:
        value = full_pass(x)
        while np.isfinite(residual := norm(gradient := metric.whiten(0, value))):
            has_leaked |= metric.leaks(value)
            least, waited = (residual, 0) if residual < least else (least, waited + 1)
            step = -metric.step(0, gradient)
            is_small = norm(step) <= accuracy * norm(x) and residual <= accuracy * metric.length(0, x)
            if is_small or waited > PATIENCE or not (found := _search(full_pass, x, step, float(value @ step), holds)):
                is_blocked = not holds(x + step)
                return Descent(x, metric, residual, norm(step), not is_blocked, has_leaked, is_blocked)
            length, after = found
            move, change = -length * gradient, metric.whiten(0, after - value)
            if (product := move @ change) > 0:
                update = np.outer(length * step, move / (norm(move) * product**0.5) - change / product)
                metric = replace(metric, factor=metric.factor + update)
            x, value = x + length * step, after
    except OutOfBudget:
        pass
    return Descent(x, metric, residual, norm(step), False, has_leaked)


def _search(
    full_pass: Oracle, x: Array, step: Array, slope: float, holds: Callable[[Array], bool]
) -> tuple[float, Array] | None:
    """A length, and F there, by secants on the slope along the step. None if only rounding is left of that slope."""
    (low, at_low), (high, at_high), length, best = (0.0, slope), (np.inf, np.inf), 1.0, None
    for _ in range(TRIES):
        value = full_pass(x + length * step) if holds(x + length * step) else np.full(len(x), np.nan)
        there = float(np.nan_to_num(value @ step, nan=np.inf, posinf=np.inf))
        if abs(there) <= -CURVATURE * slope:
            return length, value
        if there < 0:
            low, at_low, best = length, there, (length, value)
        else:
            high, at_high = length, there
        if high < np.inf:
            length = low + (high - low) * float(np.clip(at_low / (at_low - at_high), SHORTEST, 0.5))
        else:
            length *= LONGEST
    return best
