"""The inner operator on the user's data: a table, a list of batches, a DataLoader or a stream."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ropex.core.operators.base import Function, Operator
from ropex.core.operators.finite_sum import FiniteSum, Tables, checked_tables
from ropex.core.operators.noise import Stochastic
from ropex.errors import InputError
from ropex.frameworks import trees
from ropex.frameworks.batches import NO_BATCH, Batches
from ropex.frameworks.framework import Framework, Gradient, from_torch, seeded
from ropex.frameworks.reduction import Batch, differ, is_summed
from ropex.runtime.arrays import Array, Index
from ropex.runtime.precision import EPS, stored_precision

SEARCH_ROWS = 512  # on which negative curvature is sought
PROBED_BATCHES = 4  # that tell a mean from a sum, and fixed rows from random ones
# A loader may draw with replacement, so it has shown every row only after so many epochs.
EPOCHS_TO_COVER = 20


class OnData(NamedTuple):
    operator: Operator
    part: tuple[Any, ...] = ()  # a small batch
    whole: tuple[Any, ...] = ()  # the largest that there is


class Inner(NamedTuple):
    gradient: Gradient
    framework: Framework
    probe: Array  # a point of the domain without the start's zeros and symmetries

    def on(self, data: Any, batch_size: int | None, weighted: bool | None) -> OnData:
        if hasattr(data, "shape") or sparse.issparse(data):
            data = (data,)
        if isinstance(data, tuple):
            return self._on_table(data, batch_size)
        if batch_size is not None:
            raise InputError("batch_size", "applies only where data is a tuple of arrays. A DataLoader has its own")
        if data is None:
            return OnData(Function(self.gradient, key="inner"))
        if not isinstance(data, Iterable) or isinstance(data, str | Mapping):
            reason = f"must be a tuple of arrays, or give batches as a DataLoader does, got {type(data).__name__}"
            raise InputError("data", reason)
        if isinstance(data, list):
            return self._on_list(data)
        if (torch := sys.modules.get("torch")) and isinstance(data, torch.utils.data.DataLoader):
            return self._on_loader(data, weighted)
        return self._on_stream(data)

    def _on_table(self, data: tuple[Any, ...], batch_size: int | None) -> OnData:
        given = checked_tables(tuple(map(from_torch, data)))
        tables = Tables(self.framework.held(f"data[{i}]", table) for i, table in enumerate(given))
        rows = np.random.default_rng(0).permutation(tables[0].shape[0])[:SEARCH_ROWS]
        part, gradient = Batch(tuple(table[rows] for table in tables), len(rows)), self.gradient
        if batch_size is not None and is_summed(gradient, self.probe, [part.with_halves()]):

            def gradient(x: Array, *batch: Any) -> Any:
                return self.gradient(x, *batch) / batch[0].shape[0]

        return OnData(FiniteSum(gradient, tables, batch_size), part.items, tables)

    def _on_list(self, data: list[Any]) -> OnData:
        if len({getattr(item, "shape", ())[1:] for item in data}) > 1:
            raise InputError("data", "is a list, whose items count as batches. Give the arrays of a table as a tuple")
        if not (batches := [batch for batch in map(Batch.of, data) if batch.rows]):
            raise InputError("data", NO_BATCH)
        longest = sorted(batches, key=lambda batch: -batch.rows)
        splits = [batch.with_halves() for batch in longest[:PROBED_BATCHES] if longest[0].rows > longest[-1].rows]
        term = self._term(batches.__getitem__, sum(batch.rows for batch in batches) / len(batches), splits)
        return self._table_of_batches(term, len(batches), longest[0])

    def _on_loader(self, loader: Any, weighted: bool | None) -> OnData:
        """Its rows are dealt out once into batches, which are then the terms of a table."""
        from ropex.frameworks import loaders

        if (rows := loaders.even_rows(loader, weighted)) is None:
            return self._on_stream(loaders.with_last_batch(loader), loaders.rows_between_visits(loader))
        if not len(rows):
            raise InputError("data", NO_BATCH)
        count = math.ceil(len(rows) / loader.batch_sampler.batch_size)
        dealt = np.array_split(np.random.default_rng(0).permutation(rows), count)

        def at(places: Index, seed: int = 0) -> Batch:
            with seeded(seed):
                return loaders.fetch(loader, places)

        probed = dealt[:PROBED_BATCHES]
        once, again = (np.ravel([self.gradient(self.probe, *at(own, seed).items) for own in probed]) for seed in (0, 1))
        is_random = differ(once, again)
        split = [(own, *np.array_split(own, 2)) for own in probed if len(own) > 1]
        splits = [at(own[0]).with_halves() if is_random else (at(own[0]), at(own[1]), at(own[2])) for own in split]
        term = self._term(lambda i: loaders.fetch(loader, dealt[i]), len(rows) / count, splits)
        found = self._table_of_batches(term, count, at(dealt[0]))
        if not is_random:
            return found

        def sample(x: Array, generator: np.random.Generator) -> Array:
            with seeded(int(generator.integers(2**63))):
                return term(x, int(generator.integers(count)))

        sampler = Stochastic(sample)
        sampler.coverage = EPOCHS_TO_COVER * count
        return found._replace(operator=sampler)

    def _term(
        self, batch_at: Callable[[int], Batch], usual_rows: float, splits: list[tuple[Batch, Batch, Batch]]
    ) -> Callable[[Array, int], Array]:
        """The gradient on a batch, weighted so that the mean over the batches is that over the rows."""
        summed = is_summed(self.gradient, self.probe, splits)

        def term(x: Array, index: int) -> Array:
            batch = batch_at(index)
            return np.asarray(self.gradient(x, *batch.items), float) * ((1 if summed else batch.rows) / usual_rows)

        return term

    def _table_of_batches(self, term: Callable[[Array, int], Array], count: int, first: Batch) -> OnData:
        def mean(x: Array, chosen: Index) -> Any:
            return sum(term(x, index) for index in chosen.tolist()) / len(chosen)

        table, precision = FiniteSum(mean, Tables([np.arange(count)]), 1 if count > 1 else None), self._precision(first)
        table.full_pass.in_precision(precision)
        return OnData(table.in_precision(precision), first.items, first.items)

    def _precision(self, batch: Batch) -> float:
        """Of the matrices in a batch, in the type that the loss gets."""
        held = [self.framework.held("data", from_torch(leaf)) for leaf in trees.leaves(batch.items).values()]
        return max((stored_precision(leaf) for leaf in held if len(getattr(leaf, "shape", ())) > 1), default=EPS)

    def _on_stream(self, data: Any, rows: float = 0.0) -> OnData:
        """`rows` are drawn before the rarest comes again, where that is known."""
        batches = Batches(self.gradient, data, self.probe)
        with contextlib.suppress(TypeError):  # A stream may have no length.
            batches.coverage = EPOCHS_TO_COVER * max(len(data), rows / batches.first.rows)
        self._precision(batches.first)  # It refuses what the framework cannot hold.
        return OnData(batches, batches.first.items, batches.first.items)
