"""A status in words. Nothing that it suggests weakens the evidence that `converged` needs."""

import math

from ropex.selection.attempt import Attempt

CONVERGED = "Both levels are solved to the tolerance {:g}."
ESTIMATED = (
    "As far as the samples can tell, both levels are solved to the tolerance {:g}. "
    "What has not come up in them, or is fainter than their noise, may still change the answer."
)
ILL_POSED = (
    "The problem is ill-posed: the slopes of F fall into its rounding without a gap. The answer takes those below the "
    "rounding for flat, and lets H choose along them. If they are real, the solution may be far from it."
)
AT_ROUNDING = (
    "Rounding may have moved the answer by {:.0e} of its size. "
    "Raise the tolerance if that will do, or state the problem with fewer near dependences."
)
FLAT_OUTER = (
    "Among the inner solutions, H changes by less than its rounding over {:.0e} of the size of x, and rises farther "
    "out. Take from H what is the same on all inner solutions, or make it less flat."
)
NOT_MONOTONE = "The steps have stopped, but on a problem that is not convex or not monotone that proves nothing."
_MISSING = {
    "inner_residual": "the inner problem is not solved (residual {:.1e})",
    "outer_residual": "the outer problem is not solved (residual {:.1e})",
    "change": "the answer still moves (by {:.1e})",
}


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def unconfirmed(attempt: Attempt, tolerance: float, objection: str, is_out_of_budget: bool) -> str:
    """`objection` says why another attempt was of no help."""
    missing = [_MISSING[name].format(value) for name, value in attempt.evidence.items() if tolerance < value < math.inf]
    lacking = attempt.reason or "; ".join(missing) or "there is not yet evidence for both levels"
    lacking += f". Also, {objection}" if objection not in ("", attempt.reason) else ""
    if is_out_of_budget:
        return f"The budget ran out, and {lacking}. Raise the number of evaluations{attempt.advice}."
    cure = "Raise the tolerance, give" if missing else "Give"
    return (
        f"More steps would not help, and {lacking}. {cure} the operators as matrices if they are affine, "
        "or check that the problem has a solution."
    )
