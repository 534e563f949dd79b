"""A digest of all that Numba bakes into a kernel: its code, its helpers, and the values of their globals.

Numba's own cache watches one file's time. This follows the objects in memory, so it does not matter which module,
data file or environment variable a constant came from.
"""

import enum
import functools
import hashlib
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

# Their functions are known by name. The versions of the libraries, and the source of `ropex.native`, are in the digest.
_LIBRARIES = {"numpy", "numba", "llvmlite", "builtins", "math", "cmath", "operator", "_operator", "random"}
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...), slice, np.dtype)
# Numba copies contiguous arrays up to this many bytes into the code. For others it keeps an address.
_LARGEST_CONSTANT = 10**6
# What each function stood for when it was first seen. Numba keeps the values that it first compiled.
_first_seen: weakref.WeakKeyDictionary[Any, bytes] = weakref.WeakKeyDictionary()


class _Opaque(Exception):
    """Something whose meaning to the compiler cannot be read off, such as a user's overload or jitclass."""


def digest_of(compiled: Any) -> bytes | None:
    """The digest of a Numba function, or None if its machine code is not safe to keep."""
    try:
        return _surroundings() + _of_function(compiled, ())
    except _Opaque:
        return None


@functools.cache
def _surroundings() -> bytes:
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join([np.__version__.encode(), *sources])).digest()


def _of_function(compiled: Any, callers: tuple[Any, ...]) -> bytes:
    function = compiled.py_func
    if compiled in callers or _is_native(function.__module__):
        return f"{function.__module__}.{function.__qualname__}".encode()
    if id(getattr(sys.modules.get(function.__module__), "__dict__", None)) != id(function.__globals__):
        raise _Opaque  # Numba loads machine code back through the name of its module.
    names = sorted(set(_names(function.__code__)))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    options = sorted((key, repr(value)) for key, value in (compiled.targetoptions | compiled.locals).items())
    fixed = [] if compiled._can_compile else [str(signature) for signature in compiled.nopython_signatures]
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    whole = function.__module__, function.__code__, function.__defaults__, cells, options, fixed, used
    digest = hashlib.sha256(b"\0".join(_parts(whole, names, (*callers, compiled)))).digest()
    is_own = str(function.__module__).startswith("ropex.")
    if not is_own and compiled.signatures and _first_seen.get(compiled) != digest:
        raise _Opaque  # It was compiled earlier, perhaps with other values.
    _first_seen[compiled] = digest
    return digest


def _names(code: CodeType) -> Iterator[str]:
    """The globals and the attributes that code mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_native(module: str | None) -> bool:
    return (module or "").startswith("ropex.native.")


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES or _is_native(module)


def _parts(value: Any, names: list[str], callers: tuple[Any, ...]) -> Iterator[bytes]:
    """A value as bytes. Of a module, only the attributes among `names` count."""
    yield type(value).__name__.encode()
    if is_jitted(value):
        yield _of_function(value, callers)
    elif isinstance(value, enum.EnumType | enum.Enum):
        members: Any = value if isinstance(value, enum.EnumType) else type(value)
        yield repr((value, [(member.name, member.value) for member in members])).encode()
    elif isinstance(value, np.ndarray | np.generic):
        if value.nbytes > _LARGEST_CONSTANT or not value.flags.forc:
            raise _Opaque
        yield repr((value.dtype, value.shape, value.strides)).encode() + hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, tuple | list | frozenset):
        yield repr((len(value), getattr(value, "_fields", None))).encode()
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _parts(item, names, callers)
    elif isinstance(value, CodeType):
        variables = value.co_varnames, value.co_freevars, value.co_cellvars
        yield from _parts((value.co_code, value.co_consts, value.co_names, variables), names, callers)
    elif isinstance(value, ModuleType):
        yield value.__name__.encode()
        if not _is_library(value.__name__) and value not in callers:
            if "__getattr__" in vars(value):
                raise _Opaque
            used = [(name, vars(value)[name]) for name in names if name in vars(value)]
            yield from _parts(used, names, (*callers, value))
    else:
        yield _library_name(value).encode()


def _library_name(value: Any) -> str:
    """A function or a type of a library. An intrinsic goes by the function that defines it."""
    value = getattr(value, "_defn", value)
    is_named = isinstance(value, FunctionType | type | type(len) | type(np.sum))
    is_named |= isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is value
    if is_named and _is_library(getattr(value, "__module__", "numpy")):
        return f"{getattr(value, '__module__', '')}.{value.__name__}"
    if type(value).__module__.startswith("numba.core.types"):
        return str(value)
    raise _Opaque
