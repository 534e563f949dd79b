"""Where ropex keeps what it can make again. This module loads without Numba."""

import functools
import os
import tempfile
from pathlib import Path

from platformdirs import user_cache_path


@functools.cache
def cache_folder() -> Path | None:
    """The folder, or None if nothing may be written there."""
    try:
        folder = Path(os.environ.get("ROPEX_CACHE_DIR") or user_cache_path("ropex", appauthor=False))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder.resolve()
