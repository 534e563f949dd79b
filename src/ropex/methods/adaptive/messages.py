"""An adaptive run's status in words. Nothing that it suggests weakens the evidence that `converged` needs."""

import math

OBJECTIONS = {
    "plateau": "F alone still moves the answer (by {:.1e} or more), so some direction of F is nearly flat",
    "flat": "a run from another start ends {:.1e} away, so H is flat among the inner solutions or has several answers",
    "model": "models of the operators put the solution {:.1e} away",
}
NO_ESTIMATE = {
    "too short": "the run was too short to see how fast the answer settles",
    "no gap": "some slopes of F are too faint to be told from none",
    "unconfirmed": "small residuals do not bound it, and nothing has confirmed the answer",
}
NO_STEP = "The budget ran out before the first step. Raise the number of evaluations."
ILL_POSED = (
    "The problem is ill-posed: the slopes of F fall into its rounding without a gap. The answer takes those below the "
    "rounding for flat, and lets H choose along them. If they are real, the solution may be far from it."
)
_MISSING = {
    "inner_residual": "the inner problem is not solved (residual {:.1e})",
    "outer_residual": "the outer problem is not solved (residual {:.1e})",
    "change": "the answer still moves (by {:.1e})",
}


def explain(status: str, evidence: dict[str, float], tolerance: float, objection: str, rough: bool) -> str:
    """`objection` says why a candidate was not believed, or why the models were of no help."""
    if status == "converged":
        return f"Both levels are solved to the tolerance {tolerance:g}."
    missing = [_MISSING[name].format(value) for name, value in evidence.items() if tolerance < value < math.inf]
    lacking = "; ".join(missing) or "there is not yet evidence for both levels"
    lacking += f". Also, {objection}" if objection else ""
    if status == "stalled":
        cure = "Raise the tolerance, give" if missing else "Give"
        return (
            f"More steps would not help, and {lacking}. {cure} the operators as matrices if they are affine, "
            "or check that the problem has a solution."
        )
    more = "or check that the problem has a solution"
    if rough:
        more = "and expect slow progress, since the problem is noisy or discontinuous"
    return f"The budget ran out, and {lacking}. Raise the number of evaluations, {more}."


def explain_sampled(status: str, error: float | None, tolerance: float, waits: bool, passes_from: int) -> str:
    """`waits` says that some row may not have come up yet. `passes_from` is the budget that a table's passes need."""
    if status == "converged":
        return explain(status, {}, tolerance, "", True)
    if status == "stalled":
        return "More steps would not help, since rounding moves the answer by more than the tolerance. Raise that."
    if error is None or error > tolerance:
        lacking = "the answer is not yet within the tolerance"
    elif waits:
        lacking = "the answer seems right, but a rare row that would change it may not have come up yet"
    else:
        lacking = "the answer seems right, but no second solve has confirmed it"
    cure = f" to at least {passes_from:,}, for full passes over the table" if passes_from else ", or the tolerance"
    return f"The budget ran out, and {lacking}. Raise the number of evaluations{cure}."
