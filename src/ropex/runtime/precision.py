"""The precision of data and of computed values, and the one rule for what their rounding hides."""

from typing import Any

import numpy as np

from ropex.runtime.arrays import Array

EPS, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
# After equilibration, a slope below this many roundings of the steepest counts as flat.
FLAT_ROUNDINGS = 50.0


def stored_precision(data: Any) -> float:
    """Of an array, a sparse matrix, a tensor or a `LinearOperator`. Whole numbers and lists count as exact."""
    return SINGLE if str(getattr(data, "dtype", "")).endswith("float32") else EPS


def precision_of(values: Array) -> float:
    """That of the type in which the rows were computed. Values that vary, yet all fit in float32, come from there."""
    digits = np.frexp(values[:, np.ptp(values, axis=0) > 0])[0]
    # Round numbers, such as the signs that a subgradient returns, fit in any type.
    in_single, in_half = (np.array_equal(digits, digits.astype(kind)) for kind in (np.float32, np.float16))
    return SINGLE if in_single and not in_half else EPS
