"""The affine variational inequality: the one form in which problems and polyhedra reach this package's solvers."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS


class Point(NamedTuple):
    """x, with a multiplier for each constraint: positive at its upper limit, and negative at its lower."""

    x: Array
    y: Array


@dataclass(frozen=True)
class System:
    """Find x and y with matrix x + offset + normal(y) = 0, and y normal to [lower, upper] at values(x) − softness y.

    The constraints are the `rows` and then a bound for each variable. A row with a softness of 1 is no constraint,
    but the term dist(⟨row, x⟩, [lower, upper])² / 2 of an objective. That is least squares without AᵀA.
    """

    rows: Any
    lower: Array
    upper: Array
    softness: Array
    limit_error: Array  # how far each limit may be off, since it was computed
    matrix: Any
    offset: Array
    value_error: Array  # how far each entry of the operator's value may be off, since it was computed or measured

    @classmethod
    def of(cls, rows: Any, lower: Array, upper: Array, limit_error: Array | None = None) -> "System":
        """A polyhedron, with the zero operator."""
        size, zeros = rows.shape[1], np.zeros(len(lower))
        rows, limit_error = sparse.csr_array(rows), zeros if limit_error is None else limit_error
        return cls(
            rows, lower, upper, zeros, limit_error, sparse.csr_array((size, size)), np.zeros(size), np.zeros(size)
        )

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "System":
        return cls.of(sparse.csr_array((0, len(lower))), lower, upper)

    @classmethod
    def product(cls, polyhedra: "list[System]") -> "System":
        lower, upper = (
            np.concatenate([*(part[: p.row_count] for p, part in pairs), *(part[p.row_count :] for p, part in pairs)])
            for pairs in ([(p, p.lower) for p in polyhedra], [(p, p.upper) for p in polyhedra])
        )
        return cls.of(sparse.block_diag([p.rows for p in polyhedra], format="csr"), lower, upper)

    @property
    def size(self) -> int:
        return int(self.rows.shape[1])

    @property
    def row_count(self) -> int:
        return int(self.rows.shape[0])

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.lower[self.row_count :], self.upper[self.row_count :]

    @cached_property
    def columns(self) -> Any:
        return self.rows.T.tocsr()

    @cached_property
    def sizes(self) -> "System":
        """The system with every coefficient made positive, whose products are the sizes of this one's terms."""
        return self.replace(rows=abs(self.rows), matrix=abs(self.matrix), offset=np.abs(self.offset))

    @cached_property
    def symmetric(self) -> bool:
        return not self.matrix.nnz or (self.matrix != self.matrix.T).nnz == 0

    @property
    def linear(self) -> bool:
        return not self.matrix.nnz and not self.softness.any()

    def values(self, x: Array) -> Array:
        return np.concatenate([self.rows @ x, x])

    def normal(self, y: Array) -> Array:
        """The constraints' gradients, weighted by their multipliers."""
        return np.asarray(self.columns @ y[: self.row_count] + y[self.row_count :])

    def operator(self, x: Array) -> Array:
        """Without the soft rows."""
        return np.asarray(self.matrix @ x + self.offset)

    def stationarity(self, point: Point) -> Array:
        """The residual of that condition."""
        return self.operator(point.x) + self.normal(point.y)

    def replace(self, **parts: Any) -> "System":
        return dataclasses.replace(self, **parts)

    def with_offset(self, offset: Array) -> "System":
        """A copy that shares what was derived from the matrices."""
        system = self.replace(offset=offset)
        vars(system).update(columns=self.columns, symmetric=self.symmetric)
        vars(system)["sizes"] = self.sizes.replace(offset=np.abs(offset))
        vars(system.sizes)["columns"] = self.sizes.columns
        return system

    def with_rows(
        self, rows: Any, lower: Array, upper: Array, softness: float = 0.0, limit_error: Array | float = 0.0
    ) -> "System":
        """A copy with more rows, after those that it has."""
        at, count = self.row_count, len(lower)
        parts: dict[str, Any] = {"lower": lower, "upper": upper, "softness": softness, "limit_error": limit_error}
        longer = {
            name: np.concatenate([getattr(self, name)[:at], np.broadcast_to(part, count), getattr(self, name)[at:]])
            for name, part in parts.items()
        }
        return self.replace(rows=sparse.vstack([self.rows, sparse.csr_array(rows)], format="csr"), **longer)

    def with_single_rows_as_bounds(self) -> "System":
        """Of a polyhedron. Rows that say nothing go too."""
        rows, count = self.rows.copy(), self.row_count
        rows.eliminate_zeros()
        entries, lower, upper = np.diff(rows.indptr), self.lower.copy(), self.upper.copy()
        single = np.flatnonzero(entries == 1)
        column, factor = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
        ends = np.where(factor > 0, [lower[single], upper[single]], [upper[single], lower[single]]) / factor
        np.maximum.at(lower, count + column, ends[0])
        np.minimum.at(upper, count + column, ends[1])
        # Bounds that a division has crossed by its rounding are meant to meet.
        with np.errstate(invalid="ignore"):
            crossed = (lower > upper) & (lower - upper <= 8 * EPS * np.abs(lower))
        lower[crossed] = upper[crossed]
        broken = (entries == 0) & ((lower > 0) | (upper < 0))[:count]
        kept = np.ones(len(lower), bool)
        kept[:count] = broken | (entries > 1) & (np.isfinite(lower) | np.isfinite(upper))[:count]
        return System.of(rows[kept[:count]], lower[kept], upper[kept], self.limit_error[kept])

    def seen_from(self, x: Array) -> "System":
        """The system for the step from x."""
        values = self.values(x)
        return self.replace(lower=self.lower - values, upper=self.upper - values, offset=self.operator(x))

    def scaled(self, units: Array) -> "System":
        """The same system, with each constraint's value counted in its unit. The last units are those of x."""
        of_rows, of_x = units[: self.row_count], units[self.row_count :]
        return System(
            rescaled(self.rows, 1 / of_rows, of_x),
            self.lower / units,
            self.upper / units,
            self.softness / units**2,
            self.limit_error / units,
            rescaled(self.matrix, of_x, of_x),
            self.offset * of_x,
            self.value_error * of_x,
        )


def rescaled(matrix: Any, left: Array, right: Array) -> Any:
    """diag(left) matrix diag(right), for a CSR matrix."""
    entries = matrix.data * np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def row_maxima(sizes: Any, factors: Array) -> Array:
    """The largest entry in each row of sizes diag(factors), for a dense or CSR matrix without negative entries."""
    if not sparse.issparse(sizes):
        return np.asarray((sizes * factors).max(axis=1, initial=0.0))
    result, filled = np.zeros(sizes.shape[0]), np.diff(sizes.indptr) > 0
    if filled.any():
        result[filled] = np.maximum.reduceat(sizes.data * factors[sizes.indices], sizes.indptr[:-1][filled])
    return result


def largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))
