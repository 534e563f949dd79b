"""Losses in JAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy import sparse

from ropex.errors import InputError
from ropex.frameworks.framework import Framework, Gradient, refuse_unless_number
from ropex.runtime.arrays import Array


class Jax(Framework):
    def __init__(self, parameters: Any) -> None:
        try:
            tree = jax.tree.map(jax.numpy.asarray, parameters)
        except (TypeError, ValueError) as error:
            raise InputError("parameters", f"must be tensors of PyTorch, or a pytree of arrays: {error}") from None
        leaves = jax.tree_util.tree_flatten_with_path(tree)[0]
        super().__init__({jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in leaves})
        flat, self._unravel = ravel_pytree(tree)
        self._flat_type = flat.dtype

    def structured(self, x: Array) -> Any:
        return self._unravel(jax.numpy.asarray(x, self._flat_type))

    def _array(self, array: Any) -> Any:
        """A compiled loss is specific to the number of entries, so sparse rows become dense."""
        if sparse.issparse(array):
            return array.toarray()
        return array.numpy() if hasattr(array, "requires_grad") else array  # as a DataLoader of PyTorch gives it

    def gradient(self, key: str, loss: Callable[..., Any]) -> Gradient:
        def number(x: Any, *batch: Any) -> Any:
            value = jax.numpy.asarray(loss(self._unravel(x), *batch), float)
            refuse_unless_number(key, value.shape)
            return value.reshape(())

        ways = [jax.jit(jax.grad(number)), jax.grad(number)]

        def at(x: Array, *batch: Any) -> Any:
            arguments = x.astype(self._flat_type), *map(self._array, batch)
            try:
                return ways[0](*arguments)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                if len(ways) == 1:
                    raise
                del ways[0]  # The loss branches on its values, so it cannot be compiled.
                return ways[0](*arguments)

        return at
