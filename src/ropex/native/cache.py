"""The disk cache of machine code. A damaged file counts as absent, so it is compiled again."""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_SEAL_BYTES = 32


class _SealedFiles(IndexDataCacheFile):
    """Numba's files, each ending in its checksum. Numba alone would run whatever a data file holds."""

    def _dump(self, content: Any) -> bytes:
        data = super()._dump(content)
        return data + hashlib.sha256(data).digest()

    def _load_index(self) -> Any:
        try:
            with Path(self._index_path).open("rb") as file:
                version, data = pickle.load(file), file.read()
            stamp, overloads = _unsealed(data) if version == self._version else (None, {})
        except Exception:  # Damage surfaces as almost any error of pickle.
            return {}
        return overloads if stamp == self._source_stamp else {}

    def _load_data(self, name: str) -> Any:
        return _unsealed(Path(self._data_path(name)).read_bytes())


def _unsealed(data: bytes) -> Any:
    content, seal = data[:-_SEAL_BYTES], data[-_SEAL_BYTES:]
    if hashlib.sha256(content).digest() != seal:
        raise OSError("a damaged cache file")  # Numba takes this error for a miss.
    return pickle.loads(content)


class _Cache(FunctionCache):
    def __init__(self, function: Any, version: Callable[[], object], is_own: bool) -> None:
        super().__init__(function)
        self._cache_file.__class__, self._version, self._is_own = _SealedFiles, version, is_own

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), self._version())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba first imports all that it can compile. A user's code may link to any of that, and ropex's does not."""
        if not self._is_own:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:  # A full disk costs the next process some seconds, and this one nothing.
            return


def keep_on_disk(compiled: Any, function: Any, version: Callable[[], object] = tuple, is_own: bool = True) -> None:
    """Give a dispatcher or a C function that has not compiled yet its cache, if there is a folder for one.

    Numba watches the function's own file. `version` stands for what the function takes from other files.
    """
    try:
        compiled._cache = _Cache(function, version, is_own)
    except RuntimeError:  # Numba found no folder that it may write to.
        return
