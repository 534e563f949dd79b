"""Where ropex keeps what it can make again. This module loads without Numba."""

import functools
import os
import tempfile
from pathlib import Path


@functools.cache
def cache_folder() -> Path | None:
    """The folder, or None if nothing may be written there."""
    try:
        chosen = os.environ.get("ROPEX_CACHE_DIR")
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(chosen) if chosen else Path(base or Path.home() / ".cache") / "ropex"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder.resolve()
