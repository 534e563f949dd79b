"""Kernels: compiled functions that call each other through pointers.

Numba's disk cache cannot serve a loop that takes a compiled function as an argument. So every method,
operator and projection is compiled alone, behind one C signature, and `bind` pairs its address with a
table of its arguments. Any method then runs on any problem with no further compiling, and a Python
callback can stand wherever a kernel does.
"""

import contextlib
import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from boltons.fileutils import atomic_save
from numba.core import event
from numba.core.ccallback import CFunc

from ropex.errors import InputError
from ropex.native.cache import keep_on_disk
from ropex.native.digest import digest_of
from ropex.native.folder import cache_folder
from ropex.native.lanes import LaneArray

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT",
        "must be unset, since ropex's loops exist only as machine code. To step through an operator in a debugger, "
        "give it as a plain Python function, such as its py_func",
    )

ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 4)

_SOURCE = """\
from ropex.native import table as t


def entry(table, a, b, n):
    {body}
"""
_SIGNATURE = (numba.int64,) * 4, numba.int64
_compiling = threading.Lock()
_timer = event.TimingListener()
event.register("numba:compiler_lock", _timer)


def compiling_seconds() -> float:
    """How long this process has spent on compiling machine code, or on loading it."""
    return float(_timer.duration) if _timer.done else 0.0


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper of kernels. Without Numba's runtime (`_nrt`), code that allocates fails to compile."""
    return numba.njit(
        function,
        error_model="numpy",
        forceinline=True,
        _nrt=False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )


def cached(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    keep_on_disk(compiled, function, lambda: digest_of(compiled))
    return compiled


class Table:
    """Arguments as 64-bit words, which an entry reads back with the functions of `table.py`."""

    def __init__(self) -> None:
        self.words: list[int] = []

    def add(self, argument: Any) -> str:
        """Append an argument, and return the expression that reads it."""
        reader, values = _encode(argument)
        slots = ", ".join(f"t.word(table, {len(self.words) + i})" for i in range(len(values)))
        self.words += values
        return f"{reader}({slots})"


class Call:
    """A kernel with its arguments. It keeps them alive, since the table holds only their addresses."""

    def __init__(
        self, entry: Any, table: Table, kernel: "Kernel | None" = None, arguments: tuple[Any, ...] = ()
    ) -> None:
        self.kernel, self.arguments = kernel, arguments
        self._entry, self._table = entry, np.array(table.words, dtype=np.int64)
        self.words = (ctypes.cast(entry, ctypes.c_void_p).value or 0, self._table.ctypes.data)

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Run a map on two contiguous vectors, or on each row of two contiguous matrices."""
        source, target, size = x.ctypes.data, out.ctypes.data, x.shape[-1]
        for offset in range(0, x.nbytes, 8 * size):
            self._entry(self.words[1], source + offset, target + offset, size)

    def run(self, first: int, stop: int) -> int:
        """Run a loop from `first` up to `stop`, without the interpreter lock."""
        return int(self._entry(self.words[1], first, stop, 0))


class Rebinding:
    """An object that caches a `Call` as `_own`. Addresses mean nothing to a copy, which binds anew."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_own"}


