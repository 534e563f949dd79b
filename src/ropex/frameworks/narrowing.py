"""Data in the type that a framework computes in, unless that type cannot hold it."""

from typing import Any

import numpy as np

from ropex.errors import InputError

# A column is lost if rounding moves it by this share of its range. Fewer rows than the second number show no range.
LOST, FEWEST_ROWS = 1e-3, 8
# A range below this share of a column's size is itself rounding.
CONSTANT = 1e-12


def narrowed(key: str, array: np.ndarray, kind: Any, cure: str, by_column: bool) -> np.ndarray:
    """Whole numbers must stay the same, and others finite. `by_column` also looks at what rounding leaves of each."""
    if np.can_cast(array.dtype, kind):
        return array.astype(kind, copy=False)
    with np.errstate(all="ignore"):
        narrow = array.astype(kind)
        lost = narrow != array if array.dtype.kind in "iu" else np.isinf(narrow) & np.isfinite(array)
        if by_column and array.dtype.kind == "f" and array.ndim and len(array) >= FEWEST_ROWS:
            spread, size = np.ptp(array, axis=0), np.abs(array).max(axis=0)
            lost |= np.abs(narrow - array) > LOST * np.where(spread > CONSTANT * size, spread, size)
    if lost.any():
        reason = f"holds {array[lost][0].item()!r}, which in {narrow.dtype} would be {narrow[lost][0].item()!r}"
        raise InputError(key, f"{reason}. Shift or scale that column, or {cure}")
    return narrow
