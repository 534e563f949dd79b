"""The ball of the nuclear norm, whose points are matrices of low rank."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ropex.core.sets.base import Domain
from ropex.errors import InputError, number, whole
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import decompose
from ropex.runtime import arrays
from ropex.runtime.arrays import Array


class NuclearBall(Domain):
    """The matrices of a `shape` whose singular values add up to at most `radius`. x holds one, row by row."""

    compiled = takes_any_size = False

    def __init__(self, shape: tuple[int, int], radius: float) -> None:
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise InputError("shape", f"must be the numbers of rows and of columns, got {shape!r}")
        self.shape = whole("shape", shape[0]), whole("shape", shape[1])
        self.size, self.radius = self.shape[0] * self.shape[1], number("radius", radius, least=0)

    def bind(self, workspace: Workspace) -> Call:
        return workspace.callback(self.nearest)

    def project(self, x: ArrayLike) -> Array:
        return self.nearest(arrays.vector("x", x, self.size))

    def nearest(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            return x.copy()
        left, values, right = decompose(x.reshape(self.shape))
        if values.sum() <= self.radius:
            return x.copy()
        values = _onto_simplex(values, self.radius)
        rank = np.count_nonzero(values)
        return np.asarray((left[:, :rank] * values[:rank]) @ right[:rank]).ravel()

    def support(self, directions: Array) -> Array:
        finite = np.isfinite(directions).all(axis=1)
        matrices = np.nan_to_num(directions, posinf=0.0, neginf=0.0).reshape(-1, *self.shape)
        return np.where(finite, self.radius * np.linalg.norm(matrices, 2, axis=(1, 2)), np.nan)

    def face(self, direction: Array, error: float) -> Callable[[Array], Array]:
        """U S Vᵀ, with the direction's leading singular vectors, and S positive semidefinite with the whole radius."""
        left, values, right = decompose(direction.reshape(self.shape))
        if values[0] <= error:
            return self.nearest
        rank = np.count_nonzero(values >= values[0] - error)
        left, right = left[:, :rank], right[:rank].T

        def project(x: Array) -> Array:
            core = left.T @ x.reshape(self.shape) @ right
            values, turn = np.linalg.eigh((core + core.T) / 2)
            return np.asarray(
                left @ ((turn * _onto_simplex(values[::-1], self.radius)[::-1]) @ turn.T) @ right.T
            ).ravel()

        return project


def _onto_simplex(falling: Array, total: float) -> Array:
    """Taking the largest off first keeps the total where the values are far larger than it."""
    values = falling - falling[0]
    shifts = (np.cumsum(values) - total) / np.arange(1, len(values) + 1)
    return np.maximum(values - shifts[max(int(np.count_nonzero(values > shifts)), 1) - 1], 0.0)
