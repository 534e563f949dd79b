"""When the polish is attempted in a run, and what is made of what it finds."""

import math
from dataclasses import dataclass

from ropex.core.sets.nuclear import NuclearBall
from ropex.methods.adaptive import messages
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.noise import LEAST_BUDGET
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.passes import MEAN_TEST_COST, Passes, passes_of, returns_means, table_of
from ropex.methods.adaptive.polish import LARGEST_SIZE, QUICK_SIZE, Polish, usual_cost
from ropex.methods.adaptive.stopping import relative_distance
from ropex.runtime.arrays import Array, norm
from ropex.selection.finding import Finding
from ropex.selection.matrix_free.attempt import MatrixFree, suits_matrix_free

# The polish is due when steps have cost this many times what it would, and again whenever that has quadrupled.
POLISH_PATIENCE, POLISH_BACKOFF = 2, 4
# The end of the budget goes to the models, as this many times their usual cost, if that is no more than this share.
LAST_CALL_COSTS, LAST_CALL_SHARE = 4, 0.05
# On full passes it is due by this share of the budget, and may take the second share of what is left,
# up to so many times its usual cost.
PASSES_DUE, PASSES_SHARE, PASSES_COSTS = 0.1, 0.9, 6
# The usual cost has a margin for H, whose calls are cheap beside a pass. F's take this share of it.
PASSES_THRIFT = 0.6
# An attempt by products may take this share of the budget, if it has this many evaluations.
PRODUCTS_SHARE, PRODUCTS_LEAST = 0.5, 100


