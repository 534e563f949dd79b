"""The zeros of a smooth F, which are its solutions where X does not bind: an affine set, known by its projection."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ropex.core.operators.affine import LeastSquares
from ropex.core.operators.linear_maps import Unformed
from ropex.polyhedral.level import decompose, has_hidden_rank
from ropex.runtime.arrays import Array, dense, norm
from ropex.runtime.precision import EPS, FLAT_ROUNDINGS
from ropex.selection.line_search import step_length
from ropex.selection.matrix_free import krylov
from ropex.selection.matrix_free.jacobian import ROUNDINGS, UNEVEN, Jacobian
from ropex.selection.modelling.newton import NEWTON_STEPS
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Oracle

# A step of Newton's method on a curved F solves its equations to this share.
FORCING = 1e-3


class Zeros(ABC):
    """Points are x = units × z, and distances are those of z."""

    units: Array | float = 1.0
    is_point: bool | None = None
    is_squares = True  # whether F's values lie in the range of its Jacobian, as those of least squares do

    def __init__(self, slope: Jacobian) -> None:
        self.slope = slope
        self.least = math.inf  # the faintest slope so far, of the equations that are solved
        self.error = 0.0  # how far rounding may have moved the last point from the set, relative to its size

    @abstractmethod
    def restore(self, x: Array) -> None:
        """Move x to the nearest zero, in place."""

    @abstractmethod
    def tangent(self, v: Array) -> Array:
        """The part of a direction that stays within the set."""

    @property
    @abstractmethod
    def equations(self) -> Any:
        """A map with a norm of about 1, whose null space has the set's directions."""


class OfFunction(Zeros):
    """A monotone Jacobian's range is orthogonal to its null space, so a Krylov step is a shortest one."""

    is_squares = False

    def restore(self, x: Array) -> None:
        slope, units = self.slope, self.units
        for _ in range(NEWTON_STEPS):
            slope.move_to(x)
            value, floor = slope.value(x), ROUNDINGS * slope.precision * slope.terms(x)
            if norm(value) <= floor:
                self.error = floor / self.least / (norm(x) or math.inf)
                return
            if slope.is_affine:
                x += units * self._solve(
                    lambda z: units * slope.times(units * z), -units * value, np.min(units) * floor / 2
                )
            else:
                x += self._damped_step(x, value, max(floor / 2, FORCING * norm(value)))
        raise NoModel("Newton's method does not settle on it")

    def _damped_step(self, x: Array, value: Array, floor: float) -> Array:
        """Levenberg's damping keeps a step within the size of x where F flattens out, and fades with the residual."""
        slope, damping = self.slope, norm(value) / self.slope.length
        step = self._solve(lambda v: slope.times(v) + damping * v, -value, floor)
        return step_length(slope.value, x, step) * step

    def _solve(self, product: krylov.Product, right: Array, floor: float) -> Array:
        x, least = self.slope.solve(product, right, floor)
        self.least = min(self.least, least)
        return x

    def tangent(self, v: Array) -> Array:
        if (slope := self.slope).diagonal is not None:
            return np.where(slope.diagonal == 0, v, 0.0)
        return v - self._solve(slope.times, slope.times(v), ROUNDINGS * slope.error * slope.norm * norm(v))

    @property
    def equations(self) -> Any:
        def product(v: Array) -> Array:
            return self.slope.times(v) / (self.slope.norm or 1.0)

        return Unformed((self.slope.size,) * 2, product, product)


class OfSquares(Zeros):
    """By LSQR, which does not square the condition number. Two products count as one evaluation of F."""

    def __init__(self, slope: Jacobian, operator: LeastSquares, oracle: Oracle) -> None:
        super().__init__(slope)
        self._matrix, self._back = operator.matrix, operator.matrix.T
        self._target, self._oracle = operator.target, oracle
        self._norm = math.sqrt(slope.norm)
        self._rounding = ROUNDINGS * slope.precision

    def _forward(self, x: Array) -> Array:
        self._oracle.charge()
        return np.asarray(self._matrix @ x)

    def _fit(self, right: Array, x: Array, terms: float, units: Array | float = 1.0) -> None:
        """Add the shortest step that fits `right` to x."""
        # With a misfit, a lower limit on the slope would let LSQR go on to fit it with the rounding of its products.
        floors = self._rounding * terms, FLAT_ROUNDINGS * EPS * self._norm * np.min(units)
        if np.isscalar(units):
            least = krylov.lsqr(self._forward, self._back.dot, right, x, *floors)
        else:
            step = np.zeros(len(x))
            least = krylov.lsqr(
                lambda z: self._forward(units * z), lambda y: units * (self._back @ y), right, step, *floors
            )
            x += units * step
        self.least = min(self.least, least)

    def restore(self, x: Array) -> None:
        self._fit(self._target - self._forward(x), x, self._norm * norm(x) + norm(self._target), self.units)
        # The recurrences drift from the true residual, which therefore has its say.
        residual, terms = self._target - self._forward(x), self._norm * norm(x) + norm(self._target)
        misfit, unbalanced = norm(residual), norm(self._back @ residual)
        distance = min(misfit / self.least, unbalanced / self.least**2) + self._rounding * terms / self.least
        if distance > EPS**0.5 * norm(x):
            before = x.copy()
            self._fit(residual, x, terms, self.units)
            distance = norm(x - before) + self._rounding * (terms + self._norm * misfit / self.least) / self.least
        self.error = distance / (norm(x) or math.inf)

    def tangent(self, v: Array) -> Array:
        rest = v.copy()
        self._fit(-self._forward(v), rest, self._norm * norm(v))
        return rest

    @property
    def equations(self) -> Any:
        length = self._norm or 1.0
        return Unformed(self._matrix.shape, lambda x: self._forward(x) / length, lambda y: self._back @ y / length)


class OfDecomposed(Zeros):
    """By the SVD of a dense matrix, whose cost grows only linearly with its longer side."""

    def __init__(self, slope: Jacobian, operator: LeastSquares) -> None:
        super().__init__(slope)
        self._operator = operator
        self._made_for: Array | float = math.nan

    def _decompose(self) -> None:
        matrix, target = dense(self._operator.matrix) * self.units, self._operator.target
        is_wide = matrix.shape[0] < matrix.shape[1]
        left, values, right = decompose(matrix.T if is_wide else matrix)  # LAPACK is faster on the tall one.
        left, right = (right.T, left.T) if is_wide else (left, right)
        rank = int(np.count_nonzero(values > FLAT_ROUNDINGS * EPS * values[0]))
        if has_hidden_rank(matrix, rank):
            raise NoModel(UNEVEN)
        fitted = target @ left[:, :rank]
        self._rows, self.target, self.is_point = right[:rank], fitted / values[:rank], rank == matrix.shape[1]
        if rank:
            misfit = norm(target - left[:, :rank] @ fitted) / values[rank - 1] / (norm(self.target) or math.inf)
            self.error = EPS * values[0] / values[rank - 1] * (1 + misfit)
        self._made_for = self.units

    @property
    def equations(self) -> Any:
        """Orthonormal, with `target` as their right side."""
        if not np.array_equal(self._made_for, self.units):
            self._decompose()
        return self._rows

    def restore(self, x: Array) -> None:
        rows = self.equations
        x += self.units * ((self.target - rows @ (x / self.units)) @ rows)

    def tangent(self, v: Array) -> Array:
        return np.asarray(v - (self.equations @ v) @ self.equations)
