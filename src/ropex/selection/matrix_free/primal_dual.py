"""The primal-dual hybrid gradient method, with Halpern's anchoring and restarts, as in Lu and Yang's rHPDHG.

It minimises a convex quadratic plus dual terms over a set. With a step τ for x and σ for the duals y, one step is

    x⁺ = prox(x − τ (G(x) + Kᵀ y)),    y⁺ = clip(y + σ (K (2 x⁺ − x) − target))
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ropex.core.operators import linear_maps
from ropex.runtime.arrays import Array, norm
from ropex.selection.matrix_free.jacobian import MARGIN, Jacobian

# It ends at residuals of so many roundings of their terms, so that no faint slope is left unmet.
FINAL_ROUNDINGS = 2000.0
NORM_STEPS = 30
# A restart is due when the residual has fallen to the first share, or to the second and then rises, or when the epoch
# has taken the third share of all steps. These are PDLP's.
SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.8, 0.36
CHECK_EVERY = 10
# The dual step may differ by this factor from the one that the sizes of x and of the gradient suggest.
WEIGHT_RANGE = 1e3


class DualTerm(NamedTuple):
    """max ⟨y, matrix x − target⟩ over lower <= y <= upper. Without limits that is an equation."""

    matrix: Any
    target: Array
    lower: Array | float = -math.inf
    upper: Array | float = math.inf

    @classmethod
    def absolute(cls, matrix: Any, target: Array) -> "DualTerm":
        """‖matrix x − target‖₁, with the matrix scaled to a norm of about 1."""
        length = _norm_of([(matrix, matrix.T)], matrix.shape[1])
        return cls(linear_maps.scaled(matrix, 1 / length), target / length, -length, length)


class Proximal(NamedTuple):
    """A set's projection, after the proximal map of Σ weights |x − corners| if the set is a box."""

    project: Callable[[Array], Array]
    weights: Array | None = None
    corners: Array | float = 0.0

    def __call__(self, x: Array, step: float) -> Array:
        if self.weights is not None:
            x = np.clip(self.corners, x - step * self.weights, x + step * self.weights)
        return self.project(x)


class PrimalDual:
    def __init__(self, smooth: Jacobian, proximal: Proximal, terms: list[DualTerm]) -> None:
        self._smooth, self._proximal, self._terms = smooth, proximal, terms
        self._backs = [term.matrix.T.tocsr() if sparse.issparse(term.matrix) else term.matrix.T for term in terms]
        pairs = [(term.matrix, back) for term, back in zip(terms, self._backs, strict=True)]
        self._norm = math.sqrt(MARGIN) * _norm_of(pairs, smooth.size)
        jumps = [
            term.upper * math.sqrt(min(term.matrix.shape))
            for term in terms
            if np.isfinite(term.upper - term.lower).all()
        ]
        self._jumps = float(sum(jumps)) + (0.0 if proximal.weights is None else norm(proximal.weights))
        self.duals = [np.zeros(len(term.target)) for term in terms]
        self.rounding = 0.0  # of the gradient's terms at the answer

    def solve(self, x: Array) -> float:
        """Move x to the answer in place, and `duals` with it. Returns the relative error that is left."""
        smooth, curvature = self._smooth, MARGIN * self._smooth.norm
        targets = max((norm(term.target) for term in self._terms), default=0.0)
        size = norm(x) or targets or smooth.terms(x) / (curvature or math.inf) or 1.0
        weight = natural = (smooth.terms(x) + self._jumps) / size or 1.0
        # With a gradient step in it, the map bears less than a full reflection.
        anchor, total, reflection = [x.copy(), *self.duals], 0, 1.5 if curvature else 2.0
        while True:
            primal, dual = 1 / (weight * self._norm + curvature), weight / self._norm
            z, first, last, steps = [part.copy() for part in anchor], 0.0, math.inf, 0
            while True:
                image = self._step(z, primal, dual)
                if steps % CHECK_EVERY == 0:
                    x[:], self.duals, (moved, raised) = image[0], image[1:], _distances(image, z)
                    reach, terms = (
                        max(norm(x), size),
                        smooth.terms(x) + self._jumps + math.hypot(*map(norm, self.duals)),
                    )
                    relative = max(moved / primal / (terms or 1.0), raised / dual / reach)
                    if relative <= FINAL_ROUNDINGS * smooth.precision:
                        self.rounding = FINAL_ROUNDINGS * smooth.precision * terms
                        # The steps so far stand for the condition number.
                        return max(relative, smooth.precision) * (1 + total) * reach / (norm(x) or reach)
                    residual = math.hypot(moved / primal**0.5, raised / dual**0.5)
                    first, is_slowing = first or residual, last < residual <= NECESSARY * first
                    if steps and (residual <= SUFFICIENT * first or is_slowing or steps >= ARTIFICIAL * total):
                        break
                    last = residual
                steps, total = steps + 1, total + 1
                _anchored(z, image, anchor, steps / (steps + 1), reflection)
            moved, raised = _distances(image, anchor)
            if moved and raised:
                weight = min(max(math.sqrt(weight * raised / moved), natural / WEIGHT_RANGE), natural * WEIGHT_RANGE)
            anchor = image

    def _step(self, z: list[Array], primal: float, dual: float) -> list[Array]:
        x, *duals = z
        point = self._smooth.value(x)
        for back, y in zip(self._backs, duals, strict=True):
            point += back @ y
        point *= -primal
        point += x
        image = [new := self._proximal(point, primal)]
        ahead = 2 * new - x
        for term, y in zip(self._terms, duals, strict=True):
            rise = term.matrix @ ahead
            rise -= term.target
            rise *= dual
            rise += y
            image.append(np.clip(rise, term.lower, term.upper, out=rise))
        return image


def _anchored(z: list[Array], image: list[Array], anchor: list[Array], share: float, reflection: float) -> None:
    """z ← share (z + reflection (image − z)) + (1 − share) anchor."""
    for part, target, start in zip(z, image, anchor, strict=True):
        part *= share * (1 - reflection)
        part += share * reflection * target
        part += (1 - share) * start


def _distances(one: list[Array], other: list[Array]) -> tuple[float, float]:
    """In x, and in the dual variables."""
    primal, *duals = (norm(a - b) for a, b in zip(one, other, strict=True))
    return primal, math.hypot(*duals)


def _norm_of(pairs: list[tuple[Any, Any]], size: int) -> float:
    """Of matrices above each other, each given with its transpose. It is 1 in place of 0."""
    square = linear_maps.power_method(lambda v: sum((back @ (one @ v) for one, back in pairs), 0 * v), size, NORM_STEPS)
    return math.sqrt(square) or 1.0
