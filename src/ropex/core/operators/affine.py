"""Affine operators: dense, sparse, or known by their products."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.operators import linear_maps
from ropex.core.operators.base import Operator, Regularity
from ropex.core.operators.linear_maps import DECOMPOSE_LIMIT, POWER_MARGIN, is_formed, linear_map, spectral_norm
from ropex.errors import InputError, number
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel
from ropex.native.lanes import multiply_add
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level, is_monotone
from ropex.runtime import arrays
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS, stored_precision


class Affine(Operator):
    """x ↦ matrix x + offset. A number or a vector in place of the matrix stands for its diagonal.

    `constant` is added to the objective xᵀ matrix x / 2 + ⟨offset, x⟩, which a symmetric matrix has.
    """

    size: int

    def __init__(self, matrix: Any, offset: ArrayLike | None = None, constant: float = 0.0) -> None:
        self.precision = stored_precision(matrix) if getattr(matrix, "ndim", 0) == 2 else EPS
        matrix = matrix if sparse.issparse(matrix) or not is_formed(matrix) else arrays.floats("matrix", matrix)
        if matrix.ndim == 0:
            if offset is None or np.isscalar(offset):
                raise InputError("offset", "must be a vector when the matrix is a number, to give the size")
            matrix = np.full(len(arrays.vector("offset", offset)), matrix)
        if matrix.ndim == 1:
            matrix = sparse.diags_array(arrays.vector("matrix", matrix))
        self.matrix = linear_map("matrix", matrix, needs_adjoint=False)
        self.size, self.precision = self.matrix.shape[1], max(self.precision, stored_precision(self.matrix))
        self.compiled = self.supports_lanes = is_formed(self.matrix)
        if self.matrix.shape[0] != self.size:
            raise InputError("matrix", f"must be square, got shape {self.matrix.shape}")
        self.offset = arrays.vector("offset", 0.0 if offset is None else offset, self.size)
        self.constant = number("constant", constant)

    def times(self, factor: float) -> Operator:
        if factor == 1:
            return self
        scaled = Affine(linear_maps.scaled(self.matrix, factor), factor * self.offset, factor * self.constant)
        return scaled.in_precision(self.precision)

    def merged(self, other: Operator) -> Operator | None:
        # The rounding of one matrix must not hide the slopes of a more precise one.
        if not isinstance(other, Affine) or other.precision != self.precision:
            return None
        matrix = linear_maps.added(self.matrix, other.matrix)
        return Affine(matrix, self.offset + other.offset, self.constant + other.constant).in_precision(self.precision)

    def after(self, picks: Any) -> Operator:
        own = sparse.csr_array(self.matrix) if self.compiled else self.matrix
        return Affine(
            linear_maps.composed(picks.T, linear_maps.composed(own, picks)), picks.T @ self.offset, self.constant
        ).in_precision(self.precision)

    def bind(self, workspace: Workspace) -> Call:
        if not self.compiled:
            return workspace.callback(lambda x: self.matrix @ x + self.offset)
        if self._diagonal is not None and np.ptp(self._diagonal) == 0:
            return _multiple.bind(workspace.element, float(self._diagonal[0]), self.offset)
        return _product(workspace, self._storage, self.offset)

    @cached_property
    def _storage(self) -> tuple[np.ndarray, ...]:
        return _storage(self.matrix)

    @cached_property
    def _diagonal(self) -> Array | None:
        return linear_maps.diagonal_of(self.matrix)

    def curvature(self, x: Array) -> Array | None:
        return self._diagonal

    @cached_property
    def least_curvature(self) -> tuple[float, Array] | None:
        """The least eigenvalue of the symmetric part with its vector, or None if the matrix is too large."""
        if self._diagonal is not None:
            at = int(self._diagonal.argmin())
            return float(self._diagonal[at]), np.eye(1, self.size, at)[0]
        if self.size > DECOMPOSE_LIMIT or not self.compiled:
            return None
        values, vectors = np.linalg.eigh(arrays.dense(self.matrix + self.matrix.T) / 2)
        rounding = max(1e-10, FLAT_ROUNDINGS * self.precision) * abs(self.matrix).max()
        return (0.0 if abs(values[0]) <= rounding else float(values[0])), vectors[:, 0]

    @property
    def has_matrices(self) -> bool:
        return self.compiled

    @cached_property
    def level(self) -> Level | None:
        if not self.compiled:
            return None
        level = Level.stated(self.matrix, self.offset)
        return level if is_monotone(level.matrix) else None

    def objective(self, points: Array) -> Array | None:
        if not self._is_gradient:
            return None
        return np.asarray((points * (_images(self.matrix, points) / 2 + self.offset)).sum(axis=1) + self.constant)

    @cached_property
    def _is_gradient(self) -> bool:
        if not self.compiled:
            return linear_maps.seems_symmetric(lambda x: self.matrix @ x, self.size)
        return self._diagonal is not None or abs(self.matrix - self.matrix.T).max() <= 1e-14 * abs(self.matrix).max()

    def regularity(self) -> Regularity:
        modulus = None if self.least_curvature is None else max(self.least_curvature[0], 0.0)
        if not self.compiled and self._is_gradient:  # Then it is its own adjoint, which it may lack.
            return Regularity(POWER_MARGIN * linear_maps.power_method(lambda x: self.matrix @ x, self.size), 0.0, 0.0)
        try:
            return Regularity(spectral_norm(self.matrix), 0.0, 0.0, modulus)
        except NotImplementedError:
            return Regularity(None, 0.0, 0.0)


class ResidualTerm(Operator):
    """The gradient of a function of the residual of matrix x."""

    matrix: Any

    @cached_property
    def _factored(self) -> "Factored":
        return Factored(self.matrix)

    @property
    def has_matrices(self) -> bool:
        return self.compiled


class LeastSquares(ResidualTerm):
    """x ↦ matrixᵀ (matrix x − target), the gradient of ‖matrix x − target‖² / 2, by two products."""

    size: int

    def __init__(self, matrix: Any, target: ArrayLike) -> None:
        self.matrix = linear_map("matrix", matrix)
        self.target = arrays.vector("target", target, self.matrix.shape[0])
        self.size, self.precision = self.matrix.shape[1], max(map(stored_precision, (matrix, self.matrix)))
        self.compiled = self.supports_lanes = is_formed(self.matrix)

    def times(self, factor: float) -> Operator:
        if factor < 0:
            return super().times(factor)
        return (
            self
            if factor == 1
            else LeastSquares(linear_maps.scaled(self.matrix, factor**0.5), factor**0.5 * self.target).in_precision(
                self.precision
            )
        )

    def merged(self, other: Operator) -> Operator | None:
        if not isinstance(other, LeastSquares):
            return None
        return LeastSquares(
            linear_maps.stacked([self.matrix, other.matrix]), np.concatenate([self.target, other.target])
        ).in_precision(max(self.precision, other.precision))

    def after(self, picks: Any) -> Operator:
        return LeastSquares(linear_maps.composed(self.matrix, picks), self.target).in_precision(self.precision)

    def bind(self, workspace: Workspace) -> Call:
        if not self.compiled:
            return workspace.callback(lambda x: self.matrix.T @ (self.matrix @ x - self.target))
        return _chain.bind(workspace.element, *self._factored.bind(workspace, self.target))

    @cached_property
    def level(self) -> Level | None:
        return Level.least_squares(self.matrix, self.target) if self.compiled else None

    def objective(self, points: Array) -> Array:
        return np.asarray(((_images(self.matrix, points) - self.target) ** 2).sum(axis=1) / 2)

    def as_affine(self) -> Affine:
        return Affine(linear_maps.composed(self.matrix.T, self.matrix), -(self.matrix.T @ self.target))

    def regularity(self) -> Regularity:
        return Regularity(spectral_norm(self.matrix) ** 2, 0.0, 0.0)


class Violation(ResidualTerm):
    """x ↦ matrixᵀ max(matrix x − target, 0), which is zero just where matrix x <= target, if any x is there."""

    size: int

    def __init__(self, matrix: Any, target: Array) -> None:
        self.matrix, self.target, self.size = matrix, target, matrix.shape[1]
        self.compiled = is_formed(matrix)

    def bind(self, workspace: Workspace) -> Call:
        if not self.compiled:
            return workspace.callback(lambda x: self.matrix.T @ np.maximum(self.matrix @ x - self.target, 0.0))
        return _one_sided_chain.bind("float64", *self._factored.bind(workspace, self.target))

    @cached_property
    def level(self) -> Level | None:
        return Level.squares(self.matrix, self.target - np.inf, self.target) if self.compiled else None

    def objective(self, points: Array) -> Array:
        return np.asarray((np.maximum(_images(self.matrix, points) - self.target, 0.0) ** 2).sum(axis=1) / 2)

    def regularity(self) -> Regularity:
        return Regularity(spectral_norm(self.matrix) ** 2, 0.0, 0.0)


class Factored:
    """The two products of a term g(matrix x − target), whose gradient is matrixᵀ g′(matrix x − target)."""

    def __init__(self, matrix: Any) -> None:
        self._forward, self._backward, self._size = _storage(matrix), _storage(matrix.T), matrix.shape[1]

    def bind(self, workspace: Workspace, target: Array) -> tuple[Call, Call, Array]:
        """With a vector to pass between them."""
        first, second = (
            _product(workspace, self._forward, -target),
            _product(workspace, self._backward, np.zeros(self._size)),
        )
        return first, second, workspace.vector(len(target))


def _images(matrix: Any, points: Array) -> Array:
    """Of each row."""
    return np.asarray(points @ matrix.T if is_formed(matrix) else [matrix @ x for x in points])


def _storage(matrix: Any) -> tuple[np.ndarray, ...]:
    """The arrays that a product reads. Unsigned indices spare the test for negative ones."""
    if not sparse.issparse(matrix):
        return (np.ascontiguousarray(matrix.T),)
    rows = sparse.csr_array(matrix)
    if max(rows.nnz, *rows.shape) >= 2**31:
        raise InputError("matrix", "must have fewer than 2^31 rows, columns and stored entries")
    starts, columns = (np.ascontiguousarray(a, np.int32).view(np.uint32) for a in (rows.indptr, rows.indices))
    return starts, columns, np.ascontiguousarray(rows.data)


def bind_product(matrix: Array) -> Call:
    """The map x ↦ matrix x, whose sums do not depend on the threads."""
    return _dense.bind("float64", *_storage(matrix), np.zeros(len(matrix)))


def _product(workspace: Workspace, storage: tuple[np.ndarray, ...], offset: Array) -> Call:
    # Maps give `out` the length of x. These two take theirs from `offset`, so they may be rectangular.
    return (_dense if len(storage) == 1 else _sparse).bind(workspace.element, *storage, offset)


@Kernel
def _multiple(x: Values, out: Values, factor: float, offset: Values) -> None:
    for i in range(len(offset)):
        out[i] = factor * x[i] + offset[i]


@Kernel
def _dense(x: Values, out: Values, columns: Values, offset: Values) -> None:
    for i in range(len(offset)):
        out[i] = offset[i]
    # Going by columns lets the compiler vectorise without changing the order of any sum.
    fours = len(columns) & ~3
    for j in range(0, fours, 4):
        a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
        p, q, r, s = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
        for i in range(len(offset)):
            partial = multiply_add(q[i], b, multiply_add(p[i], a, out[i]))
            out[i] = multiply_add(s[i], d, multiply_add(r[i], c, partial))
    for j in range(fours, len(columns)):
        a, p = x[j], columns[j]
        for i in range(len(offset)):
            out[i] = multiply_add(p[i], a, out[i])


@Kernel
def _sparse(x: Values, out: Values, starts: Values, columns: Values, entries: Values, offset: Values) -> None:
    for i in range(len(offset)):
        total = offset[i]
        for at in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total = multiply_add(entries[at], x[columns[at]], total)
        out[i] = total


@Kernel
def _chain(x: Values, out: Values, first: Map, second: Map, between: Values) -> None:
    call(first, x, between)
    call(second, between, out)


@Kernel
def _one_sided_chain(x: Values, out: Values, first: Map, second: Map, between: Values) -> None:
    call(first, x, between)
    for i in range(len(between)):
        between[i] = max(between[i], 0.0)
    call(second, between, out)
