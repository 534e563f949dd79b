"""An operator that is a mean over the rows of a table."""

import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ropex.core.functions import UserFunction
from ropex.core.operators.base import Function, Operator, Sum
from ropex.errors import InputError, whole
from ropex.native.arithmetic import Map, Values, assign
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.random import uniform
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime import arrays
from ropex.runtime.arrays import Array, Index
from ropex.runtime.precision import EPS, stored_precision

# The chance that some row has not come up within `coverage` samples.
MISSED = 1e-6


class Tables(tuple[Any, ...]):
    """Arrays with a row for each term, which have been checked."""


class FiniteSum(Operator):
    """The mean of one term for each row of `data`.

    `function(x, rows)` returns the mean of the terms of the rows that it is given. If `data` is a tuple of arrays,
    dense or sparse, it gets the same rows of each: `function(x, X_rows, y_rows)`. One sample uses `batch_size` rows,
    drawn with replacement, or all the rows if that is None.
    """

    def __init__(self, function: Callable[..., Any], data: Any, batch_size: int | None = None) -> None:
        self._function = UserFunction("function", function)
        self.compiled = self._function.compiled
        is_several = _is_several(function, data)
        matrices = [table for table in (data if is_several else [data]) if len(getattr(table, "shape", ())) > 1]
        self.precision = max(map(stored_precision, matrices), default=EPS)
        if is_several:
            self._tables: tuple[Any, ...] = data if isinstance(data, Tables) else checked_tables(data)
            if self.compiled:
                self._tables = tuple(_for_kernels(f"data[{i}]", table) for i, table in enumerate(self._tables))
        else:
            self._tables = (arrays.dense(arrays.matrix("data", data)),)
        self.terms = self._tables[0].shape[0]
        self.batch_size = None if batch_size is None else whole("batch_size", batch_size, most=self.terms)
        self.noisy = batch_size is not None
        self.coverage = self.batch_size and self.terms / self.batch_size * math.log(self.terms / MISSED)
        self.full_pass = Function(function, *self._tables).in_precision(self.precision)

    def bind(self, workspace: Workspace) -> Call:
        if workspace.term is not None:
            return self.bind_rows(workspace, workspace.term)
        if self.batch_size is None:
            return self.full_pass.bind(workspace)
        chosen = np.zeros(self.batch_size, np.int64)
        return _mini_batch.bind("float64", self.bind_rows(workspace, chosen), chosen, self.terms, workspace.stream)

    def bind_rows(self, workspace: Workspace, chosen: Index) -> Call:
        """A map that writes the mean over the rows whose numbers `chosen` holds at the time of the call."""
        if not self.compiled:
            return workspace.callback(lambda x: self.on_rows(x, chosen))
        batches = [np.empty((len(chosen), *table.shape[1:]), table.dtype) for table in self._tables]
        bound = self._function.bind(workspace, *batches)
        for table, batch in zip(self._tables, batches, strict=True):
            words = (part.reshape(len(part), -1).view(np.int64) for part in (table, batch))
            bound = _gather.bind("float64", bound, chosen, *words)
        return bound

    def on_rows(self, x: Array, chosen: Index) -> Array:
        """The mean over some rows. Not counted as an oracle call."""
        return self._function(x, *(table[chosen] for table in self._tables))

    def absorbing(self, whole: Sum) -> Operator | None:
        """With exact and smooth terms it is still a table, which can be read in full."""
        others = [(weight, operator) for weight, operator in whole.summands if operator is not self]
        if len(others) + 1 < len(whole.summands) or any(one.noisy or one.parts[1] for _, one in others):
            return None
        own = next(weight for weight, operator in whole.summands if operator is self)

        def function(x: Array, *rows: Any) -> Array:
            value = np.empty_like(x)
            if isinstance(self._function.function, Kernel):
                self._function.bind(Workspace(), *rows).apply(x, value)
            else:
                value = self._function(x, *rows)
            return sum((weight * operator(x) for weight, operator in others), own * value)

        table = FiniteSum(function, Tables(self._tables), self.batch_size)
        table.size = whole.size
        table.full_pass.in_precision(self.precision)
        return table.in_precision(self.precision)

    @property
    def expected(self) -> Operator:
        return self.full_pass


@Kernel
def _gather(x: Values, out: Values, then: Map, chosen: Values, table: Values, batch: Values) -> None:
    for i in range(len(chosen)):
        assign(batch[i], table[chosen[i]])
    call(then, x, out)


@inline
def draw_rows(chosen: Values, terms: int, stream: Values) -> None:
    """With replacement."""
    for i in range(len(chosen)):
        chosen[i] = int(uniform(stream) * terms)


@Kernel
def _mini_batch(x: Values, out: Values, on_rows: Map, chosen: Values, terms: int, stream: Values) -> None:
    draw_rows(chosen, terms, stream)
    call(on_rows, x, out)


def _is_several(function: Callable[..., Any], data: Any) -> bool:
    """A tuple of vectors may also be one matrix, row by row. The function's arguments tell."""
    if not isinstance(data, tuple) or not data or any(isinstance(item, numbers.Number) for item in data):
        return False
    if isinstance(data, Tables) or any(len(getattr(item, "shape", None) or np.shape(item)) != 1 for item in data):
        return True
    try:
        inspect.signature(getattr(function, "py_func", function)).bind(None, None)
    except TypeError:
        return not isinstance(function, Kernel)
    except ValueError:  # It has no signature.
        pass
    return False


def checked_tables(data: tuple[Any, ...]) -> Tables:
    """Finite copies with as many rows each, in their own types, so that labels stay whole numbers."""
    tables = tuple(_table(f"data[{i}]", item) for i, item in enumerate(data))
    if len(counts := {table.shape[0] for table in tables}) > 1 or 0 in counts:
        shapes = ", ".join(str(table.shape) for table in tables)
        raise InputError("data", f"its arrays must have the same number of rows, at least 1, got shapes {shapes}")
    return Tables(tables)


def _table(key: str, item: Any) -> Any:
    if sparse.issparse(item):
        arrays.matrix(key, item)
        return item.tocsr(copy=True)
    try:
        table = np.asarray(item).copy(order="C")
    except (TypeError, ValueError, RuntimeError):
        table = arrays.floats(key, item)  # It says what is wrong.
    if table.dtype.kind not in "fiub":
        table = arrays.floats(key, item)
    if table.ndim == 0:
        raise InputError(key, f"must be an array with a row for each term, got {item!r}")
    arrays.refuse_entries(key, table, ~np.isfinite(table))
    return table


def _for_kernels(key: str, table: Any) -> Any:
    """Kernels take dense vectors and matrices of 64-bit numbers."""
    if table.ndim > 2:
        raise InputError(key, f"must be a vector or a matrix for a Numba function, got shape {table.shape}")
    return np.ascontiguousarray(arrays.dense(table), np.float64 if table.dtype.kind == "f" else np.int64)
