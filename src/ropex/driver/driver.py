"""The one driver: it owns the budget, the threads and the checkpoints, for every method."""

import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.checks import check_operators, with_usable_start
from ropex.driver.divergence import EARLY, divergence, early_reach
from ropex.driver.measures import EFFORTS, Measures
from ropex.driver.method import Method, Plan, Request, Run, Unstarted
from ropex.driver.preparation import groups_of, refuse_if_unfit, require_memory
from ropex.driver.report import Ending, solution_of
from ropex.driver.solution import Solution, Status
from ropex.driver.trace import Trace, checkpoint_iterations
from ropex.driver.truth import Truth
from ropex.errors import choice, number, whole
from ropex.native.kernel import compiling_seconds
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.runtime.cores import available_cores
from ropex.runtime.signals import deferred_signals

# Compiled code cannot be interrupted, so it gets this much time at once.
SLICE_SECONDS = 0.1
# How long past its time limit a solve may take to judge its answer, and again to measure it.
LAST_MEASURE_SECONDS = 0.5
MOVED_FROZEN = "The checkpoint had moved the frozen parameters too. The run kept its trace, and began anew."


def _point_in(state: dict[str, Any]) -> Any:
    """Earlier releases saved the state of `adaptive` within that of `auto`."""
    return (state.get("helper") or state).get("x")


