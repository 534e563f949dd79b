"""Operators that are made of others: weighted sums, and one that sees only some of the variables."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ropex.core.operators.base import Operator, Regularity
from ropex.core.operators.priorities import NO_ARITHMETIC, Priorities
from ropex.errors import InputError
from ropex.native.arithmetic import Map, Values, add_multiple
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.polyhedral.level import Level
from ropex.runtime.arrays import Array

if TYPE_CHECKING:
    from ropex.core.operators.l1 import L1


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
        coverages = [operator.coverage for operator in operators if operator.noisy]
        self.coverage = max(filter(None, coverages)) if coverages and all(coverages) else None

    @staticmethod
    def of(*operators: Operator) -> Operator:
        given = Sum(*(pair for one in operators for pair in (one.summands if isinstance(one, Sum) else [(1.0, one)])))
        if len(given.summands) > 1 and any(isinstance(operator, Priorities) for _, operator in given.summands):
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

    def _each(self, change: Callable[[Operator], Operator]) -> Operator:
        return Sum.of(*(change(operator).times(weight) for weight, operator in self.summands))

    def sized(self, size: int) -> Operator:
        whole = self if self.size else self._each(lambda operator: operator.sized(size))
        if isinstance(whole, Sum) and whole.size is None:
            whole.size = size
        return whole

    def times(self, factor: float) -> Operator:
        return Sum.of(*(operator.times(weight * factor) for weight, operator in self.summands))

    def after(self, picks: Any) -> Operator:
        return self._each(lambda operator: operator.after(picks))

    @cached_property
    def parts(self) -> "tuple[Operator | None, L1 | None]":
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
        return self._each(lambda one: one.expected or one) if all(one.expected for _, one in self.summands) else None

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
