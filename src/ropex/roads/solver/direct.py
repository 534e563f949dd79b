"""Newton's equations where Σ has a small factor, by Cholesky's method."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ropex.core.arrays import Array
from ropex.native.kernel import cached
from ropex.roads.solver.bushes import Bushes
from ropex.roads.solver.loading import node_flows

# Beyond these, conjugate gradients are faster and need less memory.
MOST_ENTRIES, MOST_COUPLED = 500_000, 2000
# A matrix with this share of its entries is factorised as a dense one, up to this size.
DENSE_SHARE, MOST_DENSE = 0.03, 3000


class TooLarge(Exception):
    pass


class DirectSystem:
    """I + γ R Σ R, with R the diagonal of `root` and Σ from the last loading."""

    def __init__(self, bushes: Bushes, gamma: float, root: Array, least: float) -> None:
        self._gamma, self._root, most = gamma, root, MOST_ENTRIES
        self._factors = []
        for part in bushes.parts:
            values, columns, starts = _factor(part.structure, len(root), least, most)
            if (most := most - len(values)) < 0:
                raise TooLarge
            self._factors.append(
                (part, sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(root))))
            )
        factor = sparse.vstack([factor for _, factor in self._factors], format="csr")
        factor.data = factor.data * root[factor.indices]
        factor.eliminate_zeros()
        self._coupled = np.flatnonzero(gamma * np.bincount(factor.indices, factor.data**2, len(root)) > 1e-4)
        if len(self._coupled) > MOST_COUPLED:
            raise TooLarge
        self._scaled = factor[:, self._coupled]

    def response(self, push: Array) -> Array:
        """Σ push, for a change of each class's state."""
        return sum((factor.T @ (factor @ push[part.span]) for part, factor in self._factors), np.zeros(len(self._root)))

    def solve(self, right: Array) -> Array:
        solution = right.copy()
        solution[self._coupled] = factorised(self._gamma * (self._scaled.T @ self._scaled))(right[self._coupled])
        return solution


def factorised(matrix: Any) -> Callable[[Array], Array]:
    """The inverse of I plus a sparse positive semidefinite matrix."""
    if not (size := matrix.shape[0]):
        return np.copy
    matrix = matrix + sparse.diags_array(1 + 1e-13 * matrix.diagonal())  # Rounding must not make it indefinite.
    if size <= MOST_DENSE and matrix.nnz > DENSE_SHARE * size**2:
        factors = linalg.cho_factor(matrix.toarray(), overwrite_a=True, check_finite=False)
        return lambda right: linalg.cho_solve(factors, right, check_finite=False)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(matrix), **options).solve


@cached
def _factor(structure: Any, size: int, least: float, most: int) -> tuple[Any, Any, Any]:
    """A sparse G, as CSR arrays, with GᵀG the derivative of the link flows in the state.

    Walking a route backwards is a series of choices between arcs. Each choice gives a row: the difference
    between the links that the alternatives lead over, which ends where they meet again. Choices that move
    less flow than `least` are left out. It stops once it has more than `most` entries.
    """
    node_starts, arc_starts, _, tails, links, shares = structure
    starts, columns, values = [0], [0][:0], [0.0][:0]
    for origin in range(len(node_starts) - 1):
        flows = node_flows(structure, origin)
        ranges, pending = arc_starts[node_starts[origin] :], np.zeros(len(flows))
        for node in range(1, len(flows)):
            before = 0.0
            if len(columns) > most:
                break
            for choice in range(ranges[node], ranges[node + 1]):
                weight = flows[node] * shares[choice] * before / (before + shares[choice]) if before > 0 else 0.0
                if weight > least:
                    scale, open_nodes, at = math.sqrt(weight), 0, node
                    faint = 1e-3 * math.sqrt(least) / scale
                    while True:
                        amount = pending[at]
                        if at == node or abs(amount) > faint:
                            for arc in range(ranges[at], choice + 1 if at == node else ranges[at + 1]):
                                part = (
                                    amount * shares[arc]
                                    if at != node
                                    else 1.0
                                    if arc == choice
                                    else -shares[arc] / before
                                )
                                if abs(part) > faint:
                                    open_nodes += pending[tails[arc]] == 0
                                    pending[tails[arc]] = (pending[tails[arc]] + part) or 1e-300
                                    if links[arc] < size:
                                        columns.append(links[arc])
                                        values.append(scale * part)
                        open_nodes -= amount != 0
                        pending[at] = 0.0
                        if open_nodes == 0:
                            break
                        at -= 1
                        while pending[at] == 0:
                            at -= 1
                    starts.append(len(columns))
                before += shares[choice]
    return np.array(values), np.array(columns), np.array(starts)
