"""BFGS on full passes, within the range of F. It updates the factor T of the inverse Hessian T Tᵀ."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.runtime.arrays import Array, norm
from ropex.selection.line_search import line_search
from ropex.selection.oracle import Oracle, OutOfBudget

TRIES = 8  # of a line search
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

    def within(point: Array) -> Array:
        return full_pass(point) if holds(point) else np.full(len(point), np.nan)

    step, residual, least, waited, has_leaked = x, np.inf, np.inf, 0, False
    try:
        value = full_pass(x)
        while np.isfinite(residual := norm(gradient := metric.whiten(0, value))):
            has_leaked |= metric.leaks(value)
            least, waited = (residual, 0) if residual < least else (least, waited + 1)
            step = -metric.step(0, gradient)
            is_small = norm(step) <= accuracy * norm(x) and residual <= accuracy * metric.length(0, x)
            length, after = 0.0, value
            if not is_small and waited <= PATIENCE:
                length, after = line_search(within, x, step, value, np.inf, TRIES)
            if not length:
                is_blocked = not holds(x + step)
                return Descent(x, metric, residual, norm(step), not is_blocked, has_leaked, is_blocked)
            move, change = -length * gradient, metric.whiten(0, after - value)
            if (product := move @ change) > 0:
                update = np.outer(length * step, move / (norm(move) * product**0.5) - change / product)
                metric = replace(metric, factor=metric.factor + update)
            x, value = x + length * step, after
    except OutOfBudget:
        pass
    return Descent(x, metric, residual, norm(step), False, has_leaked)
