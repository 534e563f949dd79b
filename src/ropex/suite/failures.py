"""An error as a run records it."""

import traceback

from ropex.errors import RopexError
from ropex.runtime import memory
from ropex.suite import secrets


def describe(error: BaseException) -> str:
    """One line for any error. That of a user's own code says where it was raised."""
    if isinstance(error, MemoryError) and not isinstance(error, RopexError):
        error = memory.out_of_memory("problem")
    if isinstance(error, RopexError):
        return secrets.redact(str(error))
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return secrets.redact(
        f"{type(error).__name__}: {secrets.redact_foreign(str(error))} ({frame.filename}, line {frame.lineno})"
    )
