"""What a part of an adaptive run can conclude."""

from enum import StrEnum


class Outcome(StrEnum):
    """The values are those that checkpoints hold."""

    RUNNING = ""
    CANDIDATE = "claimed"  # the residuals are small, which a flat direction or a plateau can fake
    PLATEAU = "plateau"  # F alone still moves the candidate
    FLAT = "flat"  # a solve from another start ends elsewhere
    SINGLE_PRECISION = "single precision"  # its rounding keeps η from falling any further
    STALLED = "stalled"
    CONVERGED = "converged"
