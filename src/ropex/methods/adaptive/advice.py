"""An adaptive run's status in words. Nothing that it suggests weakens the evidence that `converged` needs."""

import math

DOUBTS = {
    "plateau": "F alone still moves the answer (by {:.1e} or more), so some direction of F is nearly flat",
    "flat": "a run from another start ends {:.1e} away, so H is flat among the inner solutions or has several answers",
    "model": "models of the operators put the solution {:.1e} away",
}
_MISSING = {
    "inner_residual": "the inner problem is not solved (residual {:.1e})",
    "outer_residual": "the outer problem is not solved (residual {:.1e})",
    "change": "the answer still moves (by {:.1e})",
}


def explain(status: str, evidence: dict[str, float], tolerance: float, doubt: str, rough: bool, started: bool) -> str:
    """`doubt` says why a claim was not believed, or why the models were of no help."""
    if status == "converged":
        return f"Both levels are solved to the tolerance {tolerance:g}."
    if not started:
        return "The budget ran out before the first step. Raise the number of evaluations."
    missing = [_MISSING[name].format(value) for name, value in evidence.items() if tolerance < value < math.inf]
    lacking = "; ".join(missing) or "there is not yet evidence for both levels"
    lacking += f". Also, {doubt}" if doubt else ""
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
