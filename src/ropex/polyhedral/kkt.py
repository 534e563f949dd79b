"""The regularised KKT system of an active set, factorised by LU or through its Schur complement."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ropex.polyhedral.system import row_maxima
from ropex.runtime import clock
from ropex.runtime.arrays import Array, Index, dense
from ropex.runtime.background import abandonable, superlu

# LAPACK beats SuperLU on small matrices, and on those with this share of their entries filled.
DENSE_SIZE, DENSE_SHARE = 120, 0.04
# Each pass multiplies a direction of slope λ by λ / (λ + shift). Two leave a slope of rounding size no effect.
FILTER_PASSES = 2
# Rows with this many entries on average are worth a dense Schur complement, up to the second size.
LONG_ROW, SCHUR_SIZE = 20, 4000
# A variable is eliminated only on a pivot of this share of its entries, which bounds the loss of digits.
SAFE_PIVOT = 1e-3

Solve = Callable[[Array], Array]


class KKTSystem:
    """[[matrix + shift, rowsᵀ], [rows, −softness − give]], factorised.

    `shift` and `give` make it regular where x or y is not unique. `primal_weight` is the size of y for a unit of x.
    """

    def __init__(
        self, matrix: Any, rows: Any, softness: Array, shift: Array, give: Array, primal_weight: float
    ) -> None:
        clock.check()
        size, count = len(shift), len(give)
        self._regulariser = np.concatenate([shift, -give])
        self._scale = np.concatenate([np.full(size, primal_weight**-0.5), np.full(count, primal_weight**0.5)])
        own, coupling, diagonal = matrix.tocoo(), rows.tocoo(), np.arange(size + count)
        places = (
            np.concatenate([own.row, coupling.row + size, coupling.col, diagonal]),
            np.concatenate([own.col, coupling.col, coupling.row + size, diagonal]),
        )
        entries = [
            own.data / primal_weight,
            coupling.data,
            coupling.data,
            shift / primal_weight,
            -(softness + give) * primal_weight,
        ]
        self._solve = _factorise(sparse.coo_array((np.concatenate(entries), places), (size + count,) * 2), size)

    def solve(self, right: Array) -> Array:
        """Of the regularised equations, for each column of `right`."""
        scale = self._scale[:, None]
        return scale * self._solve(scale * right)

    def solve_determined(self, right: Array) -> Array:
        """The same without the directions that only the regulariser holds, along which errors would run away."""
        step = self.solve(right)
        for _ in range(FILTER_PASSES):
            step -= self.solve(self._regulariser[:, None] * step)
        return step


def _factorise(matrix: Any, variables: int) -> Solve:
    """The first rows are those of the `variables`, and the rest those of the constraints."""
    size, count = matrix.shape[0], matrix.shape[0] - variables
    if size > DENSE_SIZE and 0 < count <= SCHUR_SIZE and matrix.nnz - size >= 2 * LONG_ROW * count:
        matrix = matrix.tocsr()
        pivots, coupling = matrix.diagonal()[:variables], abs(matrix[:variables, variables:])
        alone = np.diff(matrix[:variables, :variables].indptr) == 1
        is_safe = alone & (pivots >= SAFE_PIVOT * row_maxima(coupling, np.ones(count)))
        if size - is_safe.sum() <= min(SCHUR_SIZE, size // 2):
            return _by_schur_complement(matrix, np.append(is_safe, np.zeros(count, bool)))
    if size <= DENSE_SIZE or matrix.nnz >= DENSE_SHARE * size**2:
        return _by_dense_factors(matrix.toarray())
    try:
        return superlu(matrix.tocsc(), diag_pivot_thresh=0.1, relax=1, panel_size=4)
    except RuntimeError:  # Singular to the last bit. The NaN fails the check of whatever is made from it.
        return lambda right: np.full_like(right, np.nan)


def _by_dense_factors(matrix: Array) -> Solve:
    if not len(matrix):
        return lambda right: right
    factors, order, _ = abandonable(lambda: linalg.lapack.dgetrf(matrix), len(matrix) ** 3)
    return lambda right: linalg.lu_solve((factors, order), right, check_finite=False)


def _by_schur_complement(matrix: Any, gone: Index) -> Solve:
    """Eliminate variables that touch the constraints alone. SuperLU would let a long row fill all its factors."""
    pivots, coupling = matrix.diagonal()[gone, None], matrix[~gone][:, gone]
    weighted = coupling.multiply(pivots.T**-0.5).tocsr()
    if coupling.nnz >= DENSE_SHARE * coupling.shape[0] * coupling.shape[1]:
        weighted = weighted.toarray()
    update = abandonable(lambda: dense(weighted @ weighted.T), coupling.nnz * coupling.shape[0])
    solve_rest = _by_dense_factors(matrix[~gone][:, ~gone].toarray() - update)

    def solve(right: Array) -> Array:
        result = np.empty_like(right)
        result[~gone] = solve_rest(right[~gone] - coupling @ (right[gone] / pivots))
        result[gone] = (right[gone] - coupling.T @ result[~gone]) / pivots
        return result

    return solve
