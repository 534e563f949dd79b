"""The two fits as a monotone problem on a polyhedron, and the test of a slope against its noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ropex.methods.adaptive.models.feasible import Frame
from ropex.methods.adaptive.models.regression import Fit, deviation
from ropex.runtime.arrays import Array, norm

# The largest singular value of a k × k block is noise below (first + second / √k) times the norm of the block's error.
NOISE_EDGE = 1.5, 1.7
# The norms of large blocks scatter little, so they are taken of about this many rows of copies, by the power method.
COPIED_ROWS, FEW_COPIES, POWER_STEPS = 200, 4, 8
# Rows are quieter than others if their noise is this many times less. None counts as below the second share of all.
QUIETER, QUIETEST = 4.0, 1e-4


def copies_for(size: int) -> int:
    return max(COPIED_ROWS // size, FEW_COPIES)


def noise_edge(errors: Array) -> float:
    """Up to where the singular values of a block may be noise, from copies of its error."""
    size = errors.shape[1]
    errors = errors[: copies_for(size)]
    vectors = errors.swapaxes(1, 2) @ errors.sum(axis=2, keepdims=True)
    for _ in range(POWER_STEPS if size > 1 else 1):
        images = errors @ (vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))
        vectors = errors.swapaxes(1, 2) @ images
    return (NOISE_EDGE[0] + NOISE_EDGE[1] / size**0.5) * norm(images.ravel()) / len(errors) ** 0.5


def rank_above_noise(values: Array, left: Array, right: Array, errors: Array, rounding: float) -> int:
    """The least rank whose remainder the noise in that same block explains."""
    rank = 0
    while rank < len(values):
        edge = noise_edge(left[:, rank:].T @ errors[: copies_for(len(values) - rank)] @ right[:, rank:]) + rounding
        if values[rank] <= edge:
            break
        rank = int(np.count_nonzero(values > edge))
    return rank


def symmetric(matrices: Array) -> Array:
    return np.asarray((matrices + matrices.swapaxes(-1, -2)) / 2)


def monotone(matrix: Array, least: Array | float = 0.0) -> Array:
    """The nearest matrix whose symmetric part has no eigenvalue below `least`."""
    values, vectors = np.linalg.eigh(symmetric(matrix))
    return np.asarray(matrix + vectors * np.maximum(least - values, 0.0) @ vectors.T)


@dataclass
class Model:
    inner: Fit
    outer: Fit
    frame: Frame
    precision: float  # below this share of an operator's terms, its values are rounding
    extent: float  # of the problem along one axis
    is_skew: bool = False

    @classmethod
    def of(cls, inner: Fit, outer: Fit, frame: Frame, precision: float, extent: float) -> "Model":
        """A symmetric part of F that is all noise is left out, and H's is at least its own standard error."""
        vectors = np.linalg.eigh(symmetric(outer.slope))[1]
        least = deviation(np.sum(vectors * (outer.slope_errors @ vectors), axis=1))
        model = cls(inner, outer._replace(slope=monotone(outer.slope, least)), frame, precision, extent)
        if model.has_symmetric_part():
            return model
        errors = inner.slope_errors - model.symmetric_errors
        return replace(
            model, inner=inner._replace(slope=inner.slope - symmetric(inner.slope), slope_errors=errors), is_skew=True
        )

    def has_symmetric_part(self) -> bool:
        """Among all of F's rows, or among the quieter ones."""
        levels, axes = self.noise_axes(np.eye(len(self.inner.value)))
        while len(levels):
            edge = noise_edge(axes.T @ self.symmetric_errors[: copies_for(len(levels))] @ axes) + self.rounding[0]
            if np.linalg.eigvalsh(symmetric(axes.T @ self.inner.slope @ axes))[-1] > edge:
                return True
            is_quieter = levels < levels.max() / QUIETER
            levels, axes = levels[is_quieter], axes[:, is_quieter]
        return False

    def noise_axes(self, basis: Array) -> tuple[Array, Array]:
        """The principal axes of the noise in the rows of F's slope within a subspace, after its level along each."""
        variances, axes = np.linalg.eigh(basis.T @ self._covariance @ basis)
        least = max(self.rounding[0], QUIETEST * self._covariance.trace() ** 0.5, 1e-100)
        return np.sqrt(variances.clip(0.0) + least**2), basis @ axes

    @cached_property
    def _covariance(self) -> Array:
        errors = self.inner.slope_errors
        return np.asarray(np.tensordot(errors, errors, ((0, 2), (0, 2))) / len(errors))

    @cached_property
    def symmetric_errors(self) -> Array:
        return symmetric(self.inner.slope_errors)

    @cached_property
    def length(self) -> float:
        """Of x, or of a probe if that is more."""
        return max(norm(self.frame.inverse @ self.frame.centre), len(self.inner.value) ** 0.5)

    @cached_property
    def sizes(self) -> list[float]:
        """Of the values of F and of H, within the probes' reach."""
        return [norm(level.value) + norm(level.slope.ravel()) for level in (self.inner, self.outer)]

    @cached_property
    def rounding(self) -> list[float]:
        """Of a value of F and of H, and so of a slope."""
        farness = self.length / len(self.inner.value) ** 0.5
        terms = [max(size, level.terms) for size, level in zip(self.sizes, (self.inner, self.outer), strict=True)]
        return [self.precision * farness * (one or max(terms) or 1.0) for one in terms]
