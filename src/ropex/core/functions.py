"""How a user's function reaches the loop: linked in if Numba compiled it, called back otherwise."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from ropex.errors import InputError
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

FROM_LOSSES = "give the loss itself to ropex.builders.from_losses, which takes PyTorch and JAX"


class UserFunction:
    """A function `f(x, *extra)` that returns a vector as long as x, or a kernel in its place."""

    def __init__(self, key: str, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(key, f"must be a function, got {type(function).__name__}")
        self.key = key
        self.function = function
        self.compiled = isinstance(function, Kernel) or is_jitted(function)

    def __call__(self, x: Array, *extra: Any) -> Array:
        value = self.function(x, *extra)
        if getattr(value, "requires_grad", False):
            raise InputError(self.key, f"returns a tensor that needs gradients. Return its .detach(), or {FROM_LOSSES}")
        value = np.asarray(value)
        if value.shape != x.shape or value.dtype.kind not in "fiub":
            got = f"shape {value.shape}" if value.dtype.kind in "fiub" else f"values of type {value.dtype}"
            if value.size == 1 and value.dtype.kind == "f":
                got += f". If that is a loss, return its gradient instead, or {FROM_LOSSES}"
            raise InputError(self.key, f"must return a real vector of shape {x.shape}, got {got}")
        return value.astype(np.float64, copy=False)

    def bind(self, workspace: Workspace, *extra: Any) -> Call:
        if isinstance(self.function, Kernel):
            return self.function.bind("float64", *extra)
        from_python = workspace.callback(lambda x: self(x, *extra))
        return _link(self.function).bind("float64", from_python, *extra) if self.compiled else from_python


@functools.lru_cache(maxsize=64)
def _link(function: Any) -> Kernel:
    @numba.njit
    def evaluate(x: Any, out: Any, extra: Any) -> bool:
        value = function(x.copy(), *extra)
        if len(value) != len(out):
            return False
        for i in range(len(out)):
            out[i] = value[i]
        return True

    def linked(x: Any, out: Any, from_python: Any, *extra: Any) -> None:
        try:
            has_value = evaluate(x, out, extra)
        except Exception:
            has_value = False
        if not has_value:
            # An exception cannot cross the C signature, so Python meets it again. NaN stops the run in any case.
            call(from_python, x, out)
            out.fill(np.nan)

    return Kernel(linked, allocates=True)
