"""What the two stages are expected to cost, in floating-point operations of dense linear algebra."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ropex.core.operators.linear_maps import diagonal_of, is_formed
from ropex.core.operators.restating import terms_of
from ropex.core.problem import Problem
from ropex.core.sets.base import Box
from ropex.polyhedral.level import DECOMPOSE_SHARE

# About a second's work, and the most that is done unasked.
SECOND = 3e10
AFFORDABLE = 100 * SECOND
# The factorisations of a stage: with equations alone, and along a central path.
FEW_FACTORS, MANY_FACTORS = 6, 50
# The few are SuperLU's if the matrix is sparse, and take this many times as long as LAPACK would.
SUPERLU_SLOWNESS = 15
# What an entry of a sparse matrix costs in a whole solve beside the factors, and in one product.
ENTRY_IN_SOLVE, ENTRY_IN_PRODUCT = 5e5, 100.0
# What a step by products costs in calls alone, and for each variable.
STEP, VARIABLE_IN_STEP = 2e6, 500.0
SVD_FACTOR = 10


def _all_matrices(problem: Problem) -> list[Any]:
    terms = [term for level in (problem.inner, problem.outer) if level.expected for term in terms_of(level.expected)]
    return [term.matrix for term in terms if hasattr(term, "matrix") and is_formed(term.matrix)]


def _is_dense(matrix: Any) -> bool:
    return not sparse.issparse(matrix) or matrix.nnz >= DECOMPOSE_SHARE * matrix.shape[0] * matrix.shape[1]


def _svd_work(matrix: Any) -> float:
    return float(SVD_FACTOR * min(matrix.shape) ** 2 * max(matrix.shape))


def is_decomposable(matrix: Any) -> bool:
    """Whether its SVD is the sure and quick way to a least-squares fit."""
    return is_formed(matrix) and _is_dense(matrix) and _svd_work(matrix) <= AFFORDABLE / 10


def factor_work(matrix: Any) -> float:
    """Of one factorisation of the KKT system that holds it."""
    if diagonal_of(matrix) is not None:
        return 0.0
    if _is_dense(matrix):
        return 2 / 3 * float(matrix.shape[1] + min(matrix.shape) * (matrix.shape[0] != matrix.shape[1])) ** 3
    return min(_envelope_work(matrix), float(min(matrix.shape)) ** 3)


def _envelope_work(matrix: Any) -> float:
    """A bound on the work of factorising, from the band that a reordering leaves. Random patterns leave no band."""
    both = sparse.csr_array(sparse.block_array([[None, abs(matrix)], [abs(matrix).T, None]]))
    order = reverse_cuthill_mckee(both, symmetric_mode=True)
    places, entries = np.argsort(order), both.tocoo()
    widths = np.zeros(len(order))
    np.maximum.at(widths, places[entries.row], places[entries.row] - places[entries.col])
    return float(widths @ widths)


def _entries(matrix: Any) -> int:
    return int(matrix.nnz if sparse.issparse(matrix) else matrix.size)


def direct_work(problem: Problem) -> float:
    """Of the two stages by factorisation. Only its order of magnitude is to be believed."""
    matrices, domain = _all_matrices(problem), problem.domain
    if (
        overhead := ENTRY_IN_SOLVE * (domain.size + sum(map(_entries, filter(sparse.issparse, matrices))))
    ) > AFFORDABLE:
        return overhead
    kinks = sum(len(part.target) for level in (problem.inner, problem.outer) if (part := level.parts[1]))
    only_equations = isinstance(domain, Box) and domain.is_free and not kinks
    # Each kink adds a row and two variables, which fill with a dense matrix.
    growth = (1 + 3 * kinks / domain.size) ** 3 if any(not sparse.issparse(matrix) for matrix in matrices) else 1.0
    on_path = 0 if only_equations else MANY_FACTORS
    factors = growth * sum(
        factor_work(matrix) * (on_path + FEW_FACTORS * (1 if _is_dense(matrix) else SUPERLU_SLOWNESS))
        for matrix in matrices
    )
    return overhead + factors + sum(_svd_work(matrix) for matrix in matrices if _is_dense(matrix))


def evaluations_worth(problem: Problem, work: float) -> int:
    """How many steps by products cost as much."""
    step = STEP + VARIABLE_IN_STEP * problem.domain.size + ENTRY_IN_PRODUCT * sum(map(_entries, _all_matrices(problem)))
    return math.ceil(work / step)
