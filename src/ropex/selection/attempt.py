"""What a solver hands to the judge: a point, its evidence, or the reason that it gave up."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS

TOO_SHORT = "the run was too short to see how fast the answer settles"
NO_GAP = "some slopes of F are too faint to be told from none"


class Claim(StrEnum):
    """What a solver says of its point. The judge may lower that, and never raises it."""

    SOLVED = "solved"  # its own evidence meets the tolerance
    AT_ROUNDING = "limited by rounding"  # solved, but rounding may have moved it by more than the tolerance
    NO_SOLUTION = "no solution"
    CANDIDATE = "candidate"  # the residuals are small, which a flat direction or a plateau can fake
    UNFINISHED = "unfinished"
    STALLED = "stalled"  # more steps would not help
    FAILED = "gave up"
    REFUTED = "refuted"
    HANDED_OVER = "handed over"  # it has only learnt which solver suits the problem


class Ray(NamedTuple):
    """A level pushes from `origin` along `direction` for ever. Level 0 is F, and the others are those of H."""

    level: int
    origin: Array
    direction: Array


@dataclass
class Leads:
    """Where the judge should look for a refutation. A checkpoint does not hold them."""

    rivals: list[Array] = field(default_factory=list)  # points that may be inner solutions too
    flattest: Array | None = None  # the direction among the inner solutions in which H changes least
    ray: Ray | None = None
    units: Array | float = 1.0  # in which the point is claimed to be as accurate as in the user's
    least_size: float = 0.0  # what its error was held against, if the point is zero beside that
    angle: float = 0.0  # by which rounding may have turned the inner solutions: its size over the faintest slope


@dataclass
class Attempt:
    x: Array
    claim: Claim = Claim.UNFINISHED
    reason: str = ""  # what is lacking or went wrong, as a clause
    evidence: dict[str, float] = field(default_factory=dict)  # residuals, as distances over the size of x
    error: float | None = None  # its own estimate of the distance to x*, over the size of x
    doubt: str = "small residuals do not bound it, and nothing has confirmed the answer"  # why it has none
    advice: str = ", or check that the problem has a solution"  # besides raising the budget
    summary: str = ""  # a whole message, for a solver that measures accuracy in terms of its own
    inner_unique: bool | None = None
    precision: float = EPS  # of the type in which the operators were seen to compute
    is_from_matrices: bool = False  # as opposed to calls of the operators
    is_noisy: bool = False  # whether it met noise that the problem does not declare
    standard_error: Array | None = None  # of each entry, where a fitted model gives it
    leads: Leads = field(default_factory=Leads)

    def settle(self, evidence: dict[str, float], tolerance: float) -> None:
        """Both levels are solved, and only rounding is left in the evidence."""
        self.evidence, self.error = evidence, max(*evidence.values(), EPS)
        self.claim = Claim.SOLVED if max(evidence.values()) <= tolerance else Claim.AT_ROUNDING

    def ill_posed(self) -> "Attempt":
        """The slopes of F fall to its rounding without a gap, so directions that seem flat may not be."""
        claim = Claim.AT_ROUNDING if self.is_settled else self.claim
        return replace(self, claim=claim, error=None, doubt=NO_GAP, inner_unique=None)

    @property
    def is_settled(self) -> bool:
        return self.claim in (Claim.SOLVED, Claim.AT_ROUNDING)