class Driver:
    """A solve in progress. `snapshot` is what a checkpoint file holds, and `saved` continues from one."""

    def __init__(
        self,
        problem: Problem,
        method: Method,
        request: Request,
        *,
        replications: int = 1,
        seed: int = 0,
        threads: int | None = None,
        checkpoints: int = 100,
        gaps: str = "auto",
        time_limit: float | None = None,
        saved: dict[str, Any] | None = None,
        first_replication: int = 0,
    ) -> None:
        self.problem, self._method, self._effort = problem, method, choice("gaps", gaps, EFFORTS)
        self._time_limit = math.inf if time_limit is None else number("time_limit", time_limit, above=0)
        self._deadline, self._timed_out = time.monotonic() + self._time_limit, False
        self.replications = whole("replications", replications)
        seed, checkpoints = (
            whole("seed", seed, least=0, most=2**64),
            whole("checkpoints", checkpoints, most=10**5),
        )
        threads = available_cores() if threads is None else whole("threads", threads)
        refuse_if_unfit(method, problem)
        self.is_random = problem.noisy or method.randomised  # whether the seed and the replication matter
        self._warnings = [] if problem.objection is None else [str(problem.objection)]
        self._measures: Measures | None = None
        self.plan, self._runs = Plan(request, 1), list[Run]()
        # Only a run that has started can resume, or make a network's tables.
        may_halt = saved is None and not problem.is_implicit
        with self._haltable([]), clock.stopping_when(lambda: may_halt and clock.is_overdue()):
            self.plan = method.plan(problem, request)
            # Without randomness all replications are the same, so one stands for them.
            distinct = self.replications if self.is_random else 1
            require_memory(problem, self.plan, distinct, self.replications, checkpoints)
            if request.check:
                self.problem = with_usable_start(problem)
                self._warnings = check_operators(self.problem)
            groups, spare = groups_of(problem, method, distinct, threads, len(saved["runs"]) if saved else None)
            workspaces = (Workspace(seed, [first_replication + one for one in group], spare) for group in groups)
            self._runs = [method.start(self.problem, self.plan, workspace) for workspace in workspaces]
        if not self._runs:
            self._runs = [Unstarted(problem, self.plan, Workspace(seed))]
        self._marks = checkpoint_iterations(self.plan.iterations, checkpoints)
        self._is_compiled = problem.compiled and not method.interpreted
        self._threads = min(threads, len(self._runs)) if self._is_compiled else 1
        self._stride = 1
        self._seconds = 0.0
        self._before: Array | None = None  # the answers one step before the next checkpoint
        # How far the first steps went, once they are taken. A method with a stopping test judges itself.
        self._reach = 0.0 if self._runs[0].has_stopping_test else None
        self._consistent = True
        self._measured: tuple[Array, Array] | None = None  # the answers and last iterates of the trace's last row
        self.trace = Trace()
        if problem.is_implicit:  # A network's solver measures itself.
            self.trace.start = {name: np.array([value]) for name, value in self._runs[0].measures().items()}
        if saved:
            self._seconds, self._before = saved["seconds"], saved["before"]
            self._reach = saved.get("reach", 0.0)
            self.trace.restore(saved["trace"])
            if (past := saved["trace"]["iterations"]) != self._marks[: len(past)]:  # Its release planned another K.
                last = max(self.plan.iterations, past[-1], *(run.get("iteration", 1) for run in saved["runs"].values()))
                self._marks = [*past, *(mark for mark in sorted({*self._marks, last}) if mark > past[-1])]
                self._before = None
            if problem.former_size in np.shape(_point_in(saved["runs"]["0"])):
                self._before, self._warnings = None, [*self._warnings, MOVED_FROZEN]
                return
            for index, run in enumerate(self._runs):
                run.restore(saved["runs"][str(index)])

    @property
    def iteration(self) -> int:
        """How far the slowest unfinished replication has come."""
        running = [run.iteration for run in self._runs if not run.finished]
        return min(running) if running else max(run.iteration for run in self._runs)

    @property
    def progress(self) -> str:
        return self._runs[0].progress()

    def solve(self, observe: Callable[["Driver"], None] = lambda driver: None) -> Solution:
        """Run to the end, and call `observe` several times a second."""
        with ThreadPoolExecutor(self._threads) as pool, self._repeatable_sums():
            while not self._done():
                mark = self._marks[len(self.trace)]
                target = mark - 1 if self._before is None else mark
                if self._is_late():
                    self._stop_for_time()
                    break
                if self._reach is None and not self._behind(EARLY):
                    self._reach = early_reach(self._answers(), self._last(), self.problem.start)
                if self._behind(target):
                    self._advance(pool, min(target, EARLY) if self._reach is None else target)
                elif self._before is None:
                    self._before = self._answers() if self._runs[0].averages else np.zeros(0)
                else:
                    with deferred_signals() as caught, self._haltable(caught):
                        self._measure(mark, self._before)
                observe(self)
        return self._solution()

    def _repeatable_sums(self) -> contextlib.AbstractContextManager[object]:
        """BLAS rounds differently on more threads, and noise would carry a last bit into every digit."""
        if not (self.problem.noisy and self._method.adaptive):
            return contextlib.nullcontext()
        from threadpoolctl import threadpool_limits

        return threadpool_limits(1, "blas")

    def cut_short(self, measure: bool = True) -> Solution:
        """The best answer so far, after `solve` was interrupted. The run cannot go on from here."""
        self._consistent = False
        if not measure:
            self._measures = Measures(self.problem, "none")
        self._stop_for_time()
        return self._solution(interrupted=True)

    def has_diverged(self) -> bool:
        """After a `NumericalError`: whether the steps ran away. Otherwise an operator failed at a fair point."""
        with np.errstate(all="ignore"):
            answers = np.where(np.isnan(answers := self._answers()), self.problem.start, answers)
        seen = [(answers, answers), *filter(None, [self._measured])]
        return not self._runs[0].has_stopping_test and any(
            divergence(self.problem, *points, self.iteration, self._reach or 0.0) for points in seen
        )

    def _haltable(self, caught: list[int]) -> contextlib.AbstractContextManager[None]:
        """A long computation in the block is given up on a signal, or when the time is up."""
        return clock.haltable(lambda: bool(caught) or self._is_late())

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def _stop_for_time(self) -> None:
        """The trace still gets its last row, but no program is solved for it that would take long."""
        self._timed_out |= bool(self._behind(2**62))
        self._deadline = time.monotonic() + LAST_MEASURE_SECONDS
        for run in self._behind(2**62):
            with self._haltable([]):
                run.give_up()
        if len(self.trace) and self.trace.entries[-1][0] >= self.iteration:
            self.trace.entries.pop()
        self._deadline = time.monotonic() + LAST_MEASURE_SECONDS
        count = len(self.trace)
        with self._haltable([]):
            self._measure(self.iteration, None)
        if len(self.trace) == count:
            self._measures = Measures(self.problem, "none")
            self._measure(self.iteration, None)

    def snapshot(self) -> dict[str, Any] | None:
        """The state as nested dicts of arrays and plain values, or None if the run cannot go on from it."""
        if not self._consistent or not self._runs[0].can_resume:
            return None
        runs = {str(index): run.snapshot() for index, run in enumerate(self._runs)}
        return {
            "seconds": self._seconds,
            "before": self._before,
            "reach": self._reach,
            "trace": self.trace.snapshot(),
            "runs": runs,
        }

    def _behind(self, target: int) -> list[Run]:
        return [run for run in self._runs if not run.finished and run.iteration < target]

    def _done(self) -> bool:
        if len(self.trace) == len(self._marks):
            return True
        return len(self.trace) > 0 and self.trace.entries[-1][0] >= self.iteration and not self._behind(2**62)

    def _advance(self, pool: ThreadPoolExecutor, target: int) -> None:
        runs = self._behind(target)
        steps = min(self._stride, target - min(run.iteration for run in runs))

        def work(share: list[Run]) -> None:
            with self._haltable(caught):
                for run in share:
                    try:
                        run.advance_within_budget(min(run.iteration + self._stride, target))
                    except clock.Halt:
                        run.workspace.derailed |= clock.is_overdue()
                        raise

        with deferred_signals() as caught:
            self._consistent = False
            started, compiling = time.perf_counter(), compiling_seconds()
            # Waking a thread costs more than a very short slice does.
            shares = self._threads if 500 * steps >= self._stride else 1
            others = [pool.submit(work, runs[i::shares]) for i in range(1, shares)]
            work(runs[::shares])
            for other in others:
                other.result()
            elapsed = time.perf_counter() - started
            self._seconds += max(elapsed - (compiling_seconds() - compiling), 0.0)
            self._consistent = not any(run.workspace.derailed for run in runs)
            if not self._consistent:
                self._deadline, self._timed_out = -math.inf, True
        self._stride = max(1, min(8 * self._stride, int(steps * SLICE_SECONDS / max(elapsed, 1e-6))))

    def _answers(self) -> Array:
        return np.concatenate([run.answers() for run in self._runs])

    def _last(self) -> Array:
        return np.concatenate([run.last() for run in self._runs])

    def _measure(self, mark: int, before: Array | None) -> None:
        answers, last = self._answers(), self._last()
        for run in self._runs:
            if self._consistent and not np.isfinite(run.x).all():
                raise run.failure()
        self._measured = answers, last
        counts = [len(run.workspace.replications) for run in self._runs]
        calls = np.repeat(np.array([run.calls() for run in self._runs], dtype=np.float64), counts, axis=0)
        values = {"oracle_calls_inner": calls[:, 0], "oracle_calls_outer": calls[:, 1]}
        first = self._runs[0]
        values |= self._with_start_measured()(answers, last)
        if first.averages and before is not None:
            with np.errstate(all="ignore"):
                values["average_change"] = np.linalg.norm(answers - before, axis=1)
        own = [run.measures() for run in self._runs]
        values |= {name: np.repeat([one[name] for one in own], counts) for name in own[0]}
        with deferred_signals():
            self.trace.entries.append((mark if self._behind(2**62) else self.iteration, self._seconds, values))
            self._before = None

    def _with_start_measured(self) -> Measures:
        """They are set up late, since a run that has solved the problem spares them doing so."""
        first = self._runs[0]
        if self._measures is None:
            known = None if first.selection is None else Truth(first.selection.inner, first.selection)
            known = known or (Truth() if first.solves_itself else None)
            verdict = first.verdict() if first.finished else None
            effort = "none" if verdict and verdict.status is Status.NO_SOLUTION else self._effort
            self._measures = Measures(self.problem, effort, known)
        if self.trace.start is None:
            self.trace.start = self._measures.at_start()
        return self._measures

    def _solution(self, interrupted: bool = False) -> Solution:
        cut_short = ""
        if self._timed_out:
            where = f"at iteration {self.iteration:,}{self._runs[0].where_stopped()}"
            cut_short = f"The time limit of {self._time_limit:g} s ran out {where}. Raise it."
            cut_short = f"It was interrupted {where}." if interrupted else cut_short
        answers, last, first = self._answers(), self._last(), self._runs[0]
        diverged = (
            ""
            if first.has_stopping_test
            else divergence(self.problem, answers, last, self.iteration, self._reach or 0.0)
        )
        measures = self._with_start_measured()
        name = first.method or self._method.name or type(self._method).__name__
        facts = self.iteration, self._seconds, cut_short, diverged, self._warnings, name, self._is_compiled
        ending = Ending(answers, last, *facts)
        return solution_of(self.problem, self._runs, self.replications, self.trace, measures, ending)
