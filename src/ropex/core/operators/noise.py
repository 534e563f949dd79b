"""Oracles with noise."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ropex.core.functions import UserFunction
from ropex.core.operators.base import Kinks, Operator, Regularity, as_operator
from ropex.errors import InputError
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel
from ropex.native.random import normal_pair
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level
from ropex.runtime import arrays
from ropex.runtime.arrays import Array


class Stochastic(Operator):
    """An unbiased oracle `sample(x, generator)`. Give its `mean(x)` to have the gaps measured."""

    noisy = True

    def __init__(self, sample: Callable[..., Any], mean: Callable[..., Any] | None = None) -> None:
        self._sample = UserFunction("sample", sample)
        self._mean = None if mean is None else as_operator("mean", mean)
        self.compiled = self._sample.compiled

    def bind(self, workspace: Workspace) -> Call:
        return self._sample.bind(workspace, workspace.generator)

    @property
    def expected(self) -> Operator | None:
        return self._mean

    def _evaluate(self, points: Array, out: Array) -> None:
        out[:] = [self._sample(x.copy(), self._generator) for x in points]

    @cached_property
    def _generator(self) -> np.random.Generator:
        return Workspace().generator


class GaussianNoise(Operator):
    """An operator plus independent normal noise, with a standard deviation for each coordinate."""

    def __init__(self, operator: Any, deviation: ArrayLike, size: int | None = None) -> None:
        self._operator = as_operator("operator", operator)
        if self._operator.noisy:
            raise InputError("operator", "is noisy already")
        size = size or self._operator.size
        if size is None and np.ndim(deviation) == 0:
            raise InputError("deviation", "give one value for each variable, or the number of them as size")
        self._deviation = arrays.vector("deviation", deviation, size)
        if (self._deviation < 0).any():
            raise InputError("deviation", f"must be >= 0, got {self._deviation.min():g}")
        self.size = len(self._deviation)
        self._operator = self._operator.sized(self.size)
        self.noisy = bool(self._deviation.any())
        self.compiled = self._operator.compiled
        self.supports_lanes = self._operator.supports_lanes
        self.terms = self._operator.terms

    def bind(self, workspace: Workspace) -> Call:
        return self.bind_batch(workspace, 1, len(self._deviation))

    def bind_batch(self, workspace: Workspace, batch_size: int, size: int) -> Call:
        exact = self._operator.bind(workspace)
        if not self.noisy:
            return exact
        # The mean of B normal samples is normal, so one draw gives it exactly.
        where = np.flatnonzero(self._deviation).astype(np.uint32)
        scale = self._deviation[where] / math.sqrt(batch_size)
        return _add_noise.bind(workspace.element, exact, where, scale, workspace.stream)

    @property
    def expected(self) -> Operator:
        return self._operator

    @property
    def has_matrices(self) -> bool:
        return not self.noisy and self._operator.has_matrices

    @property
    def level(self) -> Level | None:
        return None if self.noisy else self._operator.level

    @property
    def parts(self) -> tuple[Operator | None, Kinks | None]:
        return (self, None) if self.noisy else self._operator.parts

    def regularity(self) -> Regularity:
        return self._operator.regularity()._replace(deviation=arrays.norm(self._deviation))


@Kernel
def _add_noise(x: Values, out: Values, exact: Map, where: Values, scale: Values, stream: Values) -> None:
    call(exact, x, out)
    for i in range(0, len(where), 2):
        first, second = normal_pair(stream)
        out[where[i]] += scale[i] * first
        if i + 1 < len(where):
            out[where[i + 1]] += scale[i + 1] * second
