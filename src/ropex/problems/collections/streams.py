"""Compiled oracles: logistic losses, endless streams of rows, and noise on top of sampling."""

import math

import numpy as np

from ropex.core.operators.affine import LeastSquares
from ropex.core.operators.base import Operator, Regularity
from ropex.core.operators.finite_sum import FiniteSum
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.kernel import Call, Kernel
from ropex.native.random import normal_pair, uniform
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array


@Kernel
def _logistic_gradient(x: Values, out: Values, rows: Values) -> None:
    """Over the rows (a, label), with labels between 0 and 1."""
    size = len(x)
    for i in range(size):
        out[i] = 0.0
    for j in range(len(rows)):
        product = 0.0
        for i in range(size):
            product += rows[j, i] * x[i]
        add_multiple(out, (0.5 + 0.5 * math.tanh(product / 2) - rows[j, size]) / len(rows), rows[j, :size])


class Logistic(FiniteSum):
    size: int

    def __init__(self, matrix: Array, labels: Array, batch_size: int) -> None:
        super().__init__(_logistic_gradient, np.c_[matrix, labels], batch_size)
        self.size = matrix.shape[1]
        self._lipschitz = float(np.linalg.norm(matrix, 2) ** 2 / (4 * len(labels)))

    def regularity(self) -> Regularity:
        return Regularity(self._lipschitz, 0.0)


class Sampler(Operator):
    noisy = True

    size: int

    def __init__(self, mean: Operator, size: int | None = None) -> None:
        self._mean, self.size = mean, size or mean.size or 0

    @property
    def expected(self) -> Operator:
        return self._mean

    def regularity(self) -> Regularity:
        return self._mean.regularity()._replace(deviation=None)


@Kernel
def _fresh_rows(
    x: Values, out: Values, root: Values, truth: Values, noise: float, count: int, row: Values, stream: Values
) -> None:
    for i in range(len(x)):
        out[i] = 0.0
    for _ in range(count):
        for i in range(len(x)):
            row[i] = 0.0
        for j in range(len(root)):
            add_multiple(row, normal_pair(stream)[0], root[j])
        residual = -noise * normal_pair(stream)[0]
        for i in range(len(x)):
            residual += row[i] * (x[i] - truth[i])
        add_multiple(out, residual / count, row)


class Stream(Sampler):
    """Least squares on rows that never repeat: normal, with the second moments of a table, and noise on the labels."""

    def __init__(self, matrix: Array, weights: Array, noise: float, batch_size: int) -> None:
        _, values, right = np.linalg.svd(matrix / len(matrix) ** 0.5, full_matrices=False)
        root = (values[:, None] * right)[values > 1e-10 * values[0]]
        super().__init__(LeastSquares(root, root @ weights))
        self._arguments = root, np.array(weights), float(noise), batch_size

    def bind(self, workspace: Workspace) -> Call:
        return _fresh_rows.bind("float64", *self._arguments, np.zeros(self.size), workspace.stream)


@Kernel
def _with_noise(x: Values, out: Values, sample: Map, deviation: float, stream: Values) -> None:
    call(sample, x, out)
    for i in range(len(x)):
        out[i] += deviation * normal_pair(stream)[0]


class Blurred(Sampler):
    """A sampled operator with normal noise on each entry as well, as in private gradients or noisy payoffs."""

    def __init__(self, operator: Operator, deviation: float) -> None:
        assert operator.expected is not None
        super().__init__(operator.expected, operator.size)
        self._operator, self._deviation = operator, deviation

    def bind(self, workspace: Workspace) -> Call:
        return _with_noise.bind("float64", self._operator.bind(workspace), self._deviation, workspace.stream)


@Kernel
def _one_deal(x: Values, out: Values, payoffs: Values, rows: int, stream: Values) -> None:
    first = rows * int(uniform(stream) * (len(payoffs) // rows))
    for i in range(len(x)):
        out[i] = 0.0
    for i in range(rows):
        for j in range(len(x) - rows):
            out[i] -= payoffs[first + i, j] * x[rows + j]
            out[rows + j] += payoffs[first + i, j] * x[i]


class Dealt(Sampler):
    """A zero-sum game whose matrix of payoffs is drawn from several."""

    def __init__(self, payoffs: Array, mean: Operator) -> None:
        super().__init__(mean)
        self._payoffs, self._rows = np.concatenate(list(payoffs)), payoffs.shape[1]

    def bind(self, workspace: Workspace) -> Call:
        return _one_deal.bind("float64", self._payoffs, self._rows, workspace.stream)
