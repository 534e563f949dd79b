"""A loop and the kernels that it calls, compiled as one function that keeps short vectors in registers.

A lone replication of a small problem spends most of its time on handing vectors from kernel to kernel. The fused loop
does the same operations in the same order, so it gives the same bits. Each combination of kernels compiles anew, which
takes about two seconds once.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from ropex.native.digest import digest_of
from ropex.native.folder import cache_folder
from ropex.native.kernel import Call, Kernel, Table, compile_entry
from ropex.native.lanes import LaneArray

# Longer vectors do not fit in the registers, and gain nothing.
MOST_ENTRIES = 12
# Whole numbers up to this are switches, such as a policy's timing, and become constants.
_LARGEST_SWITCH = 2


class _Unfit(Exception):
    """The loop cannot be fused."""


def fused(loop: Call) -> Call:
    """The same loop as one function, or the loop itself if it calls Python, allocates, or cannot be cached."""
    if cache_folder() is None:
        return loop
    source = _Source()
    try:
        function, arguments = source.call(loop)
        lines = [*source.before, f"end = {function}(a, b, {arguments})", *source.after, "return end"]
        functions = {name: kernel.compiled for kernel, name in source.kernels.items()}
        with _pairing_scalars():
            entry = compile_entry("fused", "\n    ".join(lines), functions, allocates=False)
    except (_Unfit, numba.TypingError):  # A user's kernel may do something that short vectors lack.
        return loop
    return Call(entry, source.table, arguments=(loop,))


class _Source:
    """The text of the fused entry. Short vectors are copied to its stack before the loop, and back after it."""

    def __init__(self) -> None:
        self.table = Table()
        self.kernels: dict[Kernel, str] = {}
        self.before: list[str] = []
        self.after: list[str] = []
        self._arrays: list[tuple[np.ndarray, str]] = []

    def call(self, bound: Call) -> tuple[str, str]:
        """The name of its kernel, and its arguments."""
        kernel = bound.kernel
        if kernel is None or kernel.allocates or digest_of(kernel.compiled) is None:
            raise _Unfit
        name = self.kernels.setdefault(kernel, f"kernel_{len(self.kernels)}")
        return name, "".join(f"{self._argument(argument)}, " for argument in bound.arguments)

    def _argument(self, argument: Any) -> str:
        if isinstance(argument, Call):
            return "({}, ({}))".format(*self.call(argument))
        if isinstance(argument, int) and 0 <= argument <= _LARGEST_SWITCH:
            return f"t.constant({int(argument)})"
        if isinstance(argument, LaneArray):
            raise _Unfit
        return self._array(argument) if isinstance(argument, np.ndarray) else self.table.add(argument)

    def _array(self, array: np.ndarray) -> str:
        for other, name in self._arrays:
            if (other.ctypes.data, other.shape, other.dtype) == (array.ctypes.data, array.shape, array.dtype):
                return name
            if np.may_share_memory(other, array):  # A copy would not see what is written through the other view.
                raise _Unfit
        name, reader = f"array_{len(self._arrays)}", self.table.add(array)
        self._arrays.append((array, name))
        if array.dtype != np.float64 or array.ndim != 1 or len(array) > MOST_ENTRIES:
            self.before.append(f"{name} = {reader}")
        else:
            self.before.append(f"{name} = t.on_stack({reader}, {len(array)})")
            self.after += [f"t.write_back({name}, {reader})"] * array.flags.writeable
        return name


@contextlib.contextmanager
def _pairing_scalars() -> Iterator[None]:
    """Let LLVM gather like operations on a vector's entries into one instruction, which Numba does not by default."""
    before, numba.config.SLP_VECTORIZE = numba.config.SLP_VECTORIZE, 1
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaExperimentalFeatureWarning):
            yield
    finally:
        numba.config.SLP_VECTORIZE = before
