"""An operator that takes its batches from something to iterate, such as a DataLoader."""

import itertools
from collections.abc import Iterable, Iterator, Sized
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ropex.core.functions import UserFunction
from ropex.core.operators.base import Operator
from ropex.errors import InputError
from ropex.frameworks.framework import Framework, Gradient
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

# A loader may draw with replacement, so it has shown every row only after so many epochs.
EPOCHS_TO_COVER = 20


def _rows(batch: tuple[Any, ...]) -> int:
    shape: Any = getattr(batch[0], "shape", ())
    return int(shape[0]) if len(shape) else 1


class Cursor:
    """One replication's place in the data. Each epoch has a seed of its own, so a place can be found again."""

    def __init__(self, data: Iterable[Any], framework: Framework, workspace: Workspace) -> None:
        self._data, self._framework, self._seed = data, framework, (workspace.seed, workspace.replications[0])
        self.place = np.zeros(2, np.int64)  # the epoch, and the batches taken of it. A checkpoint may overwrite it.
        self._reached: list[int] = []
        self._rest: Iterator[Any] = iter(())

    def _open(self) -> None:
        epoch, taken = self.place.tolist()
        with self._framework.seeded(int(np.random.SeedSequence([*self._seed, epoch]).generate_state(1)[0])):
            batches = iter(self._data)
            first = list(itertools.islice(batches, 1))  # A loader shuffles when it is asked for its first batch.
        # An iterator cannot begin again, and goes on from wherever it is.
        self._rest = itertools.islice(itertools.chain(first, batches), 0 if batches is self._data else taken, None)

    def take(self) -> tuple[Any, ...]:
        if self.place.tolist() != self._reached:
            self._open()
        if (batch := next(self._rest, None)) is None:
            self.place[:] = self.place[0] + 1, 0
            self._open()
            if (batch := next(self._rest, None)) is None:
                raise InputError(
                    "data",
                    "has no batch left. Give something that can be iterated again, such as a DataLoader or a list",
                )
        self.place[1] += 1
        self._reached = self.place.tolist()
        return tuple(batch) if isinstance(batch, list | tuple) else (batch,)


class Batches(Operator):
    """The gradient on one batch after another. A short last batch weighs less, so that all rows weigh the same."""

    noisy, compiled = True, False

    def __init__(self, gradient: Gradient, data: Iterable[Any], framework: Framework) -> None:
        self._gradient, self._data, self._framework = UserFunction("inner", gradient), data, framework
        self._cursors: WeakKeyDictionary[Workspace, Cursor] = WeakKeyDictionary()
        self.first = Cursor(data, framework, Workspace()).take()
        try:
            self.coverage = EPOCHS_TO_COVER * len(data) if isinstance(data, Sized) else None
        except TypeError:  # A DataLoader over an endless stream has the method, and no length.
            self.coverage = None

    def bind(self, workspace: Workspace) -> Call:
        cursor = self._cursors.setdefault(workspace, Cursor(self._data, self._framework, workspace))
        if not any(array is cursor.place for array in workspace.remembered):
            workspace.remember(cursor.place)

        def sample(x: Array) -> Array:
            batch = cursor.take()
            share = _rows(batch) / _rows(self.first)
            return self._gradient(x, *batch) * share

        return workspace.callback(sample)
