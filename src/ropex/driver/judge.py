"""The judge: the one place that sets a status and an error estimate, and that chooses between attempts.

It believes an attempt only after trying to refute it. docs/solving.md says what each status promises.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ropex.core.problem import Problem
from ropex.driver import messages
from ropex.driver.checks import NOT_MONOTONE
from ropex.driver.method import Plan, Run
from ropex.driver.oracles import Wholes
from ropex.driver.refutation import REFUTING, Tests
from ropex.driver.solution import Status, Verdict
from ropex.errors import InputError, NumericalError
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array
from ropex.selection.attempt import NO_GAP, Attempt, Claim
from ropex.selection.distances import apart, relative_distance
from ropex.selection.oracle import OutOfBudget

# Two answers disagree if they are this many times farther apart than their errors.
DISAGREEING = 10.0
# Where rounding may turn the inner solutions by more than this angle, no gap parts the faint slopes from the flat.
NO_GAP_ANGLE = 5e-5
UNTESTED = "the answer could not be tested"
_WITHOUT_ANSWER = (Claim.FAILED, Claim.REFUTED, Claim.HANDED_OVER)


@dataclass
class Record:
    """What the judge remembers, and a checkpoint holds."""

    best: Attempt | None = None  # of those that it has examined
    objection: str = ""  # why the latest of the others was of no help
    has_no_gap: bool = False  # whether a solver has seen the slopes of F fall into its rounding


@dataclass
class Judge:
    problem: Problem
    plan: Plan
    workspace: Workspace
    wholes: Wholes
    record: Record = field(default_factory=Record)

    def examine(self, attempt: Attempt, budget: int) -> tuple[Attempt, Array]:
        """The attempt with what is left of its claim and its estimate, and the samples of F and of H that this took.

        It may be halted, and changes nothing.
        """
        if self.problem.is_implicit:
            gap = self.problem.relative_gap(attempt.x) if attempt.claim is Claim.SOLVED else 0.0
            is_refuted = gap > REFUTING * self.plan.request.tolerance
            return _refuted(attempt, f"the relative gap is {gap:.1e}") if is_refuted else attempt, np.zeros(2)
        tests = Tests(attempt, self.problem, self.plan, self.workspace, self.wholes, budget)
        try:
            with np.errstate(all="ignore"):
                return self._tested(attempt, tests), tests.samples()
        except (OutOfBudget, NumericalError):
            return untested(attempt), tests.samples()

    def _tested(self, attempt: Attempt, tests: Tests) -> Attempt:
        if attempt.claim is Claim.NO_SOLUTION and (ray := attempt.leads.ray) is not None and not tests.holds(ray):
            return _refuted(attempt, "a level seemed unbounded, but its push along the ray is lost in rounding")
        if attempt.claim in (Claim.NO_SOLUTION, Claim.HANDED_OVER):
            return attempt
        if attempt.error is not None:
            attempt = self._with_inner_tested(attempt, tests)
        if (shared := self.problem.shared) and shared.broken_at(attempt.x, is_nearest=attempt.claim is Claim.SOLVED):
            return Attempt(attempt.x, Claim.NO_SOLUTION, summary=shared.contradiction)
        if attempt.is_settled and attempt.error is not None and tests.sees_both:
            attempt = self._with_outer_tested(attempt, tests)
        return self._beside_the_best(attempt, tests)

    def _with_inner_tested(self, attempt: Attempt, tests: Tests) -> Attempt:
        if self.wholes.needed:
            claim = Claim.UNFINISHED if attempt.is_settled else attempt.claim
            return replace(attempt, claim=claim, error=None, doubt="the table has not been read in full")
        if (least := tests.least_error()) > REFUTING * tests.reach:
            reason = f"F's residual shows that the answer is off by {least:.1e} or more"
            return _refuted(attempt, reason) if attempt.is_settled else replace(attempt, error=None, doubt=reason)
        is_near_flat = attempt.leads.angle > max(NO_GAP_ANGLE, self.plan.request.tolerance) and not attempt.inner_unique
        if is_near_flat or (self.record.has_no_gap and not attempt.is_settled):
            return attempt.ill_posed()
        is_limited = attempt.is_settled and attempt.leads.angle > self.plan.request.tolerance
        error = max(attempt.error or 0.0, least, attempt.leads.angle, tests.precision)
        return replace(attempt, claim=Claim.AT_ROUNDING if is_limited else attempt.claim, error=error)

    def _with_outer_tested(self, attempt: Attempt, tests: Tests) -> Attempt:
        if evidence := tests.non_monotonicity():
            if self.plan.request.check:
                raise InputError("inner", NOT_MONOTONE.format(evidence))
            return _undetermined(attempt, messages.NOT_MONOTONE, "F is not monotone")
        others = tests.other_solutions(is_expected=attempt.inner_unique is False)
        if any(map(tests.is_preferred, others)):
            return _refuted(attempt, "H prefers another point that solves the inner level too")
        if others or not attempt.is_from_matrices:
            attempt = replace(attempt, inner_unique=False if others else attempt.inner_unique or None)
        if leeway := tests.leeway():
            return _undetermined(attempt, messages.FLAT_OUTER.format(leeway), "H's rounding hides where it is least")
        return attempt

    def _beside_the_best(self, attempt: Attempt, tests: Tests) -> Attempt:
        """Two answers that lie far apart are evidence against both, until the operators refute one."""
        best = self.record.best
        if best is None or best.error is None or attempt.error is None or not attempt.is_settled:
            return attempt
        if (distance := _distance(attempt, best)) > DISAGREEING * (best.error + tests.reach):
            return (
                attempt
                if tests.refutes(best)
                else _refuted(attempt, f"two solvers put the answer {distance:.1e} apart")
            )
        if best.claim is not Claim.AT_ROUNDING:
            return attempt
        # Rounding limits all solvers alike, unless their agreement shows that the bound on it was too cautious.
        error = max(attempt.error, relative_distance(attempt.x, best.x))
        is_within = error <= REFUTING * self.plan.request.tolerance
        return replace(attempt, error=error, claim=attempt.claim if is_within else Claim.AT_ROUNDING)

    def take(self, attempt: Attempt) -> None:
        """Remember an attempt that has been examined."""
        self.record.best = self.better(attempt)
        self.record.has_no_gap |= attempt.doubt == NO_GAP
        if attempt.claim in (Claim.FAILED, Claim.REFUTED):
            self.record.objection = attempt.reason

    def better(self, attempt: Attempt) -> Attempt:
        """This one, or the best before it."""
        best = self.record.best
        if best is None or attempt.claim in (Claim.SOLVED, Claim.NO_SOLUTION):
            return attempt
        if attempt.claim in _WITHOUT_ANSWER:
            return attempt if best.claim in _WITHOUT_ANSWER and attempt.claim is not Claim.HANDED_OVER else best
        # Residuals within the tolerance are those of a candidate that was not believed, so they say nothing.
        residual = max(best.evidence.values(), default=0.0) if best.claim is Claim.STALLED else 0.0
        error = best.error or (residual if residual > self.plan.request.tolerance else math.inf)
        has_strayed = not attempt.is_settled and _distance(attempt, best) > DISAGREEING * error
        is_unfounded = attempt.error is None and best.claim is Claim.STALLED
        return best if has_strayed or is_unfounded or (attempt.error or 0.0) > error else attempt

    def verdict(self, attempt: Attempt, is_out_of_budget: bool) -> Verdict:
        """On the attempt with which a run ends."""
        tolerance, message = self.plan.request.tolerance, attempt.summary
        match attempt.claim:
            case Claim.NO_SOLUTION:
                return Verdict(Status.NO_SOLUTION, message)
            case Claim.SOLVED if self.problem.is_implicit or (all(self.wholes.operators) and not attempt.is_noisy):
                status, message = Status.CONVERGED, message or messages.CONVERGED.format(tolerance)
            case Claim.SOLVED:
                status, message = Status.ESTIMATED, messages.ESTIMATED.format(tolerance)
            case Claim.AT_ROUNDING:
                rounding = messages.AT_ROUNDING.format(attempt.error) if attempt.error else messages.ILL_POSED
                status, message = Status.STALLED, message or rounding
            case _:
                status = Status.BUDGET_EXHAUSTED if is_out_of_budget else Status.STALLED
                message = message or messages.unconfirmed(attempt, tolerance, self.record.objection, is_out_of_budget)
        unique = attempt.inner_unique if attempt.is_settled else None
        standard_error = None if attempt.error is None else attempt.standard_error
        return Verdict(status, message, attempt.error, attempt.doubt, unique, standard_error)


def untested(attempt: Attempt) -> Attempt:
    """What is left of an attempt that the judge could not examine."""
    is_open = attempt.is_settled or attempt.claim is Claim.NO_SOLUTION
    if is_open:
        return Attempt(attempt.x, Claim.UNFINISHED, UNTESTED, attempt.evidence, doubt=UNTESTED)
    return attempt if attempt.error is None else replace(attempt, error=None, doubt=UNTESTED)


def _refuted(attempt: Attempt, reason: str) -> Attempt:
    return Attempt(attempt.x, Claim.REFUTED, reason)


def _undetermined(attempt: Attempt, summary: str, doubt: str) -> Attempt:
    """No other solver would fare better."""
    return Attempt(attempt.x, Claim.AT_ROUNDING, doubt, attempt.evidence, doubt=doubt, summary=summary)


def _distance(one: Attempt, other: Attempt) -> float:
    """In the user's units or in those of the first one's solver, whichever is more."""
    return apart(one.x, other.x, 1 / one.leads.units)


def verdict_on(run: Run, problem: Problem) -> Verdict:
    """Of any run that is over."""
    estimate, doubt = run.error_estimate(), "this method does not judge its answer"
    verdict = run.verdict() or Verdict(Status.COMPLETED, run.how_ended(), estimate, doubt)
    if problem.objection is None:
        return verdict
    if verdict.status in (Status.CONVERGED, Status.ESTIMATED):
        verdict = Verdict(Status.STALLED, messages.NOT_MONOTONE)
    return replace(verdict, error_estimate=None, doubt="the problem is not convex", standard_error=None)


def overall(verdicts: Sequence[Verdict], cut_short: str, has_diverged: bool) -> Verdict:
    """Of all replications together. `cut_short` is the message of a solve that was stopped."""
    worst = next((one for one in verdicts if one.status not in (Status.CONVERGED, Status.ESTIMATED)), verdicts[0])
    status, message = (Status.BUDGET_EXHAUSTED, cut_short) if cut_short else (worst.status, worst.message)
    unknown = next((one for one in verdicts if one.error_estimate is None), None)
    if unknown and unknown.doubt and status is not Status.NO_SOLUTION:
        message += f" There is no error estimate, since {unknown.doubt}."
    if has_diverged:
        status, message = Status.DIVERGED, f"{message} It diverged."
    return Verdict(status, message, inner_unique=verdicts[0].inner_unique)
