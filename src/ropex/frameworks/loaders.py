"""What a DataLoader of PyTorch draws from, by its public attributes."""

import contextlib
from typing import Any

import numpy as np
from torch.utils import data

from ropex.errors import InputError
from ropex.frameworks.reduction import Batch
from ropex.runtime.arrays import Index


def even_rows(loader: Any, weighted: bool | None) -> Index | None:
    """The rows among which the loader draws evenly. None if its sampler does not tell, or its weights count."""
    if isinstance(loader.dataset, data.IterableDataset) or type(loader.batch_sampler) is not data.BatchSampler:
        return None
    sampler = loader.batch_sampler.sampler
    if type(sampler) is data.WeightedRandomSampler:
        is_even = bool((sampler.weights == sampler.weights[0]).all())
        if weighted is None and not is_even:
            reason = "the loader draws some rows more often than others. True weighs them so, and False alike"
            raise InputError("weighted", f"is needed: {reason}")
        return np.arange(len(sampler.weights)) if is_even or not weighted else None
    if type(sampler) in (data.SequentialSampler, data.RandomSampler):
        return np.arange(len(sampler.data_source))
    rows = sampler.indices if type(sampler) is data.SubsetRandomSampler else sampler
    is_listed = isinstance(rows, list | tuple | range) or hasattr(rows, "shape")
    return np.asarray(rows) if is_listed and np.asarray(rows).dtype.kind in "iu" else None


def fetch(loader: Any, rows: Index) -> Batch:
    dataset, places = loader.dataset, rows.tolist()
    several = getattr(dataset, "__getitems__", None)
    return Batch.of(
        loader.collate_fn(several(places) if several else [dataset[place] for place in places]), len(places)
    )


def with_last_batch(loader: Any) -> Any:
    """The loader without `drop_last`, which may drop the same rows in every epoch."""
    if not loader.drop_last:
        return loader
    names = "batch_size", "collate_fn", "num_workers", "worker_init_fn", "generator"
    sampler = None if isinstance(loader.dataset, data.IterableDataset) else loader.sampler
    return data.DataLoader(loader.dataset, sampler=sampler, **{name: getattr(loader, name) for name in names})


def rows_between_visits(loader: Any) -> float:
    """How many rows are drawn, on average, until the rarest comes again. An epoch may be far shorter."""
    sampler = getattr(loader.batch_sampler, "sampler", loader.sampler)
    if isinstance(sampler, data.WeightedRandomSampler):
        return float(sampler.weights.sum() / sampler.weights[sampler.weights > 0].min())
    with contextlib.suppress(TypeError):  # A stream may have no length.
        return len(loader.dataset)
    return 0.0
