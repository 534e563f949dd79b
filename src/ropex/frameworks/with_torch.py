"""Losses in PyTorch."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from scipy import sparse

from ropex.errors import InputError
from ropex.frameworks.framework import Framework, Gradient, refuse_unless_number
from ropex.runtime.arrays import Array

UNUSED = (
    "does not depend on its first argument. Compute it from the parameters that it gets: for a module, as "
    "torch.func.functional_call(model, parameters, inputs)"
)


def _mapped(change: Callable[[str, Any], Any], tree: Any, name: str = "") -> Any:
    if isinstance(tree, Mapping):
        return {key: _mapped(change, item, f"{name}[{key!r}]") for key, item in tree.items()}
    if isinstance(tree, list | tuple):
        items = [_mapped(change, item, f"{name}[{index}]") for index, item in enumerate(tree)]
        return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)
    if not isinstance(tree, torch.Tensor):
        raise InputError(f"parameters{name}", f"must be a tensor, got {type(tree).__name__}")
    return change(name, tree)


class Torch(Framework):
    def __init__(self, parameters: Any) -> None:
        self._leaves: dict[str, Any] = {}
        self._tree = _mapped(lambda name, leaf: self._leaves.setdefault(name, leaf.detach()), parameters)
        for name, leaf in self._leaves.items():
            if leaf.dtype not in (torch.float32, torch.float64):
                raise InputError(f"parameters{name}", f"must be float32 or float64, got {leaf.dtype}")
        super().__init__({name: leaf.cpu().numpy() for name, leaf in self._leaves.items()})
        self._first = next(iter(self._leaves.values()))
        self._cuts = np.cumsum([leaf.numel() for leaf in self._leaves.values()])[:-1]

    def _split(self, x: Array) -> dict[str, Any]:
        parts = zip(self._leaves.items(), np.split(x, self._cuts), strict=True)
        return {
            name: torch.tensor(part, dtype=leaf.dtype, device=leaf.device).reshape(leaf.shape)
            for (name, leaf), part in parts
        }

    def structured(self, x: Array) -> Any:
        leaves = self._split(x)
        return _mapped(lambda name, _: leaves[name], self._tree)

    def _tensor(self, array: Any) -> Any:
        """Rows of a table, on the parameters' device and with their floats. A loader's tensors stay as they are."""
        if sparse.issparse(array):
            entries = array.tocoo()
            places, values = np.array([entries.row, entries.col]), self._tensor(entries.data)
            return torch.sparse_coo_tensor(places, values, entries.shape, device=values.device, check_invariants=False)
        if not isinstance(array, np.ndarray):
            return array
        kind = self._first.dtype if array.dtype.kind == "f" else None
        return torch.as_tensor(array, dtype=kind, device=self._first.device)

    def gradient(self, key: str, loss: Callable[..., Any]) -> Gradient:
        def at(x: Array, *batch: Any) -> Any:
            leaves = {name: leaf.requires_grad_() for name, leaf in self._split(x).items()}
            with torch.enable_grad():
                value = loss(_mapped(lambda name, _: leaves[name], self._tree), *map(self._tensor, batch))
            refuse_unless_number(key, np.shape(value))
            parts = [None]
            if getattr(value, "requires_grad", False):
                parts = torch.autograd.grad(value, list(leaves.values()), allow_unused=True)
            if all(part is None for part in parts):
                raise InputError(key, UNUSED)
            return np.concatenate(
                [
                    np.zeros(leaf.numel()) if part is None else part.to_dense().cpu().numpy().ravel()
                    for part, leaf in zip(parts, leaves.values(), strict=True)
                ]
            )

        return at

    def to_numpy(self, array: Any) -> Any:
        if not isinstance(array, torch.Tensor):
            return array
        array = array.detach().cpu()
        if array.layout == torch.strided:
            return array.numpy()
        entries = array.to_sparse_coo().coalesce()
        return sparse.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), shape=entries.shape)

    @contextlib.contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
