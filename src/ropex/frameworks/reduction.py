"""Whether a loss is the mean or the sum over the rows of a batch. Batches of different lengths weigh by that."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ropex.driver.checks import REPEATS
from ropex.errors import InputError
from ropex.frameworks import trees
from ropex.frameworks.framework import Gradient
from ropex.runtime.arrays import Array, norm

# A batch's gradient fits those of its two parts if it is this close, beside their sizes.
FITTING = 1e-3
NEITHER = (
    "is neither a mean nor a sum over the rows of a batch, so the answer would depend on how the rows are batched. "
    "Return the plain mean of a loss for each row, as reduction='none' and .mean() do"
)


class Batch(NamedTuple):
    items: tuple[Any, ...]  # the loss's arguments
    rows: int

    @classmethod
    def of(cls, batch: Any, rows: int | None = None) -> "Batch":
        """Unless they are given, the rows are the length that most of its arrays have."""
        items = tuple(batch) if isinstance(batch, list | tuple) else (batch,)
        if rows is None:
            lengths = Counter(length for leaf in trees.leaves(items).values() if (length := _length(leaf)) is not None)
            rows = max(lengths, key=lengths.__getitem__, default=1)
        return cls(items, rows)

    def part(self, rows: slice) -> "Batch":
        items = trees.mapped(lambda _, leaf: leaf[rows] if _length(leaf) == self.rows else leaf, self.items)
        return Batch(items, len(range(self.rows)[rows]))

    def with_halves(self) -> tuple["Batch", "Batch", "Batch"]:
        return self, self.part(slice(self.rows // 2)), self.part(slice(self.rows // 2, None))


def _length(leaf: Any) -> int | None:
    shape: Any = getattr(leaf, "shape", ())
    return int(shape[0]) if len(shape) else None


def differ(once: Array, again: Array) -> bool:
    """Whether two gradients for the same parameters and rows differ by more than rounding."""
    return norm(again - once) > REPEATS * norm(once)


def is_summed(gradient: Gradient, x: Array, splits: Iterable[tuple[Batch, Batch, Batch]]) -> bool:
    """Each split is a batch and its two parts. A loss that fits neither reading is refused."""
    fits = np.ones(2, dtype=bool)
    for whole, *parts in (split for split in splits if all(batch.rows for batch in split)):
        value, *values, again = (np.asarray(gradient(x, *batch.items), float) for batch in (whole, *parts, whole))
        if differ(value, again):
            return False  # It is refused as random, which says more.
        mean = sum(part.rows / whole.rows * one for part, one in zip(parts, values, strict=True))
        fits &= [not norm(value - one) > FITTING * sum(map(norm, values)) for one in (mean, sum(values))]
    if not fits.any():
        raise InputError("inner", NEITHER)
    return not fits[0]
