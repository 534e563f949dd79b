"""Equilibration, after Curtis and Reid and after Ruiz: units in which a system's entries are near 1."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ropex.polyhedral.residuals import LOOSE_ALLOWANCE
from ropex.polyhedral.system import System, largest, row_maxima
from ropex.runtime import clock
from ropex.runtime.arrays import Array

# The limits and the operator weigh this much beside the rows. They mostly settle what the rows leave open.
SIDE_WEIGHT = 0.05
# A smaller limit is a zero that some conversion has rounded.
LEAST_HINT = 1e-13
# An entry below this share of its row and column weighs less. It may be rounding, and bringing it to 1 would put the
# parts of a system that only it joins in absurd units.
FAINT = 1e-6
LOG_STEPS, LOG_ACCURACY = 100, 0.01
# Ruiz's passes halve the logarithm of the imbalance. So many follow least squares. Alone, they go on until it is small.
RUIZ_PASSES, MOST_PASSES, BALANCED = 4, 30, 0.1


def equilibrating_units(system: System) -> Array:
    """For `System.scaled`. They are powers of two, so that scaling changes no digit.

    Least squares on the logarithms, after Curtis and Reid, has one answer for all units of the data. Ruiz's passes
    from there bring the largest entry of each row and column to 1.
    """
    sizes, count = system.sizes, system.row_count
    units, of_objective = _by_logarithms(system)
    of_rows, of_x = units[:count], units[count:]
    constrained = np.diff(sizes.columns.indptr) > 0
    for _ in range(RUIZ_PASSES):
        of_rows = of_rows * np.sqrt(_or_one(row_maxima(sizes.rows, of_x) / of_rows))
        tops = np.where(
            constrained, row_maxima(sizes.columns, 1 / of_rows), row_maxima(sizes.matrix, of_x) / of_objective
        )
        of_x = of_x / np.sqrt(_or_one(of_x * tops))
    tops = row_maxima(sizes.rows, of_x)
    return np.exp2(np.round(np.log2(np.concatenate([np.where(tops > 0, tops, of_rows), of_x]))))


def ruiz(sizes: Any) -> tuple[Array, Array]:
    """Divisors of the rows and of the columns of a matrix of sizes, with which each has its largest entry near 1.

    The two are the same if the matrix is symmetric.
    """
    rows, columns = np.ones(sizes.shape[0]), np.ones(sizes.shape[1])
    across = sizes.T.tocsr() if sparse.issparse(sizes) else sizes.T
    for _ in range(MOST_PASSES):
        tops = _or_one(row_maxima(sizes, 1 / columns) / rows), _or_one(row_maxima(across, 1 / rows) / columns)
        rows, columns = rows * np.sqrt(tops[0]), columns * np.sqrt(tops[1])
        if largest(np.log(np.concatenate(tops))) < BALANCED:
            break
    return rows, columns


def symmetric_ruiz(sizes: Any) -> Array:
    return ruiz(sizes.maximum(sizes.T).tocsr() if sparse.issparse(sizes) else np.maximum(sizes, sizes.T))[0]


def equilibrated(system: System) -> tuple[System, Array]:
    units = equilibrating_units(system)
    return system.scaled(units), units


def _by_logarithms(system: System) -> tuple[Array, float]:
    """The units of the constraints, and that of the objective."""
    count = system.row_count
    rows, row_logs = _pattern(system.rows)
    matrix, matrix_logs = _pattern(system.matrix)
    limits = np.abs([system.lower, system.upper])
    hinted, costly = (
        (limits > LEAST_HINT + LOOSE_ALLOWANCE * system.limit_error) & np.isfinite(limits),
        system.offset != 0,
    )
    limit_logs, cost_logs = (
        np.log2(np.where(hinted, limits, 1.0)),
        np.log2(np.abs(np.where(costly, system.offset, 1.0))),
    )
    columns, both_ways = rows.T.tocsr(), matrix + matrix.T
    # The normal equations, in the logarithms of the units of the rows, of x and of the objective.
    with_objective = SIDE_WEIGHT * (both_ways.sum(axis=1) + costly)
    own = np.concatenate([rows.sum(axis=1), columns.sum(axis=1) + with_objective]) + SIDE_WEIGHT * hinted.sum(axis=0)
    own = np.append(own, SIDE_WEIGHT * (matrix.sum() + costly.sum())) + 1e-9
    cost_pull = matrix_logs.sum(axis=0) + matrix_logs.sum(axis=1) + cost_logs
    right = np.concatenate([row_logs.sum(axis=1), -row_logs.sum(axis=0) - SIDE_WEIGHT * cost_pull])
    right = np.append(right + SIDE_WEIGHT * limit_logs.sum(axis=0), SIDE_WEIGHT * (matrix_logs.sum() + cost_logs.sum()))

    def times(logs: Array) -> Array:
        clock.check()
        of_rows, of_x, of_objective = logs[:count], logs[count:-1], logs[-1]
        on_x = columns @ of_rows + with_objective * of_objective - SIDE_WEIGHT * (both_ways @ of_x)
        return np.asarray(own * logs - np.concatenate([rows @ of_x, on_x, [with_objective @ of_x]]))

    scale = own**-0.5
    normal = LinearOperator((len(own),) * 2, lambda logs: scale * times(scale * logs), dtype=float)
    logs = scale * cg(normal, scale * right, rtol=0.0, atol=LOG_ACCURACY, maxiter=LOG_STEPS)[0]
    units = np.exp2(logs.clip(-300, 300))
    return units[:-1], float(units[-1])


def _pattern(matrix: Any) -> tuple[Any, Any]:
    """The weights of a CSR matrix's entries, and the weighted logarithms of their sizes."""
    sizes = abs(matrix)
    of_rows, of_columns = (row_maxima(one, np.ones(one.shape[1])) ** 0.5 for one in (sizes, sizes.T.tocsr()))
    usual = np.repeat(of_rows, np.diff(sizes.indptr)) * of_columns[sizes.indices]
    weights = np.minimum(sizes.data / (FAINT * _or_one(usual)), 1.0)
    parts = weights, weights * np.log2(_or_one(sizes.data))
    weighted, logs = (sparse.csr_array((part, sizes.indices, sizes.indptr), sizes.shape) for part in parts)
    return weighted, logs


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
