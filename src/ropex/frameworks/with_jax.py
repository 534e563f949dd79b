"""Losses in JAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import sparse

from ropex.errors import InputError
from ropex.frameworks import trees
from ropex.frameworks.framework import Framework, Gradient, from_torch, refuse_unless_number
from ropex.runtime.arrays import Array


def _key(step: Any) -> Any:
    """Of a dict, a list or an object."""
    return next((getattr(step, name) for name in ("key", "idx", "name") if hasattr(step, name)), step)


class Jax(Framework):
    widening = 'set jax.config.update("jax_enable_x64", True)'

    def __init__(self, parameters: Any, as_written: bool) -> None:
        """JAX sorts the keys of a dict. `as_written` lays the leaves out in the user's order, as with PyTorch."""
        try:
            pairs, self._structure = jax.tree_util.tree_flatten_with_path(jax.tree.map(jax.numpy.asarray, parameters))
        except (TypeError, ValueError) as error:
            raise InputError("parameters", f"must be tensors of PyTorch, or a pytree of arrays: {error}") from None
        self._leaves = {tuple(map(_key, path)): np.asarray(leaf) for path, leaf in pairs}
        branches = trees.leaves(parameters) if as_written else [()]
        order = [place for branch in branches for place in self._leaves if trees.is_within(place, branch)]
        super().__init__({place: self._leaves[place] for place in (*order, *self._leaves)})
        self._flat_type = np.result_type(*self._leaves.values())

    def _unravel(self, x: Any) -> Any:
        parts = (x[self.spans[place]].reshape(leaf.shape).astype(leaf.dtype) for place, leaf in self._leaves.items())
        return jax.tree.unflatten(self._structure, parts)

    def structured(self, x: Array) -> Any:
        return self._unravel(jax.numpy.asarray(x, self._flat_type))

    def type_for(self, dtype: np.dtype[Any]) -> Any:
        return jax.dtypes.canonicalize_dtype(dtype)

    def _array(self, _: trees.Place, array: Any) -> Any:
        """A compiled loss is specific to the number of entries, so sparse rows become dense."""
        array = self.held("data", from_torch(array), by_column=False)
        return array.toarray() if sparse.issparse(array) else array

    def gradient(self, key: str, loss: Callable[..., Any]) -> Gradient:
        def number(x: Any, *batch: Any) -> Any:
            value = jax.numpy.asarray(loss(self._unravel(x), *batch), float)
            refuse_unless_number(key, value.shape)
            return value.reshape(())

        ways = [jax.jit(jax.grad(number)), jax.grad(number)]

        def at(x: Array, *batch: Any) -> Any:
            arguments = x.astype(self._flat_type), *trees.mapped(self._array, batch)
            if any(isinstance(leaf, str) for leaf in trees.leaves(batch).values()):  # No text can be compiled.
                return ways[-1](*arguments)
            try:
                return ways[0](*arguments)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                if len(ways) == 1:
                    raise
                del ways[0]  # The loss branches on its values, so it cannot be compiled.
                return ways[0](*arguments)

        return at
