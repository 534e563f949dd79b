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


def noise_edge(errors: Array) -> float:
    """Up to where the singular values of a block may be noise, from copies of its error."""
    size = errors.shape[1]
    errors = errors[: max(COPIED_ROWS // size, FEW_COPIES)]
    vectors = errors.swapaxes(1, 2) @ errors.sum(axis=2, keepdims=True)
    for _ in range(POWER_STEPS if size > 1 else 1):
        images = errors @ (vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))
        vectors = errors.swapaxes(1, 2) @ images
    return (NOISE_EDGE[0] + NOISE_EDGE[1] / size**0.5) * norm(images.ravel()) / len(errors) ** 0.5


def rank_above_noise(values: Array, left: Array, right: Array, errors: Array, rounding: float) -> tuple[int, float]:
    """The least rank whose remainder the noise in that same block explains, and the edge of that noise."""
    rank, edge = 0, rounding
    while rank < len(values):
        count = max(COPIED_ROWS // (len(values) - rank), FEW_COPIES)
        edge = noise_edge(left[:, rank:].T @ errors[:count] @ right[:, rank:]) + rounding
        if values[rank] <= edge:
            break
        rank = int(np.count_nonzero(values > edge))
    return rank, edge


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
        values, vectors = np.linalg.eigh(symmetric(outer.slope))
        least = deviation(np.sum(vectors * (outer.slope_errors @ vectors), axis=1))
        model = cls(inner, outer._replace(slope=monotone(outer.slope, least)), frame, precision, extent)
        part, errors = symmetric(inner.slope), symmetric(inner.slope_errors)
        values, vectors = np.linalg.eigh(part)
        if values[-1] > noise_edge(errors) + model.rounding[0]:
            return model
        skew = inner._replace(slope=inner.slope - part, slope_errors=inner.slope_errors - errors)
        return replace(model, inner=skew, is_skew=True)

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
        return [self.precision * size * farness + 1e-300 for size in self.sizes]
