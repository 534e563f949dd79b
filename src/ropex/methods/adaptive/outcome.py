"""What a part of a solver that steps can conclude."""

from enum import StrEnum


class Outcome(StrEnum):
    """The values are those that checkpoints hold."""

    RUNNING = ""
    CANDIDATE = "claimed"  # the residuals are small, which a flat direction or a plateau can fake
    PLATEAU = "plateau"  # F alone still moves the candidate
    FLAT = "flat"  # a solve from another start ends elsewhere
    STALLED = "stalled"
    CONFIRMED = "converged"
