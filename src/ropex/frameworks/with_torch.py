"""Losses in PyTorch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import sparse

from ropex.errors import InputError
from ropex.frameworks import trees
from ropex.frameworks.framework import Framework, Gradient, refuse_unless_number
from ropex.runtime.arrays import Array

UNUSED = (
    "does not depend on its first argument. Compute it from the parameters that it gets: for a module, as "
    "torch.func.functional_call(model, parameters, inputs)"
)


class Torch(Framework):
    widening = "give the parameters in float64"

    def __init__(self, parameters: Any) -> None:
        given = trees.leaves(parameters)
        for place, leaf in given.items():
            if not isinstance(leaf, torch.Tensor):
                raise InputError(f"parameters{trees.spelt(place)}", f"must be a tensor, got {type(leaf).__name__}")
        # Plain tensors need no gradients until asked, so that freezes one only beside others that do.
        are_marked = any(leaf.requires_grad for leaf in given.values())
        frozen = {
            place: leaf.detach().clone()
            for place, leaf in given.items()
            if not leaf.requires_grad and (are_marked or isinstance(leaf, torch.nn.Parameter))
        }
        self._free = {place: leaf.detach() for place, leaf in given.items() if place not in frozen}
        self._tree = trees.mapped(lambda place, leaf: frozen.get(place, leaf.detach()), parameters)
        for place, leaf in self._free.items():
            if leaf.dtype not in (torch.float32, torch.float64):
                raise InputError(f"parameters{trees.spelt(place)}", f"must be float32 or float64, got {leaf.dtype}")
        frozen_size = sum(leaf.numel() for leaf in frozen.values())
        super().__init__({place: leaf.cpu().numpy() for place, leaf in self._free.items()}, frozen_size)
        first = next(iter(self._free.values()))
        self._device, self._floats = first.device, first.cpu().numpy().dtype

    def _split(self, x: Array) -> dict[trees.Place, Any]:
        return {
            place: torch.tensor(x[self.spans[place]], dtype=leaf.dtype, device=leaf.device).reshape(leaf.shape)
            for place, leaf in self._free.items()
        }

    def structured(self, x: Array) -> Any:
        free = self._split(x)
        return trees.mapped(lambda place, leaf: free[place] if place in free else leaf.clone(), self._tree)

    def type_for(self, dtype: np.dtype[Any]) -> Any:
        return self._floats if dtype.kind == "f" else dtype

    def _tensor(self, _: trees.Place, array: Any) -> Any:
        """Rows of a table, on the parameters' device and with their floats. A loader's tensors stay as they are."""
        if sparse.issparse(array):
            entries = array.tocoo()
            places, values = np.array([entries.row, entries.col]), self._tensor((), entries.data)
            return torch.sparse_coo_tensor(places, values, entries.shape, device=values.device, check_invariants=False)
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiubc":
            return array
        return torch.as_tensor(self.held("data", array, by_column=False), device=self._device)

    def gradient(self, key: str, loss: Callable[..., Any]) -> Gradient:
        def at(x: Array, *batch: Any) -> Any:
            free = {place: leaf.requires_grad_() for place, leaf in self._split(x).items()}
            with torch.enable_grad():
                value = loss(trees.mapped(free.get, self._tree), *trees.mapped(self._tensor, batch))
            refuse_unless_number(key, np.shape(value))
            parts = [None]
            if getattr(value, "requires_grad", False):
                parts = torch.autograd.grad(value, list(free.values()), allow_unused=True)
            if all(part is None for part in parts):
                raise InputError(key, UNUSED)
            return np.concatenate(
                [
                    np.zeros(leaf.numel()) if part is None else part.to_dense().cpu().numpy().ravel()
                    for part, leaf in zip(parts, free.values(), strict=True)
                ]
            )

        return at
