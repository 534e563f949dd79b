"""A linear or quadratic program, as a file states it."""

from dataclasses import dataclass, field
from typing import Any

from ropex.runtime.arrays import Array


@dataclass
class Program:
    """Minimise or maximise xᵀ quadratic x / 2 + ⟨linear, x⟩ + constant. Limits are the rows', then the bounds."""

    quadratic: Any
    linear: Array
    constant: float
    rows: Any
    lower: Array
    upper: Array
    names: list[str]
    maximises: bool = False
    warnings: list[str] = field(default_factory=list)
    later: list[tuple[Array, float]] = field(default_factory=list)  # the costs and constants of lower priorities
    range_slacks: list[str] = field(default_factory=list)  # columns that a writer added to state a ranged row
