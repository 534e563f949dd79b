"""What ropex needs of a library that differentiates losses."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.runtime.arrays import Array

# Takes the parameters as one vector, and then the arrays of a batch.
Gradient = Callable[..., Any]


class Framework(ABC):
    """A structure of parameters, laid out as one vector: leaf by leaf, and each leaf row by row."""

    def __init__(self, leaves: dict[str, np.ndarray]) -> None:
        if not sum(leaf.size for leaf in leaves.values()):
            raise InputError("parameters", "must hold at least one number")
        for name, leaf in leaves.items():
            if leaf.dtype not in (np.float32, np.float64):
                raise InputError(f"parameters{name}", f"must be float32 or float64, got {leaf.dtype}")
            if not np.isfinite(leaf).all():
                raise InputError(f"parameters{name}", "must be finite")
        self.shapes = {name: leaf.shape for name, leaf in leaves.items()}
        self.start = np.concatenate([leaf.ravel() for leaf in leaves.values()]).astype(np.float64)
        self.dtype = min((leaf.dtype for leaf in leaves.values()), key=lambda kind: kind.itemsize)

    @abstractmethod
    def structured(self, x: Array) -> Any:
        """The vector in the structure, the types and the framework of the parameters."""

    @abstractmethod
    def gradient(self, key: str, loss: Callable[..., Any]) -> Gradient:
        """Of `loss(parameters, *batch)`. `key` names it in errors."""

    def to_numpy(self, array: Any) -> Any:
        """An array of the data, as a `FiniteSum` takes it."""
        return array

    def seeded(self, seed: int) -> contextlib.AbstractContextManager[None]:
        """Within the block, a loader shuffles by this seed, and the user's own random numbers are left as they are."""
        return contextlib.nullcontext()


def refuse_unless_number(key: str, shape: tuple[int, ...]) -> None:
    if np.prod(shape) != 1:
        raise InputError(key, f"must return one number, such as the mean loss of a batch, got shape {tuple(shape)}")
