"""Operators: what F and H can be. Affine maps, ℓ1 terms, tables and sums have files of their own."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ropex.core.functions import UserFunction
from ropex.errors import InputError, number
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.kernel import Call, Kernel, Rebinding
from ropex.native.random import normal_pair
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level
from ropex.runtime import arrays
from ropex.runtime.arrays import Array

if TYPE_CHECKING:
    from ropex.core.operators.algebra import Sum
    from ropex.core.operators.l1 import L1

# Where the entropy's gradient takes its value for a zero, at which it has none.
LEAST_MASS = 1e-100


class Regularity(NamedTuple):
    """An operator's own constants, where it can tell: L and M of (3), σ of (7), and μ."""

    lipschitz: float | None = None
    jump: float | None = None
    deviation: float | None = None
    modulus: float | None = None


class Operator(Rebinding, ABC):
    """A monotone map, or an oracle for one."""

    size: int | None = None  # None fits any number of variables.
    noisy = False
    compiled = True
    supports_lanes = False
    terms = 1
    coverage: float | None = None  # the samples after which each term has all but surely come up, if that is known

    __array_ufunc__ = None  # so that a NumPy number times an operator comes to `__rmul__`

    @abstractmethod
    def bind(self, workspace: Workspace) -> Call:
        """A map that writes one sample at x to `out`."""

    def bind_batch(self, workspace: Workspace, batch_size: int, size: int) -> Call:
        """A map that writes the mean of `batch_size` samples."""
        return mean_of(self.bind(workspace), batch_size if self.noisy else 1, workspace, size)

    @property
    def expected(self) -> "Operator | None":
        """The operator without noise, where it is known."""
        return None if self.noisy else self

    def regularity(self) -> Regularity:
        return Regularity(deviation=None if self.noisy else 0.0)

    @property
    def level(self) -> Level | None:
        """The operator's matrices, if it has them and they are monotone on all of Rⁿ."""
        return None

    @property
    def has_matrices(self) -> bool:
        """Whether it has a `level` if it is monotone. Unlike that, this costs nothing to ask."""
        return False

    @property
    def parts(self) -> "tuple[Operator | None, L1 | None]":
        """The operator as the sum of the rest and its ℓ1 term."""
        return self, None

    def curvature(self, x: Array) -> Array | None:
        """The diagonal of the Jacobian at x, if it is known and the Jacobian has no other entries."""
        return None

    def sized(self, size: int) -> "Operator":
        """The operator for so many variables, if it fits any number and must know."""
        return self

    def times(self, factor: float) -> "Operator":
        if factor < 0:
            raise InputError("factor", f"must be >= 0, or the operator would not stay monotone, got {factor:g}")
        from ropex.core.operators.algebra import Sum

        return Sum((factor, self))

    def merged(self, other: "Operator") -> "Operator | None":
        """The sum as one operator of this kind, if it is one."""
        return None

    def absorbing(self, whole: "Sum") -> "Operator | None":
        """A sum that it is part of as one operator of this kind, if it is one."""
        return None

    def after(self, picks: Any) -> "Operator":
        """x ↦ picksᵀ operator(picks x), for a sparse matrix whose rows each pick one variable."""
        from ropex.core.operators.algebra import OnColumns

        return OnColumns(self.sized(picks.shape[0]), picks)

    def __add__(self, other: Any) -> "Operator":
        if isinstance(other, int) and other == 0:  # as `sum` starts
            return self
        if not callable(other):
            raise InputError("operator", "adds to operators and functions only. A constant is Affine(0.0, offset)")
        return _sum_of(self, as_operator("operator", other))

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return _sum_of(self.times(number("factor", factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def objective(self, points: Array) -> Array | None:
        """At each row, the function whose gradient this is, if there is one and it is known."""
        return None

    def __call__(self, x: ArrayLike) -> Array:
        """The value, or a sample, at a point or at each row of a matrix. Not counted as an oracle call."""
        points = np.ascontiguousarray(x, dtype=np.float64)
        if points.ndim not in (1, 2) or self.size not in (None, points.shape[-1]):
            raise InputError("x", f"must have {self.size} entries, got shape {points.shape}")
        values = np.empty_like(points)
        self._evaluate(np.atleast_2d(points), np.atleast_2d(values))
        return values

    def _evaluate(self, points: Array, out: Array) -> None:
        workspace, bound = self._own
        workspace.error = None
        bound.apply(points, out)
        workspace.raise_pending()

    @cached_property
    def _own(self) -> tuple[Workspace, Call]:
        workspace = Workspace()
        return workspace, self.bind(workspace)


def _sum_of(*operators: Operator) -> Operator:
    from ropex.core.operators.algebra import Sum  # It is built on this module.

    return Sum.of(*operators)


def mean_of(single: Call, count: int, workspace: Workspace, size: int) -> Call:
    """A map that writes the mean of `count` calls of another."""
    return single if count == 1 else _mean_of_samples.bind(workspace.element, single, count, workspace.vector(size))


@Kernel
def _mean_of_samples(x: Values, out: Values, single: Map, count: int, sample: Values) -> None:
    call(single, x, out)
    for _ in range(count - 1):
        call(single, x, sample)
        add_multiple(out, 1.0, sample)
    for i in range(len(out)):
        out[i] /= count


class Function(Operator):
    """A deterministic `function(x, *arguments)`, in plain NumPy or compiled by Numba."""

    def __init__(self, function: Callable[..., Any], *arguments: Any, key: str = "function") -> None:
        self._function = UserFunction(key, function)
        self._arguments = arguments
        self.compiled = self._function.compiled

    def bind(self, workspace: Workspace) -> Call:
        return self._function.bind(workspace, *self._arguments)

    def _evaluate(self, points: Array, out: Array) -> None:
        for x, row in zip(points, out, strict=True):
            row[:] = self._function(x.copy(), *self._arguments)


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
    def parts(self) -> "tuple[Operator | None, L1 | None]":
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


class InUnits(Operator):
    """u ↦ units × operator(units × u)."""

    def __init__(self, operator: Operator, units: Array) -> None:
        self._operator, self._units = operator, units
        self.size, self.noisy, self.compiled = len(units), operator.noisy, operator.compiled

    def bind(self, workspace: Workspace) -> Call:
        return self.bind_batch(workspace, 1, len(self._units))

    def bind_batch(self, workspace: Workspace, batch_size: int, size: int) -> Call:
        own = self._operator.bind_batch(workspace, batch_size, size)
        return _in_units.bind("float64", own, self._units, workspace.vector(size))


@Kernel
def _in_units(u: Values, out: Values, operator: Map, units: Values, x: Values) -> None:
    for i in range(len(u)):
        x[i] = units[i] * u[i]
    call(operator, x, out)
    for i in range(len(u)):
        out[i] *= units[i]


class Entropy(Operator):
    """x ↦ 1 + log x, the gradient of Σ x log x. As the outer operator it selects the greatest entropy."""

    def bind(self, workspace: Workspace) -> Call:
        return _entropy.bind("float64")

    def curvature(self, x: Array) -> Array:
        return 1 / np.maximum(x, LEAST_MASS)

    def objective(self, points: Array) -> Array:
        return np.asarray((points * np.log(np.maximum(points, LEAST_MASS))).sum(axis=1))


@Kernel
def _entropy(x: Values, out: Values) -> None:
    for i in range(len(x)):
        out[i] = 1.0 + math.log(max(x[i], LEAST_MASS))


def as_operator(key: str, value: Any) -> Operator:
    """An operator as it is, or a function of x as an operator."""
    if isinstance(value, Operator):
        return value
    if not callable(value):
        raise InputError(key, f"must be a function or an operator such as Affine, got {type(value).__name__}")
    return Function(value, key=key)
