"""What ropex needs of a library that differentiates losses."""

import contextlib
import itertools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ropex.core.sets.base import Domain, Product, Reals
from ropex.errors import InputError, some_of
from ropex.frameworks import trees
from ropex.frameworks.narrowing import narrowed
from ropex.frameworks.trees import Place
from ropex.runtime.arrays import Array

# Takes the parameters as one vector, and then the arrays of a batch.
Gradient = Callable[..., Any]


class Framework(ABC):
    """The parameters that are not frozen, laid out as one vector: leaf by leaf, and each leaf row by row."""

    widening: str  # how a user gets it to compute in 64 bits

    def __init__(self, leaves: dict[Place, np.ndarray], frozen_size: int = 0) -> None:
        if not sum(leaf.size for leaf in leaves.values()):
            raise InputError("parameters", "must hold at least one number that is not frozen")
        for place, leaf in leaves.items():
            if leaf.dtype not in (np.float32, np.float64):
                raise InputError(f"parameters{trees.spelt(place)}", f"must be float32 or float64, got {leaf.dtype}")
            if not np.isfinite(leaf).all():
                raise InputError(f"parameters{trees.spelt(place)}", "must be finite")
        self.shapes, self.frozen_size = {place: leaf.shape for place, leaf in leaves.items()}, frozen_size
        self.start = np.concatenate([leaf.ravel() for leaf in leaves.values()]).astype(np.float64)
        self.dtype = min((leaf.dtype for leaf in leaves.values()), key=lambda kind: kind.itemsize)
        self._sizes = {place: leaf.size for place, leaf in leaves.items()}
        ends = itertools.pairwise([0, *itertools.accumulate(self._sizes.values())])
        self.spans = {place: slice(*pair) for place, pair in zip(leaves, ends, strict=True)}

    @abstractmethod
    def structured(self, x: Array) -> Any:
        """The vector in the structure, the types and the framework of the parameters."""

    @abstractmethod
    def gradient(self, key: str, loss: Callable[..., Any]) -> Gradient:
        """Of `loss(parameters, *batch)`. `key` names it in errors."""

    @abstractmethod
    def type_for(self, dtype: np.dtype[Any]) -> Any:
        """The type in which the loss gets data of this one."""

    def held(self, key: str, array: Any, by_column: bool = True) -> Any:
        """An array of NumPy or SciPy in that type. Anything else comes back as it is."""
        if sparse.issparse(array):
            rows = sparse.csr_array(array)
            values = self.held(key, rows.data, by_column=False)
            return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
            return array
        return narrowed(key, array, self.type_for(array.dtype), self.widening, by_column)

    def domain(self, given: Any) -> Domain:
        """One set for the vector, from that or from sets in the structure of the parameters."""
        sets = {place: one for place, one in trees.leaves(given).items() if one is not None}
        for branch, one in sets.items():
            key = f"domain{trees.spelt(branch)}"
            size = sum(count for place, count in self._sizes.items() if trees.is_within(place, branch))
            if not isinstance(one, Domain):
                raise InputError(key, f"must be a set such as Box or Reals, got {type(one).__name__}")
            if not size:
                places = some_of([trees.spelt(place) or "one array" for place in self._sizes])
                raise InputError(key, f"names no parameter that is free to move. Those are {places}")
            if one.size != size:
                frozen = " that are not frozen" * bool(self.frozen_size)
                raise InputError(key, f"has {one.size} variables, and the parameters have {size} numbers{frozen}")
        factors = []
        owners = {place: branch for place in self._sizes for branch in sets if trees.is_within(place, branch)}
        for owner, group in itertools.groupby(self._sizes, owners.get):
            if size := sum(self._sizes[place] for place in group):
                factors.append(Reals(size) if owner is None else sets[owner])
        return factors[0] if len(factors) == 1 else Product(*factors)


def from_torch(array: Any) -> Any:
    """A tensor as NumPy or SciPy holds it, with 16-bit floats widened. Anything else comes back as it is."""
    if (torch := sys.modules.get("torch")) is None or not isinstance(array, torch.Tensor):
        return array
    array = array.detach().cpu()
    array = array.float() if array.is_floating_point() and array.element_size() < 4 else array
    if array.layout == torch.strided:
        return array.numpy()
    entries = array.to_sparse_coo().coalesce()
    return sparse.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), shape=entries.shape)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Within the block PyTorch draws by this seed, and the user's own random numbers are left as they are."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def refuse_unless_number(key: str, shape: tuple[int, ...]) -> None:
    if np.prod(shape) != 1:
        raise InputError(key, f"must return one number, such as the mean loss of a batch, got shape {tuple(shape)}")
