"""When the models get a turn in a run, and what is made of what they find."""

import math
from dataclasses import dataclass

from ropex.core.arrays import Array, norm
from ropex.methods.adaptive import advice
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.polish import LARGEST_SIZE, QUICK_SIZE, Finding, Polish, usual_cost
from ropex.methods.adaptive.stopping import apart

# The polish gets a turn when steps have cost this many times what it would, and again whenever that has quadrupled.
POLISH_PATIENCE, POLISH_BACKOFF = 2, 4
# The end of the budget goes to the models, as this many times their usual cost, if that is no more than this share.
LAST_CALL_COSTS, LAST_CALL_SHARE = 4, 0.05
# An iterate this many times farther out than the first guess has run away, and its rounding would blind the models.
ASTRAY = 1e9


@dataclass
class Referee:
    """If `polishing`, the models' answer is taken. Otherwise they only say whether that of the steps is right."""

    polishing: bool
    due: int = 0  # the iteration of the next turn that no verdict calls for
    rounds: int = 0  # of the polish
    spent: int = 0  # evaluations, in all turns
    doubt: str = ""  # why an answer that seemed right was not believed
    finding: Finding | None = None  # what ended the run
    began: int = 0  # the iteration at which the last turn did
    first_length: float = math.inf  # the survey's guess at the size of x
    unfinished: Finding | None = None  # of a turn that was cut short

    def opens(self, run: BlockRun) -> bool:
        """Whether the models come before any step."""
        return self.polishing and len(run.x) <= QUICK_SIZE and self._is_possible(run)

    def start_waiting(self, run: BlockRun, length: float) -> None:
        self.due, self.first_length = max(self.due, POLISH_PATIENCE * usual_cost(len(run.x))), length

    def wants_turn(self, run: BlockRun, verdict: str) -> bool:
        """On a large problem a claim goes on trial first, which costs less."""
        asked = len(run.x) <= QUICK_SIZE if verdict == "claimed" else verdict not in ("", "converged")
        overdue = self.polishing and run.iteration >= self.due
        return (asked or overdue or self._is_last_call(run)) and self._is_possible(run)

    def _is_possible(self, run: BlockRun) -> bool:
        return not run.original.noisy and len(run.x) <= LARGEST_SIZE and run.remaining >= usual_cost(len(run.x))

    def _is_last_call(self, run: BlockRun) -> bool:
        reserve, budget = LAST_CALL_COSTS * usual_cost(len(run.x)), run.plan.iterations
        return run.remaining <= reserve <= LAST_CALL_SHARE * budget and self.due < budget

    def take_turn(self, run: BlockRun, x: Array, least_scale: float = 0.0) -> bool:
        """Set `finding` if the models can end the run, and return whether they found x to be wrong.

        `least_scale` is what an error is held against if the solution is zero.
        """
        tolerance, problem, last_call = run.plan.request.tolerance, run.original, self._is_last_call(run)
        start = x if norm(x / run.units) <= ASTRAY * self.first_length else problem.start
        attempt = Polish(problem, start, run.remaining, tolerance)
        self.unfinished = attempt.finding
        found, self.unfinished = attempt.run(), None
        self.began, run.iteration = run.iteration, run.iteration + max(attempt.inner.calls, attempt.outer.calls)
        self.spent += run.iteration - self.began
        self.due = run.plan.iterations if last_call else POLISH_BACKOFF * run.iteration
        if not found.verdict:
            self.doubt = found.reason
            if run.remaining <= 0 and self.began == 1:  # Unconfirmed, but better than the start.
                self.finding = found
            return False
        if self.polishing:
            self.rounds += found.rounds
        elif found.verdict != "no_solution":
            distance = apart(found.x, x, 1.0, norm(found.x) or least_scale)
            if found.verdict != "converged" or distance > tolerance:
                self.doubt = advice.DOUBTS["model"].format(distance)
                return True
            found.x, found.evidence["change"] = x, distance
        self.finding = found
        return False

    def give_up(self, stepped: bool) -> None:
        """Take what a turn had reached when the time ran out, if that is likely to beat the steps."""
        if self.polishing and self.unfinished is not None and (self.unfinished.rounds or not stepped):
            self.finding = self.unfinished
