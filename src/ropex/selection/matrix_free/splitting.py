"""The two stages by first-order splitting, for convex quadratics with ℓ1 terms on a set with a cheap projection.

The first stage finds one inner solution x̂, by FISTA with restarts, or with an ℓ1 term by the primal-dual method. The
others are the points at which the quadratic has the same gradient, on the face of X that its subgradient exposes, and
with each kink on the side that its dual variable allows. The primal-dual method minimises the outer level on those.
"""

import math
from collections.abc import Callable

import numpy as np

from ropex.core.operators import linear_maps
from ropex.core.operators.base import Kinks
from ropex.core.sets.base import Box, Domain
from ropex.runtime.arrays import Array, norm
from ropex.selection.matrix_free.jacobian import MARGIN, Jacobian
from ropex.selection.matrix_free.primal_dual import DualTerm, PrimalDual, Proximal
from ropex.selection.matrix_free.zeros import Zeros

# FISTA ends at a residual of so many roundings of its terms, so that no faint slope is left unmet.
STEP_ROUNDINGS = 50.0
# Its entries tie if they differ by less than so many times their rounding.
TIE = 1e3
# A dual variable within this share of its limit is at it.
SATURATED = 1e-8


class InnerStage:
    def __init__(self, zeros: Zeros, kinks: Kinks | None, domain: Domain) -> None:
        self._zeros, self._slope, self._domain = zeros, zeros.slope, domain
        self._term = None if kinks is None else DualTerm.absolute(kinks.matrix, kinks.target)
        self._method = None if self._term is None else PrimalDual(self._slope, Proximal(domain.nearest), [self._term])
        self._rounding = 0.0  # of the subgradient at the last solution

    def solve(self, x: Array) -> float:
        """Move x to an inner solution in place. Returns the relative error that is left."""
        if self._method is None:
            return self._by_fista(x)
        error, self._rounding = self._method.solve(x), self._method.rounding
        return error

    def _by_fista(self, x: Array) -> float:
        slope = self._slope
        lipschitz = slope.norm * (MARGIN if slope.diagonal is None else 1.0) or slope.terms(x) / slope.length or 1.0
        ahead, momentum, residuals = x.copy(), 0, [math.inf]
        value = slope.value(ahead)
        while True:
            new = self._domain.nearest(ahead - value / lipschitz)
            residuals.append(norm(new - ahead))
            momentum = 0 if (ahead - new) @ (new - x) > 0 else momentum + 1
            before, ahead = ahead, new + max(momentum - 1, 0) / (momentum + 2) * (new - x)
            x[:] = new
            if residuals[-1] <= (floor := STEP_ROUNDINGS * slope.precision * (slope.terms(x) / lipschitz + norm(x))):
                # The residual falls by e in about as many steps as the root of the condition number.
                steps = len(residuals) - np.flatnonzero(np.array(residuals) > 100 * floor)[-1]
                self._rounding = floor * lipschitz
                return float(floor * (1 + steps / math.log(100)) ** 2 / (norm(x) or math.inf))
            earlier, value = value, slope.value(ahead)
            if norm(value - earlier) > lipschitz * (norm(ahead - before) + floor):
                lipschitz, momentum = MARGIN * norm(value - earlier) / norm(ahead - before), 0

    def solutions(self, x: Array) -> tuple[Proximal, list[DualTerm]]:
        """As a set and constraints. x is moved onto the set, so that it meets them exactly."""
        domain, gradient, terms = self._domain, self._slope.value(x), list[DualTerm]()
        if self._term is not None and self._method is not None:
            gradient += self._term.matrix.T @ self._method.duals[0]
        error, held = TIE * self._rounding, self._slope.diagonal
        project: Callable[[Array], Array]
        if isinstance(domain, Box):
            pressed = (np.abs(gradient) > error) & ((x == domain.lower) | (x == domain.upper))
            pinned = pressed if held is None else pressed | (held > 0)
            project = Box(np.where(pinned, x, domain.lower), np.where(pinned, x, domain.upper)).nearest
        else:
            project = domain.face(-gradient, error)
            x[:] = project(x)
            if norm(gradient) > error and not (self._zeros.is_squares and self._term is None):
                terms.append(DualTerm(row := gradient[None] / norm(gradient), row @ x))
        if self._slope.norm and not (isinstance(domain, Box) and held is not None):
            terms.append(DualTerm(equations := self._zeros.equations, equations @ x))
        if self._term is not None and self._method is not None:
            term, signs = self._term, self._method.duals[0] / self._term.upper
            above, below, values = signs >= 1 - SATURATED, signs <= SATURATED - 1, term.matrix @ x
            target = np.where(
                above, np.minimum(term.target, values), np.where(below, np.maximum(term.target, values), values)
            )
            terms.append(DualTerm(term.matrix, target, np.where(below, 0.0, -np.inf), np.where(above, 0.0, np.inf)))
        return Proximal(project), terms


def select_by_splitting(
    inner: InnerStage, outer: Jacobian, kinks: Kinks | None, domain: Domain, x: Array
) -> dict[str, float]:
    """Move x to the answer in place. Returns the evidence."""
    first_error, found = inner.solve(x), x.copy()
    proximal, terms = inner.solutions(x)
    moved = norm(x - found)
    if kinks is not None and isinstance(domain, Box) and (weights := linear_maps.diagonal_of(kinks.matrix)) is not None:
        proximal = Proximal(proximal.project, np.abs(weights), kinks.target / np.where(weights != 0, weights, 1.0))
    elif kinks is not None:
        terms.append(DualTerm.absolute(kinks.matrix, kinks.target))
    outer_error, again = PrimalDual(outer, proximal, terms).solve(x), x.copy()
    # A faint slope of F may have let H pull the answer away, and only the first stage would see that.
    inner_error = max(first_error, inner.solve(again))
    change = (moved + norm(again - x)) / (norm(x) or norm(found) or math.inf)
    return {"inner_residual": inner_error, "outer_residual": outer_error, "change": change}
