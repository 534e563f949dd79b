"""The linear equations that remain once it is known which constraints are active."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ropex.core import clock
from ropex.core.arrays import Array

# LAPACK beats SuperLU on small matrices, and on those with this share of their entries filled.
DENSE_SIZE, DENSE_SHARE = 120, 0.04
# Each pass multiplies a direction of slope λ by λ / (λ + shift). Two leave a slope of rounding size no effect.
FILTER_PASSES = 2


class Saddle:
    """[[matrix + shift, rowsᵀ], [rows, −softness − give]], factorised.

    `shift` and `give` make it regular where x or y is not unique. `balance` is the size of y for a unit of x.
    """

    def __init__(self, matrix: Any, rows: Any, softness: Array, shift: Array, give: Array, balance: float) -> None:
        clock.check()
        size, count = len(shift), len(give)
        self._regulariser = np.concatenate([shift, -give])
        self._scale = np.concatenate([np.full(size, balance**-0.5), np.full(count, balance**0.5)])
        own, coupling, diagonal = matrix.tocoo(), rows.tocoo(), np.arange(size + count)
        places = (
            np.concatenate([own.row, coupling.row + size, coupling.col, diagonal]),
            np.concatenate([own.col, coupling.col, coupling.row + size, diagonal]),
        )
        entries = [own.data / balance, coupling.data, coupling.data, shift / balance, -(softness + give) * balance]
        self._solve = _factorise(sparse.coo_array((np.concatenate(entries), places), (size + count,) * 2))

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


def _factorise(matrix: Any) -> Callable[[Array], Array]:
    size = matrix.shape[0]
    if size == 0:
        return lambda right: right
    if size <= DENSE_SIZE or matrix.nnz >= DENSE_SHARE * size**2:
        with warnings.catch_warnings(action="ignore"):
            factors = linalg.lu_factor(matrix.toarray(), overwrite_a=True, check_finite=False)
        return lambda right: linalg.lu_solve(factors, right, check_finite=False)
    try:
        return splu(matrix.tocsc(), diag_pivot_thresh=0.1, relax=1, panel_size=4).solve
    except RuntimeError:  # Singular to the last bit. The NaN fails the check of whatever is made from it.
        return lambda right: np.full_like(right, np.nan)
