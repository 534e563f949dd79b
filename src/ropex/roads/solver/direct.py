"""Newton's equations where Σ has a small factor, by Cholesky's method."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ropex.native.kernel import cached
from ropex.roads.solver.bushes import Bushes
from ropex.roads.solver.loading import node_flows
from ropex.runtime.arrays import Array

# Beyond these, conjugate gradients are faster and need less memory.
MOST_ENTRIES, MOST_COUPLED = 500_000, 2000
# A link that adds less than this to the diagonal is left out of the factorisation.
UNCOUPLED = 1e-4
# This share is added to a diagonal, so that rounding cannot make the matrix indefinite.
DAMPING = 1e-13


class TooLarge(Exception):
    pass


class DirectSystem:
    """I + γ R Σ R, with R the diagonal of `root` and Σ from the last loading.

    Links in series have the same column in Σ's factor, and so they are one unknown.
    """

    def __init__(self, bushes: Bushes, gamma: float, root: Array, least: float) -> None:
        self._gamma, self._root, most = gamma, root, MOST_ENTRIES
        self._factors = []
        for part in bushes.parts:
            self._factors.append((part.span, _factor(part.structure, len(root), least, most)))
            if (most := most - len(self._factors[-1][1][0])) < 0:
                raise TooLarge
        values, columns, lengths = map(np.concatenate, zip(*(factor for _, factor in self._factors), strict=True))
        self._rows = values, columns, lengths
        self._coupled = np.flatnonzero(gamma * root**2 * np.bincount(columns, values**2, len(root)) > UNCOUPLED)
        marks = np.bincount(columns, values * np.repeat(np.cos(np.arange(len(lengths))), lengths), len(root))[
            self._coupled
        ]
        _, self._firsts, self._groups = np.unique(np.abs(marks), return_index=True, return_inverse=True)
        if len(self._firsts) > MOST_COUPLED:
            raise TooLarge
        self._signs = np.where(marks == marks[self._firsts][self._groups], 1.0, -1.0)

    def response(self, push: Array) -> Array:
        """Σ push, for a change of each class's state."""
        total = np.zeros(len(self._root))
        for span, (values, columns, lengths) in self._factors:
            factor = sparse.csr_array((values, columns, np.r_[0, np.cumsum(lengths)]), (len(lengths), len(total)))
            total += factor.T @ (factor @ push[span])
        return total

    def solve(self, right: Array) -> Array:
        solution, groups, roots = right.copy(), self._groups, self._root[self._coupled]
        if not len(roots):
            return solution
        norms, places = np.sqrt(np.bincount(groups, roots**2)), np.full(len(right), -1)
        places[self._coupled[self._firsts]] = np.arange(len(norms))
        factors, failure = lapack.dpotrf(_gram(*self._rows, places, math.sqrt(self._gamma) * norms).T, 1, 0, 1)
        if failure:
            raise np.linalg.LinAlgError("Newton's matrix is not positive definite")
        basis = self._signs * roots / norms[groups]
        merged = np.bincount(groups, basis * right[self._coupled])
        across = right[self._coupled] - basis * merged[groups]
        solution[self._coupled] = across + basis * lapack.dpotrs(factors, merged, 1)[0][groups]
        return solution


@cached
def _gram(values: Array, columns: Any, lengths: Any, places: Any, scales: Array) -> Array:
    """I + AᵀA, with A the columns of the rows that have a place, times their scales."""
    matrix = np.zeros((len(scales), len(scales)))
    where, entries, end = np.empty(lengths.max(), np.uint64), np.empty(lengths.max()), 0
    for length in lengths:
        count, end = 0, end + length
        for entry in range(end - length, end):
            place = places[columns[entry]]
            if place >= 0:
                where[count], entries[count] = place, values[entry] * scales[place]
                count += 1
        for first in range(count):
            for second in range(count):
                matrix[where[first], where[second]] += entries[first] * entries[second]
    for own in range(len(scales)):
        matrix[own, own] += 1 + DAMPING * matrix[own, own]
    return matrix


@cached
def _factor(structure: Any, size: int, least: float, most: int) -> tuple[Any, Any, Any]:
    """A sparse G, as values, columns and rows' lengths, with GᵀG the derivative of the link flows in the state.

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
                    drop_tolerance = 1e-3 * math.sqrt(least) / scale
                    while True:
                        amount = pending[at]
                        if at == node or abs(amount) > drop_tolerance:
                            for arc in range(ranges[at], choice + 1 if at == node else ranges[at + 1]):
                                part = (
                                    amount * shares[arc]
                                    if at != node
                                    else 1.0
                                    if arc == choice
                                    else -shares[arc] / before
                                )
                                if abs(part) > drop_tolerance:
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
    return np.array(values), np.array(columns), np.diff(np.array(starts))
