"""An operator that takes its batches from something to iterate, such as a stream of data."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ropex.core.functions import UserFunction
from ropex.core.operators.base import Operator
from ropex.errors import InputError
from ropex.frameworks.framework import Gradient, seeded
from ropex.frameworks.reduction import Batch, is_summed
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

NO_BATCH = "has no batch left. Give something that can be iterated again, such as a DataLoader or a list"


class Cursor:
    """One replication's place in the data. Each epoch has a seed of its own, so a place can be found again."""

    def __init__(self, data: Iterable[Any], workspace: Workspace) -> None:
        self._data, self._seed = data, (workspace.seed, workspace.replications[0])
        self.place = np.zeros(2, np.int64)  # the epoch, and the batches taken of it. A checkpoint may overwrite it.
        self._reached: list[int] = []
        self._rest: Iterator[Any] = iter(())

    def _open(self) -> None:
        epoch, taken = self.place.tolist()
        with seeded(int(np.random.SeedSequence([*self._seed, epoch]).generate_state(1)[0])):
            batches = iter(self._data)
            first = list(itertools.islice(batches, 1))  # A loader shuffles when it is asked for its first batch.
        # An iterator cannot begin again, and goes on from wherever it is.
        self._rest = itertools.islice(itertools.chain(first, batches), 0 if batches is self._data else taken, None)

    def take(self) -> Batch:
        if self.place.tolist() != self._reached:
            self._open()
        if (batch := next(self._rest, None)) is None:
            self.place[:] = self.place[0] + 1, 0
            self._open()
            if (batch := next(self._rest, None)) is None:
                raise InputError("data", NO_BATCH)
        self.place[1] += 1
        self._reached = self.place.tolist()
        return Batch.of(batch)


class Batches(Operator):
    """The gradient on one batch after another. A short last batch weighs less, so that all rows weigh the same."""

    noisy, compiled = True, False

    def __init__(self, gradient: Gradient, data: Iterable[Any], probe: Array) -> None:
        """`probe` is a point at which to tell a mean from a sum, once batches differ in length."""
        self._gradient, self._data, self._probe = UserFunction("inner", gradient), data, probe
        self._cursors: WeakKeyDictionary[Workspace, Cursor] = WeakKeyDictionary()
        self._is_summed: bool | None = None
        self.first = Cursor(data, Workspace()).take()

    def bind(self, workspace: Workspace) -> Call:
        cursor = self._cursors.setdefault(workspace, Cursor(self._data, workspace))
        if not any(array is cursor.place for array in workspace.remembered):
            workspace.remember(cursor.place)

        def sample(x: Array) -> Array:
            batch = cursor.take()
            return self._gradient(x, *batch.items) * self._share(batch)

        return workspace.callback(sample)

    def _share(self, batch: Batch) -> float:
        if batch.rows == self.first.rows:
            return 1.0
        if self._is_summed is None:
            longer = max(batch, self.first, key=lambda one: one.rows)
            self._is_summed = is_summed(self._gradient, self._probe, [longer.with_halves()])
        return 1.0 if self._is_summed else batch.rows / self.first.rows
