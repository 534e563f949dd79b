"""Kernels: compiled functions that call each other through pointers.

Numba's disk cache cannot serve a loop that takes a compiled function as an argument. So every method,
operator and projection is compiled alone, behind one C signature, and `bind` pairs its address with a
table of its arguments. Any method then runs on any problem with no further compiling, and a Python
callback can stand wherever a kernel does.
"""

import ctypes
import functools
import hashlib
import importlib.util
import inspect
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from ropex.native.lanes import LaneArray

ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 4)

_SOURCE = """\
from numba import cfunc
from ropex.native import table as t
{imports}

@cfunc("int64(int64, int64, int64, int64)", cache={cache}, error_model="numpy", _nrt={allocates})
def entry(table, a, b, n):
    {body}
"""
_compiling = threading.Lock()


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
    """Compile a function that Python calls, and that calls no compiled code of another file."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(function, nogil=True, error_model="numpy")


class Call:
    """A kernel with its arguments. It keeps them alive, since the table holds only their addresses."""

    def __init__(self, entry: Any, table: np.ndarray, arguments: tuple[Any, ...] = ()) -> None:
        self._entry = entry
        self._alive = (table, arguments)
        self.words = (ctypes.cast(entry, ctypes.c_void_p).value or 0, table.ctypes.data)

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
        self._allocates = allocates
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
        words: list[int] = []
        readers = []
        for argument in arguments:
            reader, values = _encode(argument)
            slots = ", ".join(f"t.word(table, {len(words) + i})" for i in range(len(values)))
            readers.append(f"{reader}({slots})")
            words += values
        body = template.format(", ".join(readers))
        with _compiling:
            if body not in self._entries:
                self._entries[body] = self._compile(body)
        return Call(ENTRY(self._entries[body].address), np.array(words, dtype=np.int64), arguments)

    def _compile(self, body: str) -> Any:
        module, name = self.function.__module__, self.function.__qualname__
        importable = getattr(sys.modules.get(module), name, None) is self and module != "__main__"
        folder = cache_folder() if importable else None
        if folder is None:
            scope = {"function": self.compiled, "__name__": __name__}
            exec(_SOURCE.format(imports="", cache=False, allocates=self._allocates, body=body), scope)
            return scope["entry"]
        imports = f"from {module} import {name}\nfunction = {name}.compiled"
        source = _SOURCE.format(imports=imports, cache=True, allocates=self._allocates, body=body)
        digest = hashlib.sha256(source.encode() + _dependencies(self.function)).hexdigest()[:20]
        return _import(folder / f"ropex_{name.strip('_')}_{digest}.py", source).entry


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


def _dependencies(function: Any) -> bytes:
    """A digest of each source file that a kernel draws on. Numba itself would watch the entry's alone."""
    files = set(Path(__file__).parent.glob("*.py"))
    seen, pending = set(), [function]
    while pending:
        current = pending.pop()
        seen.add(current)
        files.add(Path(inspect.getfile(current)))
        used = (current.__globals__.get(name) for name in current.__code__.co_names)
        pending += [item.py_func for item in used if item is not None and is_jitted(item) and item.py_func not in seen]
    return b"".join(sorted(map(_file_digest, files)))


@functools.cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@functools.cache
def cache_folder() -> Path | None:
    """Where machine code is kept, or None if nothing may be written there."""
    try:
        chosen = os.environ.get("ROPEX_CACHE_DIR")
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(chosen) if chosen else Path(base or Path.home() / ".cache") / "ropex"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder.resolve()


def _import(path: Path, source: str) -> Any:
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_text(source, encoding="utf-8")
        # Numba may key its cache on the file's time, which must not depend on who wins a race to write it.
        os.utime(draft, (10**9, 10**9))
        draft.replace(path)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
