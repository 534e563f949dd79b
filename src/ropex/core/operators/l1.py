"""The ℓ1 term, whose kinks the solvers can see."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.operators import linear_maps
from ropex.core.operators.affine import ResidualTerm
from ropex.core.operators.base import Kinks, Operator, Regularity
from ropex.errors import InputError
from ropex.native.arithmetic import Map, Values, sign
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level
from ropex.runtime import arrays
from ropex.runtime.arrays import Array, norm


class L1(ResidualTerm, Kinks):
    """x ↦ matrixᵀ sign(matrix x − target), a subgradient of ‖matrix x − target‖₁.

    The default matrix is the identity, and a number or a vector in its place stands for its diagonal.
    """

    def __init__(self, matrix: Any = None, target: ArrayLike | None = None) -> None:
        matrix, target = 1.0 if matrix is None else matrix, 0.0 if target is None else target
        if linear_maps.is_formed(matrix) and not sparse.issparse(matrix):
            matrix = arrays.floats("matrix", matrix)
            if matrix.ndim == 0 and np.ndim(target) == 0:  # It fits any number of variables.
                self.matrix, self.target = arrays.vector("matrix", matrix), arrays.vector("target", target)
                return
            if matrix.ndim < 2:
                size = len(arrays.vector("target", target) if matrix.ndim == 0 else matrix)
                matrix = sparse.diags_array(arrays.vector("matrix", matrix, size))
        self.matrix = linear_maps.linear_map("matrix", matrix)
        self.target = arrays.vector("target", target, self.matrix.shape[0])
        self.size, self.compiled = self.matrix.shape[1], linear_maps.is_formed(self.matrix)

    def sized(self, size: int) -> "L1":
        return self if self.size is not None else L1(np.full(size, self.matrix[0]), self.target[0])

    def times(self, factor: float) -> Operator:
        if factor < 0:
            return super().times(factor)
        if self.size is None:
            return L1(factor * self.matrix[0], factor * self.target[0])
        return L1(linear_maps.scaled(self.matrix, factor), factor * self.target)

    def merged(self, other: Operator) -> Operator | None:
        if not isinstance(other, L1) or None in (self.size, other.size):
            return None
        return L1(linear_maps.stacked([self.matrix, other.matrix]), np.concatenate([self.target, other.target]))

    def after(self, picks: Any) -> Operator:
        own = self.sized(picks.shape[0])
        return L1(linear_maps.composed(own.matrix, picks), own.target)

    @property
    def parts(self) -> tuple[None, "L1"]:
        return None, self

    def bind(self, workspace: Workspace) -> Call:
        if self.size is None:
            return _signs.bind("float64", float(self.matrix[0]), float(self.target[0]))
        if not self.compiled:
            return workspace.callback(lambda x: self.matrix.T @ np.sign(self.matrix @ x - self.target))
        return _signed_chain.bind("float64", *self._factored.bind(workspace, self.target))

    @cached_property
    def level(self) -> Level | None:
        return Level.absolute(self.matrix, self.target) if self.compiled and self.size else None

    def objective(self, points: Array) -> Array:
        own = self.sized(points.shape[1])
        return np.asarray(np.abs((own.matrix @ points.T).T - own.target).sum(axis=1))

    def regularity(self) -> Regularity:
        """Two subgradients differ by matrixᵀ s, for some s with entries of at most 2."""
        if self.size is None:
            raise InputError("matrix", "is needed for the constants of L1, unless a Problem gives it its size")
        bound = linear_maps.spectral_norm(self.matrix) * math.sqrt(len(self.target))
        if self.compiled:
            bound = min(bound, norm(np.asarray(abs(self.matrix).sum(axis=0))))
        return Regularity(0.0, 2 * bound, 0.0, 0.0)


@Kernel
def _signs(x: Values, out: Values, factor: float, target: float) -> None:
    for i in range(len(x)):
        out[i] = factor * sign(factor * x[i] - target)


@Kernel
def _signed_chain(x: Values, out: Values, first: Map, second: Map, between: Values) -> None:
    call(first, x, between)
    for i in range(len(between)):
        between[i] = sign(between[i])
    call(second, between, out)
