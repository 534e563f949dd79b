"""What an attempt at both levels found."""

from dataclasses import dataclass, field
from typing import Literal

from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS


@dataclass
class Finding:
    x: Array
    status: Literal["converged", "stalled", "no_solution", ""] = ""  # none if the models cannot tell
    reason: str = ""
    rounds: int = 0
    evidence: dict[str, float] = field(default_factory=dict)
    inner_unique: bool | None = None
    rough: bool = False  # whether H has kinks, so that the ellipsoid method took the place of its model
    ill_posed: bool = False  # whether directions that the model of F takes for flat may have slopes below rounding

    @property
    def error(self) -> float | None:
        """How far the last round moved the answer, if the models have come to rest."""
        at_rest = self.status in ("converged", "stalled") and not self.ill_posed
        return max(*self.evidence.values(), EPS) if at_rest else None
