"""Compiled oracles: logistic losses, endless streams of rows, and noise on top of sampling."""

import math

import numpy as np

from ropex.core.operators.affine import LeastSquares
from ropex.core.operators.base import Operator, Regularity
from ropex.core.operators.finite_sum import FiniteSum
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.random import normal_pair, uniform
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.problems.collections.oracles import mean_gradient
from ropex.runtime.arrays import Array


@inline
def _excess_chance(product: float, label: Values) -> float:
    return 0.5 + 0.5 * math.tanh(product / 2) - label[0]


@Kernel
def _logistic_gradient(x: Values, out: Values, rows: Values) -> None:
    """Over the rows (a, label), with labels between 0 and 1."""
    mean_gradient(x, out, rows, _excess_chance)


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
    x: Values, out: Values, root: Values, truth: Values, noise: float, count: int, scratch: Values, stream: Values
) -> None:
    row, normals = scratch[0], scratch[1]
    for i in range(len(x)):
        out[i] = 0.0
    for _ in range(count):
        for j in range(len(root)):  # In a loop of their own, the draws overlap in the processor.
            normals[j] = normal_pair(stream)[0]
        for i in range(len(x)):
            row[i] = 0.0
        for j in range(len(root)):
            add_multiple(row, normals[j], root[j])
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
        return _fresh_rows.bind("float64", *self._arguments, np.zeros((2, self.size)), workspace.stream)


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
    for j in range(rows, len(x)):
        out[j] = 0.0
    for i in range(rows):
        add_multiple(out[rows:], x[i], payoffs[first + i])
        loss = 0.0
        for j in range(len(x) - rows):
            loss -= payoffs[first + i, j] * x[rows + j]
        out[i] = loss


class Dealt(Sampler):
    """A zero-sum game whose matrix of payoffs is drawn from several."""

    def __init__(self, payoffs: Array, mean: Operator) -> None:
        super().__init__(mean)
        self._payoffs, self._rows = np.concatenate(list(payoffs)), payoffs.shape[1]

    def bind(self, workspace: Workspace) -> Call:
        return _one_deal.bind("float64", self._payoffs, self._rows, workspace.stream)