class Kernel:
    """A map `f(x, out, *arguments)`, or a loop `f(first, stop, *arguments)` that returns where it ended."""

    def __init__(self, function: Callable[..., Any], *, allocates: bool = False) -> None:
        self.function = function
        self.compiled = numba.njit(function, error_model="numpy") if allocates else inline(function)
        self.allocates = allocates
        self._entries: dict[str, Any] = {}
        self.__module__ = function.__module__

    def __reduce__(self) -> str:
        return self.function.__qualname__  # Copied by name, as a function is.

    def bind(self, element: str, *arguments: Any) -> Call:
        """Fix the arguments of a map on vectors of `element`, which is "float64" or "lanes"."""
        return self._bind(f"function(t.{element}_1(a, n), t.{element}_1(b, n), {{}}); return 0", arguments)

    def __call__(self, x: np.ndarray, *arguments: Any) -> np.ndarray:
        """The value of a map at one point."""
        out = np.empty(len(x))
        self.bind("float64", *arguments).apply(np.ascontiguousarray(x, dtype=np.float64), out)
        return out

    def bind_loop(self, *arguments: Any) -> Call:
        """Fix the arguments of a loop."""
        return self._bind("return function(a, b, {})", arguments)

    def _bind(self, template: str, arguments: tuple[Any, ...]) -> Call:
        table = Table()
        body = template.format(", ".join(map(table.add, arguments)))
        if body not in self._entries:
            name, functions = self.function.__name__.strip("_<>"), {"function": self.compiled}
            self._entries[body] = compile_entry(name, body, functions, self.allocates)
        return Call(self._entries[body], table, self, arguments)


def compile_entry(name: str, body: str, functions: dict[str, Any], allocates: bool) -> Any:
    """The C function with a body that calls `functions`, from the disk if it is there."""
    source = _SOURCE.format(body=body)
    with _compiling:
        # A closure is made for one use, and would only litter the folder.
        digests = [b"" if f.py_func.__closure__ else digest_of(f) or b"" for f in functions.values()]
        key = hashlib.sha256(b"".join([f"{source}{allocates}".encode(), *digests])).hexdigest()[:20]
        module, folder = ModuleType(f"ropex_{name}_{key}"), cache_folder()
        # Numba caches a function beside its file, and loads it back through its module.
        file = _written(folder / f"{module.__name__}.py", source) if folder and all(digests) else None
        if file and module.__name__ in sys.modules:
            return sys.modules[module.__name__].pointer
        scope = vars(module)
        scope |= functions
        exec(compile(source, file or "<kernel>", "exec"), scope)
        compiled = CFunc(module.entry, _SIGNATURE, {}, {"error_model": "numpy", "_nrt": allocates})
        if file:
            sys.modules[module.__name__] = module
            keep_on_disk(compiled, module.entry, is_own=not allocates)
        try:
            compiled.compile()
        except BaseException:
            sys.modules.pop(module.__name__, None)
            raise
        scope["pointer"] = pointer = ENTRY(compiled.address or 0)
        pointer.owner = compiled  # type: ignore[attr-defined]
        return pointer


def _encode(argument: Any) -> tuple[str, list[int]]:
    """The reader in `table.py` for an argument, and the words that it reads."""
    if isinstance(argument, Call):
        return "", list(argument.words)
    if isinstance(argument, LaneArray):
        return "t.lanes_1", [argument.ctypes.data, len(argument)]
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise TypeError("a kernel takes contiguous arrays only")
        return f"t.{argument.dtype.name}_{argument.ndim}", [argument.ctypes.data, *argument.shape]
    if isinstance(argument, np.random.Generator):
        c = argument.bit_generator.ctypes
        pointers = (c.state, c.next_uint64, c.next_uint32, c.next_double, c.bit_generator)
        return "t.generator", [ctypes.cast(pointer, ctypes.c_void_p).value or 0 for pointer in pointers]
    if isinstance(argument, float):
        return "t.real", [int(np.float64(argument).view(np.int64))]
    return "", [int(argument)]


def _written(path: Path, source: str) -> Path | None:
    """The file of an entry, made anew if it is absent or damaged. None if that is not possible."""
    with contextlib.suppress(OSError):
        if path.read_bytes() == source.encode():
            return path
    try:
        with atomic_save(str(path), part_file=f"{path.stem}.{os.getpid()}.tmp", overwrite_part=True) as file:
            file.write(source.encode())
            file.flush()
            # Numba may key its cache on the file's time, which must not depend on who wins a race to write it.
            os.utime(file.fileno(), (10**9, 10**9))
        return path
    except OSError:
        return None
