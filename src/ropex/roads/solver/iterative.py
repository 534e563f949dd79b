"""Newton's equations on a large network, by conjugate gradients.

Many origins choose between the same two segments. Those pairs, each taken once, give a matrix that is close to Σ. Its
strongest rows are solved for exactly, and that is the preconditioner.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ropex.roads.solver import curvature
from ropex.roads.solver.bushes import Bushes
from ropex.roads.solver.direct import DAMPING
from ropex.runtime import clock
from ropex.runtime.arrays import Array

# A pair of segments is strong if alone it would add more than this to an eigenvalue. The others add to the diagonal.
STRONG = 1.0
# The most strong pairs, and the most overlaps between them, that factorise in well under a second.
MOST_ROWS, MOST_OVERLAPS = 12_000, 1_500_000
# The factor by which the residual is to fall. Newton's method makes up for the rest.
ACCURACY, MOST_STEPS = 1e-3, 200
# A matrix with this share of its entries is factorised as a dense one, up to this size.
DENSE_SHARE, MOST_DENSE = 0.03, 3000


class IterativeSystem:
    """I + γ R Σ R, with R the diagonal of `root` and Σ from the last loading."""

    def __init__(self, bushes: Bushes, gamma: float, root: Array, least: float) -> None:
        self._team, self._gamma, self._root = bushes.team, gamma, root
        self._layers, self._parts = [part.layer for part in bushes.parts], range(len(bushes.parts))
        self._choices = self._team.haltable(lambda part: curvature.find_choices(part.structure, least), bushes.parts)

    def response(self, push: Array) -> Array:
        """Σ push, for a change of each class's state, or for one that all share."""
        padded = np.pad(push.reshape(-1, len(self._root)), ((0, 0), (0, 1)))
        parts = self._team.map(
            lambda i: curvature.times(self._choices[i], padded[self._layers[i] % len(padded)]), self._parts
        )
        return sum(parts, np.zeros(padded.shape[1]))[:-1]

    def solve(self, right: Array) -> Array:
        precondition = _inverse(*self._approximation())
        solution, residual = np.zeros(len(right)), right.copy()
        direction = precondition(residual)
        product = first = float(residual @ direction)
        for _ in range(MOST_STEPS):
            if product <= ACCURACY**2 * first:
                break
            clock.check()
            image = direction + self._gamma * self._root * self.response(self._root * direction)
            step = product / float(direction @ image)
            solution += step * direction
            residual -= step * image
            guess = precondition(residual)
            product, before = float(residual @ guess), product
            direction = guess + product / before * direction
        return solution

    def _approximation(self) -> tuple[Array, sparse.csr_array]:
        """D and B, with D + BᵀB close to the matrix. The rows of B are the strong pairs, the strongest first."""
        choices, roots = self._choices, np.append(self._root, 0.0)
        keys, variances, places = zip(*self._team.haltable(curvature.distinct_pairs, choices), strict=True)
        _, totals, firsts = curvature.merge(np.concatenate(keys), np.concatenate(variances))
        edges = np.cumsum([0, *map(len, keys)])
        spans = [slice(*ends) for ends in itertools.pairwise(np.searchsorted(firsts, edges))]
        pairs = [(places[i][firsts[span] - edges[i]], self._gamma * totals[span]) for i, span in enumerate(spans)]
        weighed = self._team.haltable(
            lambda i: curvature.weigh_pairs(choices[i], *pairs[i], roots**2, STRONG), self._parts
        )

        def strong_rows(i: int) -> sparse.csr_array:
            strong = weighed[i][0] > STRONG
            parts = curvature.pair_rows(choices[i], pairs[i][0][strong], pairs[i][1][strong], roots)
            return sparse.csr_array(parts, shape=(np.count_nonzero(strong), len(self._root)))

        rows = sparse.vstack(self._team.haltable(strong_rows, self._parts), format="csr")
        order = np.argsort(-np.concatenate([strengths[strengths > STRONG] for strengths, _ in weighed]), kind="stable")
        return sum((diagonal for _, diagonal in weighed), np.ones(len(roots)))[:-1], rows[order]


def _inverse(diagonal: Array, rows: sparse.csr_array) -> Callable[[Array], Array]:
    """Of D + BᵀB, by Woodbury's identity. The rows that are too many go to the diagonal."""
    count = min(rows.shape[0], MOST_ROWS)
    while True:
        scale = (diagonal + rows[count:].power(2).sum(axis=0)) ** -0.5
        top = rows[:count] @ sparse.diags_array(scale)
        # Rows that overlap mostly do so on many links. This bound keeps the product itself small.
        if (
            np.sum(np.bincount(top.indices) ** 2) <= 50 * MOST_OVERLAPS
            and (overlaps := top @ top.T).nnz <= MOST_OVERLAPS
        ):
            break
        count = count * 2 // 3
    solve = _factorised(overlaps)

    def apply(residual: Array) -> Array:
        scaled = scale * residual
        return scale * (scaled - top.T @ solve(top @ scaled))

    return apply


def _factorised(matrix: sparse.csr_array) -> Callable[[Array], Array]:
    """The inverse of I plus a positive semidefinite matrix."""
    if not (size := matrix.shape[0]):
        return np.copy
    added = 1 + DAMPING * matrix.diagonal()
    if size <= MOST_DENSE and matrix.nnz > DENSE_SHARE * size**2:
        (dense := matrix.toarray())[np.diag_indices(size)] += added
        factors = linalg.cho_factor(dense.T, lower=True, overwrite_a=True, check_finite=False)
        return lambda right: linalg.cho_solve(factors, right, check_finite=False)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(matrix + sparse.diags_array(added)), **options).solve
