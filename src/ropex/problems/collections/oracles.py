"""Compiled oracles that sample rows of a table, or actions of a game."""

from typing import Any

import numpy as np

from ropex.core.operators.affine import LeastSquares, Violation
from ropex.core.operators.base import Operator, Regularity
from ropex.core.operators.finite_sum import FiniteSum
from ropex.native.arithmetic import Values, add_multiple
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.random import uniform
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array


@inline
def mean_gradient(x: Values, out: Values, rows: Values, slope: Any) -> None:
    """The mean of slope(⟨a, x⟩, the rest of the row) a, over rows that begin with a."""
    size, count = len(x), len(rows)
    for i in range(size):
        out[i] = 0.0
    # Each addition waits for the one before it, so four rows side by side take little longer than one.
    for j in range(0, count & ~3, 4):
        p, q, r, s = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        a = b = c = d = 0.0
        for i in range(size):
            a, b, c, d = a + p[i] * x[i], b + q[i] * x[i], c + r[i] * x[i], d + s[i] * x[i]
        a, b = slope(a, p[size:]) / count, slope(b, q[size:]) / count
        c, d = slope(c, r[size:]) / count, slope(d, s[size:]) / count
        for i in range(size):
            out[i] = out[i] + a * p[i] + b * q[i] + c * r[i] + d * s[i]
    for j in range(count & ~3, count):
        product = 0.0
        for i in range(size):
            product += rows[j, i] * x[i]
        add_multiple(out, slope(product, rows[j, size:]) / count, rows[j, :size])


@inline
def _residual(product: float, rest: Values) -> float:
    return max(product - rest[0], rest[1])


@Kernel
def _mean_gradient(x: Values, out: Values, rows: Values) -> None:
    """Of max(⟨a, x⟩ − b, least)² / 2, over the rows (a, b, least)."""
    mean_gradient(x, out, rows, _residual)


class Loss(FiniteSum):
    """The gradient of half the mean square of `matrix` x − `target`, or if `hinged` of its positive part."""

    size: int

    def __init__(self, matrix: Array, target: Array, batch_size: int | None, hinged: bool = False) -> None:
        least, root = np.full(len(target), 0.0 if hinged else -1e300), len(target) ** 0.5
        super().__init__(_mean_gradient, np.c_[matrix, target, least], batch_size)
        self.size = matrix.shape[1]
        self._exact: Operator = (Violation if hinged else LeastSquares)(matrix / root, target / root)

    def bind(self, workspace: Workspace) -> Call:
        return super().bind(workspace) if self.noisy or workspace.term is not None else self._exact.bind(workspace)

    @property
    def expected(self) -> Operator:
        return self._exact

    def regularity(self) -> Regularity:
        return self._exact.regularity()._replace(deviation=None if self.noisy else 0.0)


@inline
def _action(chances: Values, stream: Values) -> int:
    left, last = uniform(stream), 0
    for i in range(len(chances)):
        if chances[i] > 0:
            left, last = left - chances[i], i
            if left < 0:
                break
    return last


@Kernel
def _played(x: Values, out: Values, payoff: Values, stream: Values) -> None:
    rows = len(payoff)
    row, column = _action(x[:rows], stream), _action(x[rows:], stream)
    for i in range(rows):
        out[i] = -payoff[i, column]
    for j in range(len(x) - rows):
        out[rows + j] = payoff[row, j]


class SampledPayoffs(Operator):
    """Each player sees its payoffs against one action, drawn from the other's mixed strategy."""

    noisy = True

    def __init__(self, payoff: Any, exact: Operator) -> None:
        self._payoff, self._exact, self.size = np.ascontiguousarray(payoff, dtype=float), exact, exact.size

    def bind(self, workspace: Workspace) -> Call:
        return _played.bind("float64", self._payoff, workspace.stream)

    @property
    def expected(self) -> Operator:
        return self._exact

    def regularity(self) -> Regularity:
        return self._exact.regularity()._replace(deviation=None)
