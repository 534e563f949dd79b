"""What the ranking's problems share."""

import numpy as np

import ropex
from ropex.runtime.arrays import Array

BATCH = 8
RIDGE = 0.1  # with the validation loss, which alone need not have one best point
Stated = tuple[ropex.Problem, Array]


def exactly(problem: ropex.Problem) -> Array:
    inner, outer = problem.inner.expected, problem.outer.expected
    assert inner is not None and outer is not None
    solution = ropex.solve(ropex.Problem(inner, outer, problem.domain), "exact", gaps="none")
    assert solution.status == "converged", solution.message
    return solution.x


def fit(inner: ropex.Operator, outer: ropex.Operator | None = None) -> ropex.Problem:
    """From the origin, steps on F alone would find the least norm. So the start is elsewhere."""
    size = inner.size
    assert size is not None
    start = np.random.default_rng(0).standard_normal(size) / size**0.5
    return ropex.Problem(inner, outer or ropex.Affine(1.0, np.zeros(size)), ropex.Reals(size), start=start)


def shuffled(matrix: Array, target: Array, seed: int = 0) -> tuple[Array, Array]:
    order = np.random.default_rng(seed).permutation(len(target))
    return matrix[order], target[order]
