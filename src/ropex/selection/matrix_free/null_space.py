"""The null-space method, with Krylov solvers: Newton's steps for H along the zeros of F."""

import math

import numpy as np

from ropex.runtime.arrays import Array, norm
from ropex.selection.line_search import step_length
from ropex.selection.matrix_free.jacobian import MOST_SPREAD, ROUNDINGS, UNEVEN, Jacobian
from ropex.selection.matrix_free.zeros import FORCING, OfDecomposed, Zeros
from ropex.selection.modelling.newton import NEWTON_STEPS
from ropex.selection.modelling.probe_region import NoModel

VANISHED = 1e-12


def select_among(zeros: Zeros, outer: Jacobian, x: Array) -> dict[str, float]:
    """Move x to the answer in place, with no regard to X. Returns the evidence."""
    weights = outer.diagonal
    if weights is not None and (weights > 0).all() and zeros.slope.is_affine:
        return _nearest(zeros, outer, weights, x)
    outer.require_even()
    least, change = math.inf, 0.0
    for _ in range(NEWTON_STEPS):
        zeros.restore(x)
        outer.move_to(x)
        # What is left of H's part across the zeros must not pass for a slope along them.
        reduced = zeros.tangent(zeros.tangent(outer.value(x)))
        floor = ROUNDINGS * max(outer.precision, zeros.slope.error, zeros.error) * outer.terms(x)
        if norm(reduced) <= floor:
            residual = floor / least / (norm(x) or math.inf)
            return {"inner_residual": zeros.error, "outer_residual": residual, "change": min(change, residual)}
        goal = floor / 2 if outer.is_affine else max(floor / 2, FORCING * norm(reduced))
        step, met = outer.solve(lambda v: zeros.tangent(outer.times(v)), -reduced, goal)
        step, least = zeros.tangent(step), min(least, met)
        x += step if outer.is_affine else step_length(outer.value, x, step) * step
        change, outer.last_step = norm(step) / (norm(x) or math.inf), None if outer.is_affine else step
    raise NoModel("Newton's method does not settle on it")


def _nearest(zeros: Zeros, outer: Jacobian, weights: Array, x: Array) -> dict[str, float]:
    """A diagonal H asks for the zero that is nearest to its own, in a weighted norm. That is one solve."""
    for _ in range(2):  # The second pass takes off the rounding of a distant x.
        x -= outer.value(x) / weights
    spread = weights.max() / weights.min()
    if spread > MOST_SPREAD and not isinstance(zeros, OfDecomposed):
        raise NoModel(UNEVEN)
    if spread > 1 + ROUNDINGS**2 * outer.precision:
        zeros.units = np.sqrt(weights.min() / weights)
    preferred = norm(x)
    zeros.restore(x)
    # No error is small beside zero, so an answer that is only the rounding of the preferred point is made exactly zero.
    if norm(x) <= VANISHED * preferred and not zeros.slope.value(0 * x).any():
        x[:], zeros.error = 0.0, 0.0
    rounding = outer.precision * spread * max(1.0, preferred / (norm(x) or math.inf))
    return {"inner_residual": zeros.error * math.sqrt(spread), "outer_residual": rounding, "change": 0.0}