@dataclass
class PolishSchedule:
    """If `is_enabled`, the models' answer is taken. Otherwise they only say whether that of the steps is right."""

    is_enabled: bool
    due: int = 0  # the iteration of the next attempt that no outcome calls for
    rounds: int = 0  # of the polish
    spent: int = 0  # evaluations, in all attempts
    objection: str = ""  # why an answer that seemed right was not believed
    finding: Finding | None = None  # what ended the run
    began: int = 0  # the iteration at which the last attempt did
    unfinished: Polish | MatrixFree | None = None  # an attempt that was cut short
    takes_passes: bool = True  # whether it may read a table in full, to be rid of its noise

    def check_tables(self, run: BlockRun) -> None:
        """Do without full passes if a table's function returns sums."""
        tables = [table for level in (run.original.inner, run.original.outer) if (table := table_of(level))]
        if self.takes_passes and tables and run.remaining >= LEAST_BUDGET:
            run.iteration += MEAN_TEST_COST
            self.takes_passes = all(returns_means(table, run.x) for table in tables)

    def goes_first(self, run: BlockRun) -> bool:
        """Whether the models come before any step."""
        if run.original.noisy and run.original.domain.euclidean:
            return False
        return self.is_enabled and len(run.x) <= QUICK_SIZE and self._is_possible(run)

    def try_matrix_free(self, run: BlockRun) -> None:
        """Before any step, where models would be too large or cannot follow X. Sets `finding` if that ends the run."""
        problem, budget = run.original, int(PRODUCTS_SHARE * run.remaining)
        is_suited = (
            len(run.x) > LARGEST_SIZE
            or isinstance(problem.domain, NuclearBall)
            or any((term := level.parts[1]) and not term.has_matrices for level in (problem.inner, problem.outer))
        )
        if not (self.is_enabled and is_suited and suits_matrix_free(problem) and budget >= PRODUCTS_LEAST):
            return
        found = self._run(run, MatrixFree(problem, problem.start, (budget, budget), run.plan.request.tolerance))
        if found.status:
            self.finding, self.rounds = found, found.rounds
        self.objection = found.reason

    def is_due_on_passes(self, run: BlockRun, can_wait: bool) -> bool:
        """Under sampling, it is due once the steps have cost as much as it would, unless they may well converge."""
        if not (self.is_enabled and self._is_possible(run)) or run.iteration < self.due:
            return False
        return run.iteration >= min(math.inf if can_wait else self._usual_cost(run), PASSES_DUE * run.plan.iterations)

    def start_waiting(self, run: BlockRun) -> None:
        self.due = max(self.due, POLISH_PATIENCE * usual_cost(len(run.x)))

    def is_due(self, run: BlockRun, outcome: Outcome) -> bool:
        """On a large problem a candidate is verified by steps first, which costs less."""
        is_open = outcome not in (Outcome.RUNNING, Outcome.CONVERGED)
        asked = len(run.x) <= QUICK_SIZE if outcome is Outcome.CANDIDATE else is_open
        overdue = self.is_enabled and run.iteration >= self.due
        return not run.original.noisy and (asked or overdue or self._is_last_call(run)) and self._is_possible(run)

    def _is_possible(self, run: BlockRun) -> bool:
        return len(run.x) <= LARGEST_SIZE and self._usual_cost(run) <= self._allowance(run)

    def _usual_cost(self, run: BlockRun) -> float:
        passes = passes_of(run.original) if self.takes_passes or not run.original.noisy else None
        if passes is None:
            return math.inf
        return usual_cost(len(run.x)) * max(self._prices(run, passes)) * (PASSES_THRIFT if run.original.noisy else 1)

    def _allowance(self, run: BlockRun) -> float:
        return (
            min(PASSES_SHARE * run.remaining, PASSES_COSTS * self._usual_cost(run))
            if run.original.noisy
            else run.remaining
        )

    @staticmethod
    def _prices(run: BlockRun, passes: Passes) -> tuple[float, float]:
        """Of a call of F and of H, in evaluations."""
        return passes.samples[0] / (run.plan.batch_size if run.original.inner.noisy else 1), passes.samples[1]

    def _run(self, run: BlockRun, solver: Polish | MatrixFree) -> Finding:
        """Nothing is charged until the attempt is over, so that one which is halted can be repeated."""
        self.unfinished = solver
        found, self.unfinished, self.began = solver.run(), None, run.iteration
        self._charge(run, solver)
        self.spent += run.iteration - self.began
        return found

    def _charge(self, run: BlockRun, solver: Polish | MatrixFree) -> None:
        passes = passes_of(run.original)
        assert passes is not None
        inner, outer = self._prices(run, passes)
        run.charge(solver.inner.calls * inner * run.plan.batch_size, solver.outer.calls * outer)

    def _is_last_call(self, run: BlockRun) -> bool:
        reserve, budget = LAST_CALL_COSTS * usual_cost(len(run.x)), run.plan.iterations
        return run.remaining <= reserve <= LAST_CALL_SHARE * budget and self.due < budget

    def attempt(self, run: BlockRun, x: Array, least_scale: float = 0.0) -> bool:
        """Set `finding` if the models can end the run, and return whether they found x to be wrong.

        `least_scale` is what an error is held against if the solution is zero.
        """
        tolerance, passes, last_call = run.plan.request.tolerance, passes_of(run.original), self._is_last_call(run)
        assert passes is not None
        inner, outer = (int(self._allowance(run) / price) for price in self._prices(run, passes))
        is_first_on_passes = run.original.noisy and not self.spent
        second_start = passes.problem.start if is_first_on_passes else None
        found = self._run(run, Polish(passes.problem, x, (inner, outer), tolerance, second_start))
        self.due = run.plan.iterations if last_call else POLISH_BACKOFF * run.iteration
        if not found.status:
            self.objection = found.reason
            if run.remaining <= 0 and self.began == 1:  # Unconfirmed, but better than the start.
                self.finding = found
            return False
        if self.is_enabled:
            self.rounds += found.rounds
        elif found.status != "no_solution":
            distance = relative_distance(found.x, x, norm(found.x) or least_scale)
            if found.status != "converged" or distance > tolerance:
                self.objection = messages.OBJECTIONS["model"].format(distance)
                return True
            found.x, found.evidence["change"] = x, distance
        self.finding = found
        return False

    def give_up(self, run: BlockRun, stepped: bool) -> None:
        """Take what an attempt had reached when the time ran out, if that is likely to beat the steps."""
        if self.unfinished is not None:
            self._charge(run, self.unfinished)
            if self.is_enabled and (self.unfinished.finding.rounds or not stepped):
                self.finding = self.unfinished.finding
