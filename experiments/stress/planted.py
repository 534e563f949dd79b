"""A problem with a planted answer, apart from the form in which it is stated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Map = Callable[[Any], Any]
MATRICES = ("matrix", "sparse", "operator")
ROWS = ("table", "sampler")
EVERY_FORM = (*MATRICES, "gram", "function", *ROWS)


@dataclass
class Planted:
    """F(x) = rowsᵀ mixing link(rows x − target) + cost, unless it is given as `inner`.

    H(x) = shape(x − truth) + pull. For a strictly monotone shape that is zero at zero, `truth` is the one answer if
    −pull is normal to the inner solutions there.
    """

    truth: Any
    pull: Any
    forms: tuple[str, ...]
    rows: Any = None
    target: Any = None
    mixing: Any = None
    link: Map | None = None
    cost: Any = 0.0
    inner: Map | None = None
    shape: Map | None = None  # None for the identity
    lower: Any = -np.inf
    upper: Any = np.inf
    equations: Any = None  # rows that keep the value which they have at the truth
    start: Any = None
    is_shared: bool = False  # whether F stands for the constraints rows x <= target
    single: str = ""  # what is in float32: the "data", or also the "arithmetic"
    tolerance: float = 1e-6
    batch_size: int = 4
    expects: str = "an answer"  # or "no solution", or "a refusal" where F is not monotone
