"""What an operator is, and its algebra: sums, multiples, and one that sees only some of the variables."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ropex.core.functions import UserFunction
from ropex.errors import InputError, number
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.kernel import Call, Kernel, Rebinding
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS

NO_ARITHMETIC = "cannot be scaled or added to. Do that to one of its levels"
# Hears of each operator that Python calls, and at how many points. It is set while a user's method steps.
on_direct_call: ContextVar[Callable[["Operator", int], None] | None] = ContextVar("on_direct_call", default=None)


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
    has_value = True  # as opposed to levels in order of priority
    precision = EPS  # of the type in which its matrix or its table was given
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
    def parts(self) -> "tuple[Operator | None, Kinks | None]":
        """The operator as the sum of the rest and its ℓ1 term."""
        return self, None

    def curvature(self, x: Array) -> Array | None:
        """The diagonal of the Jacobian at x, if it is known and the Jacobian has no other entries."""
        return None

    def in_precision(self, precision: float) -> Self:
        """Note that its data were made from data of this precision."""
        self.precision = max(self.precision, precision)
        return self

    def sized(self, size: int) -> "Operator":
        """The operator for so many variables, if it fits any number and must know."""
        return self

    def times(self, factor: float) -> "Operator":
        if factor < 0:
            raise InputError("factor", f"must be >= 0, or the operator would not stay monotone, got {factor:g}")
        return Sum((factor, self))

    def merged(self, other: "Operator") -> "Operator | None":
        """The sum as one operator of this kind, if it is one."""
        return None

    def absorbing(self, whole: "Sum") -> "Operator | None":
        """A sum that it is part of as one operator of this kind, if it is one."""
        return None

    def after(self, picks: Any) -> "Operator":
        """x ↦ picksᵀ operator(picks x), for a sparse matrix whose rows each pick one variable."""
        return OnColumns(self.sized(picks.shape[0]), picks)

    def __add__(self, other: Any) -> "Operator":
        if isinstance(other, int) and other == 0:  # as `sum` starts
            return self
        if not callable(other):
            raise InputError("operator", "adds to operators and functions only. A constant is Affine(0.0, offset)")
        return Sum.of(self, as_operator("operator", other))

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return Sum.of(self.times(number("factor", factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def objective(self, points: Array) -> Array | None:
        """At each row, the function whose gradient this is, if there is one and it is known."""
        return None

    def __call__(self, x: ArrayLike) -> Array:
        """The value, or a sample, at a point or at each row of a matrix."""
        points = np.ascontiguousarray(x, dtype=np.float64)
        if points.ndim not in (1, 2) or self.size not in (None, points.shape[-1]):
            raise InputError("x", f"must have {self.size} entries, got shape {points.shape}")
        if (listener := on_direct_call.get()) is not None:
            listener(self, len(np.atleast_2d(points)))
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


class Kinks(Operator):
    """A subgradient of ‖matrix x − target‖₁."""

    matrix: Any
    target: Array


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


def as_operator(key: str, value: Any) -> Operator:
    """An operator as it is, or a function of x as an operator."""
    if isinstance(value, Operator):
        return value
    if not callable(value):
        raise InputError(key, f"must be a function or an operator such as Affine, got {type(value).__name__}")
    return Function(value, key=key)


class Sum(Operator):
    """Σ weight × operator, as `+` and `*` make it. Terms of one kind are merged, so that their structure stays."""

    def __init__(self, *summands: tuple[float, Operator]) -> None:
        self.summands = summands
        operators = [operator for _, operator in summands]
        if len(sizes := sorted({operator.size for operator in operators if operator.size is not None})) > 1:
            raise InputError("operator", f"cannot add operators of {sizes[0]} and {sizes[-1]} variables")
        self.size = sizes.pop() if sizes else None
        self.noisy = any(operator.noisy for operator in operators)
        self.compiled = all(operator.compiled for operator in operators)
        self.precision = max((operator.precision for operator in operators), default=EPS)
        coverages = [operator.coverage for operator in operators if operator.noisy]
        self.coverage = max(filter(None, coverages)) if coverages and all(coverages) else None

    @staticmethod
    def of(*operators: Operator) -> Operator:
        given = Sum(*(pair for one in operators for pair in (one.summands if isinstance(one, Sum) else [(1.0, one)])))
        if len(given.summands) > 1 and not all(operator.has_value for _, operator in given.summands):
            raise InputError("Priorities", NO_ARITHMETIC)
        summands: list[tuple[float, Operator]] = []
        for weight, operator in given.summands:
            operator = operator if given.size is None else operator.sized(given.size)
            for i, (earlier_weight, earlier) in enumerate(summands):
                if weight == earlier_weight == 1 and (both := earlier.merged(operator)) is not None:
                    summands[i] = 1.0, both
                    break
            else:
                summands.append((weight, operator))
        if len(summands) == 1 and summands[0][0] == 1:
            return summands[0][1]
        whole = Sum(*summands)
        return next(filter(None, (operator.absorbing(whole) for _, operator in summands)), whole)

    def each(self, change: Callable[[Operator], Operator]) -> Operator:
        return Sum.of(*(change(operator).times(weight) for weight, operator in self.summands))

    def sized(self, size: int) -> Operator:
        whole = self if self.size else self.each(lambda operator: operator.sized(size))
        if isinstance(whole, Sum) and whole.size is None:
            whole.size = size
        return whole

    def times(self, factor: float) -> Operator:
        return Sum.of(*(operator.times(weight * factor) for weight, operator in self.summands))

    def after(self, picks: Any) -> Operator:
        return self.each(lambda operator: operator.after(picks))

    @cached_property
    def parts(self) -> "tuple[Operator | None, Kinks | None]":
        kinks = next((operator.parts[1] for _, operator in self.summands if operator.parts[1]), None)
        rest = [pair for pair in self.summands if pair[1] is not kinks]
        return (self, None) if kinks is None else (Sum.of(Sum(*rest)), kinks)

    def bind(self, workspace: Workspace) -> Call:
        if self.size is None:
            raise InputError("operator", "is a sum of no known size. Give it to a Problem, or call it on a point")
        total = _zero.bind("float64")
        for weight, operator in self.summands:
            total = _add_term.bind("float64", total, operator.bind(workspace), weight, workspace.vector(self.size))
        return total

    def _evaluate(self, points: Array, out: Array) -> None:
        out[:] = sum(weight * operator(points) for weight, operator in self.summands)

    @property
    def expected(self) -> Operator | None:
        if not self.noisy:
            return self
        return self.each(lambda one: one.expected or one) if all(one.expected for _, one in self.summands) else None

    def _total(self, values: Sequence[Any]) -> Any:
        if any(value is None for value in values):
            return None
        return sum(weight * value for (weight, _), value in zip(self.summands, values, strict=True))

    def regularity(self) -> Regularity:
        """A term that knows no modulus is still monotone, and adds at least 0."""
        lipschitz, jump, deviation, moduli = zip(*(operator.regularity() for _, operator in self.summands), strict=True)
        modulus = self._total([one or 0.0 for one in moduli]) if set(moduli) != {None} else None
        return Regularity(self._total(lipschitz), self._total(jump), self._total(deviation), modulus)

    @property
    def has_matrices(self) -> bool:
        return all(weight == 1 and operator.has_matrices for weight, operator in self.summands)

    @cached_property
    def level(self) -> Level | None:
        levels = [operator.level for _, operator in self.summands] if self.has_matrices else [None]
        return Level.total(list(filter(None, levels))) if all(levels) else None

    def curvature(self, x: Array) -> Array | None:
        return self._total([operator.curvature(x) for _, operator in self.summands])

    def objective(self, points: Array) -> Array | None:
        return self._total([operator.objective(points) for _, operator in self.summands])


@Kernel
def _zero(x: Values, out: Values) -> None:
    for i in range(len(x)):
        out[i] = 0.0


@Kernel
def _add_term(x: Values, out: Values, others: Map, term: Map, weight: float, value: Values) -> None:
    call(others, x, out)
    call(term, x, value)
    add_multiple(out, weight, value)


class OnColumns(Operator):
    """An operator that sees some of the variables, and leaves the others alone."""

    size: int

    def __init__(self, operator: Operator, picks: Any) -> None:
        self._operator, self._picks, self._columns = operator, picks, picks.indices.astype(np.int64)
        self.size, self.noisy, self.compiled = picks.shape[1], operator.noisy, operator.compiled

    def bind(self, workspace: Workspace) -> Call:
        vectors = (workspace.vector(len(self._columns)) for _ in range(2))
        return _on_columns.bind("float64", self._operator.bind(workspace), self._columns, *vectors)

    @property
    def expected(self) -> Operator | None:
        mean = self._operator.expected
        return mean and (mean.after(self._picks) if self.noisy else self)

    def regularity(self) -> Regularity:
        return self._operator.regularity()._replace(modulus=0.0)

    def curvature(self, x: Array) -> Array | None:
        own = self._operator.curvature(x[self._columns])
        return None if own is None else np.asarray(self._picks.T @ own)

    def objective(self, points: Array) -> Array | None:
        return self._operator.objective(points[:, self._columns])


@Kernel
def _on_columns(x: Values, out: Values, operator: Map, columns: Values, picked: Values, value: Values) -> None:
    for i in range(len(columns)):
        picked[i] = x[columns[i]]
    call(operator, picked, value)
    for i in range(len(x)):
        out[i] = 0.0
    for i in range(len(columns)):
        out[columns[i]] = value[i]
