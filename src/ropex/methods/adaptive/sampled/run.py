"""Iterative regularisation in restarted cycles, for sampling noise. Each lowers η to zero, and ends with an answer."""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.method import Plan
from ropex.methods.adaptive import messages, storage
from ropex.methods.adaptive.blocks import COMPLETE, NOT_FINITE, TAKEN_IN
from ropex.methods.adaptive.passes import patience, samples_in_a_pass, table_of
from ropex.methods.adaptive.polished_run import MOST_OVERFLOWS, PolishedRun
from ropex.methods.adaptive.sampled import null_space
from ropex.methods.adaptive.sampled.cycles import GROWTH, SHORTEST, Cycles
from ropex.methods.adaptive.sampled.momentum import accelerated_steps
from ropex.methods.adaptive.sampled.planning import Cycle, plan_cycle, pushed
from ropex.methods.adaptive.sampled.preconditioners import ENERGY, LEAKED, Preconditioner, bind_zero
from ropex.methods.adaptive.sampled.rest import check_rest, check_rest_in_range
from ropex.methods.adaptive.sampled.sampler import LEAST_PASSES, Sampler
from ropex.methods.adaptive.sampled.slopes import SPAN_COST
from ropex.native.kernel import Call
from ropex.native.random import bit_generator
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS

# After a blow-up: the factors on γ and on the momentum, while there is momentum and after that.
WITH_MOMENTUM, WITHOUT_MOMENTUM = (0.7, 0.25), (0.5, 1.0)
# In the null-space method a scatter of this share of the tolerance makes a candidate, whatever the last move was.
SETTLED = 0.01


class SampledRun(PolishedRun):
    saved = (*PolishedRun.saved, "z", "meter", "blow_ups", "precision", "residual_before")
    regime = "rough"
    cycle: Cycle | None = None
    blow_ups = 0  # blocks in a row
    precision = EPS  # of the type in which the operators compute
    residual_before = math.inf  # of the cycle before this one

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, units: Array, takes_passes: bool) -> None:
        workspace.remembered.clear()  # That was of the run which this one takes over from.
        super().__init__(problem, plan, workspace)
        self.polish.takes_passes = takes_passes
        self.sampler = Sampler(problem, plan, workspace, units, takes_passes)
        self.cycles = Cycles(problem.start, problem.start)
        self.z, self.meter = self.vector(), np.zeros(3)
        self._maps: tuple[Call, Call] | None = None  # F and H in the metric, for the cycle under way
        self._given_up = np.zeros(2)  # the samples of work that was cut short

    @property
    def metric(self) -> Preconditioner:
        return self.cycles.tuning.null_space or self.sampler.diagonal

    def decide(self, ending: float) -> None:
        if self.cycle is not None and ending != TAKEN_IN:
            self._take_in(self.cycle, ending)
        if self.cycle is not None and self.cycle.is_over:
            with self.repeating_if_halted(), self._undone_if_halted():
                self._close(self.cycle)
        if self.cycle is None and not self.finished:
            with self.repeating_if_halted():
                self._prepare()
        if self.cycle is not None:
            self._begin_block(self.cycle)

    def _prepare(self) -> None:
        """Attempt the polish, or else set up the next cycle. Either may end the run."""
        cycles, sampler, verifies = self.cycles, self.sampler, self._has_candidate() and not self._wait
        can_wait, tuning = self.polish.is_enabled and null_space.may_use_null_space(sampler, cycles), cycles.tuning
        is_busy = can_wait and (tuning.null_space is None or (tuning.on_passes and not tuning.solves))
        if cycles.moves and not (verifies or is_busy) and self.polish.is_due_on_passes(self, can_wait):
            self.try_polish(cycles.answer)
        if self.finished or self.remaining <= SPAN_COST:
            self.finished = True
            return
        seed = bit_generator(self.workspace.seed, self.workspace.replications[0], purpose=2 + self.iteration)
        with self._undone_if_halted(), self._charged():
            self._begin_cycle(verifies, np.random.Generator(seed))

    def _begin_cycle(self, verifies: bool, random: np.random.Generator) -> None:
        cycles, sampler, tolerance = self.cycles, self.sampler, self.plan.request.tolerance
        if self.polish.is_enabled and null_space.may_use_null_space(sampler, cycles):
            null_space.precondition(sampler, cycles, random)
        tuning, metric = cycles.tuning, self.metric
        tuning.radii, self.residual_before = tuning.radii or sampler.radii(metric, cycles.answer), tuning.residual
        # The null-space method would leave x anywhere on a flat side of F, so it is pushed without a candidate too.
        checks_range = tuning.null_space is not None and (not tuning.on_passes or tuning.solves == 1)
        levels = [0] * (verifies or checks_range) + [1] * (verifies and tuning.null_space is not None)
        error = tolerance if verifies else max(self._relative_error or 1.0, tolerance)
        start = sampler.project(pushed(metric, cycles.answer, levels, error, verifies, random), metric)
        if tuning.on_passes and (levels or not tuning.solves):
            if (solved := null_space.solve_on_passes(sampler, cycles, start, tolerance)) is None:
                return
            start = solved
        # While a candidate waits, the last cycle must not take the budget for its verification.
        longest = math.ceil(self._wait) + 2 * SHORTEST if self._wait and self._has_candidate() else self.remaining
        self.cycle, self._maps = plan_cycle(sampler, cycles, start, verifies, longest, random), None
        self.x[:] = self.z[:] = start
        self.finished = self.cycle is None

    def _has_candidate(self) -> bool:
        cycles, tuning, tolerance = self.cycles, self.cycles.tuning, self.plan.request.tolerance
        if (
            (error := self.error_of_cycles) is None
            or cycles.after_verification
            or (tuning.on_passes and not tuning.solves)
        ):
            return False
        is_settled = tuning.null_space is not None and cycles.scatter < SETTLED * tolerance * norm(cycles.answer)
        return error < tolerance or is_settled

    @property
    def _wait(self) -> float:
        """The evaluations that must still pass before a candidate may be verified."""
        return max(patience(self.original, self.plan, self.sampler.tables) - self.iteration, 0.0)

    def _begin_block(self, cycle: Cycle) -> None:
        """The rest of a segment."""
        steps = cycle.segment_steps - cycle.taken % cycle.segment_steps
        self.control[:], self.total[:], self.weight[0] = COMPLETE, 0.0, 0.0
        self.meter[:] = 0.0, cycle.most_energy * cycle.segment_steps, 0.0
        self.block_end = self.iteration + steps * cycle.cost
        self._link(cycle)

    def _link(self, cycle: Cycle) -> None:
        if self._maps is None:
            inner, outer = (self.sampler.bind(level, cycle.count, cycle.snapshots[level]) for level in (0, 1))
            inner, outer = self.metric.bind(inner, outer, self.meter)
            self._maps = bind_zero() if self.cycles.tuning.on_passes else inner, outer
        vectors = *self.common[3:], self.x_old, self.z, self.previous, self.control
        numbers = np.array(dataclasses.astuple(cycle.schedule), float), cycle.taken, cycle.cost
        self.loop = accelerated_steps.bind_loop(*self._maps, self.sampler.projection(self.metric), *vectors, *numbers)

    def _take_in(self, cycle: Cycle, ending: float) -> None:
        cycles, steps = self.cycles, int(self.weight[0])
        cycle.taken += steps + (ending == NOT_FINITE)
        cycle.contacts += not self.sampler.is_inside(self.x if ending == COMPLETE else self.x_old)
        cycles.met_boundary = cycle.contacts > cycle.planned // 4
        if cycles.tuning.null_space is not None and (self.meter[LEAKED] or cycles.met_boundary):
            self._abandon_cycle()
            return
        if ending == NOT_FINITE:
            self._recover(cycle)
        else:
            cycle.anchor, self.blow_ups = self.x.copy(), 0
            cycle.segments.add(self.total / steps, cycle.anchor, float(self.meter[ENERGY]) / steps)
            cycles.update_best(cycle.segments, cycle.planned)
        if not cycle.is_over and cycle.taken % cycle.segment_steps == 0 and cycle.segments.means:
            with self._charged():
                for table, snapshot in zip(self.sampler.tables, cycle.snapshots, strict=True):
                    if table and snapshot:
                        table.move(snapshot, cycle.segments.means[-1])

    def _abandon_cycle(self) -> None:
        if self.meter[LEAKED]:
            null_space.widen_range(self.cycles, self.iteration)
        else:
            self.cycles.leave_null_space("boundary")
        self.x[:], self.cycle = self.cycles.answer, None

    def _recover(self, cycle: Cycle) -> None:
        """Go back with shorter steps: to where the segment began, and if that blows up too, to the last answer."""
        self.blow_ups += 1
        is_finite = self.meter[ENERGY] < math.inf and np.isfinite(self.outer_value).all()
        if self.blow_ups > MOST_OVERFLOWS and not is_finite:
            self.iteration -= cycle.cost
            raise self.failure()
        schedule, tuning = cycle.schedule, self.cycles.tuning
        step, momentum = WITH_MOMENTUM if schedule.gain > 2 * schedule.step_size else WITHOUT_MOMENTUM
        tuning.step_factors = [tuning.step_factors[0] * step, tuning.step_factors[1] * momentum]
        schedule.shorten(step, momentum)
        if self.blow_ups > 1 and not tuning.on_passes:
            cycle.anchor, cycle.is_pushed = self.cycles.answer, False
        self.x[:] = self.z[:] = cycle.anchor
        self.previous[:] = 0.0  # The last move may be NaN, which a weight of zero would not keep out of the next.

    def _close(self, cycle: Cycle) -> None:
        cycles, before, self.cycle = self.cycles, self.cycles.answer, None
        cycles.after_verification = cycle.verifies
        if len(cycle.segments.means) < 2:
            return
        cycles.close(cycle.segments, cycle.schedule.gain, is_reduced=cycle.snapshots[0] is not None)
        if cycles.tuning.null_space and (reason := cycles.objection(before, self.residual_before)):
            cycles.leave_null_space(reason)
        elif cycle.verifies and self._is_confirmed(before, cycle):
            self.end("converged")
        elif cycles.is_rounding(self.precision, self.plan.request.tolerance):
            self.end("stalled")

    def _is_confirmed(self, candidate: Array, cycle: Cycle) -> bool:
        """The iterate has come back, and F is at rest there. Otherwise η or a frozen step may be hiding a slope."""
        tuning, x, tolerance = self.cycles.tuning, self.cycles.answer, self.plan.request.tolerance
        if norm(x - candidate) > tolerance * norm(x) or (tuning.on_passes and not tuning.solves):
            return False
        with self._charged():
            if tuning.null_space is None:
                rest = check_rest(self.sampler, x, cycle.schedule.step_size / tuning.step_factors[0], self.precision)
            else:
                rest = check_rest_in_range(self.sampler, tuning.null_space, x, tolerance, tuning.length // GROWTH)
        self.cycles.hidden_error = rest.hidden_error
        return rest.is_reached and cycle.is_pushed

    @contextlib.contextmanager
    def _charged(self) -> Iterator[None]:
        self.sampler.open_account(self.remaining)
        yield
        self.iteration = self.plan.iterations - self.sampler.remaining

    @contextlib.contextmanager
    def _undone_if_halted(self) -> Iterator[None]:
        """So that a run that goes on draws the same samples again."""
        before = copy.deepcopy(self.snapshot())
        try:
            yield
        except clock.Halt:
            self._given_up = self.sampler.tally - before["tally"]
            self.restore(before)
            raise
        self._given_up = np.zeros(2)

    def charge(self, inner: float, outer: float) -> None:
        self.sampler.tally += inner, outer
        super().charge(inner, outer)

    def give_up(self) -> None:
        self.iteration, self.finished = max(self.iteration, self.reveal_at), True
        self.charge(*self._given_up)
        self.polish.give_up(self, stepped=True)

    def calls(self) -> tuple[float, float]:
        (inner, outer), done = self.sampler.tally.tolist(), self.iteration - 1
        return min(inner, done * self.plan.batch_size), min(outer, done)

    def answers(self) -> Array:
        return np.array([self.finding.x if self.finding else self.cycles.best])

    def last(self) -> Array:
        return self.answers() if self.finding else super().last()

    @property
    def _relative_error(self) -> float | None:
        error = self.cycles.error
        return error and error / (norm(self.cycles.answer) or error)

    def error_estimate(self) -> float | None:
        return self.finding.error if self.finding else self.error_of_cycles

    @property
    def error_of_cycles(self) -> float | None:
        metric, error = self.cycles.tuning.null_space, self._relative_error
        if error is None or (metric and not metric.has_gap):
            return None
        # A verification starts afresh, so its move is no step of a shrinking series. It is how far two solves differ.
        apart = (
            self.cycles.moves[-1] / (norm(self.cycles.answer) or math.inf) if self.cycles.after_verification else 0.0
        )
        return max(error, apart, self.precision)

    def why_no_estimate(self) -> str:
        metric, ill_posed = self.cycles.tuning.null_space, self.finding and self.finding.ill_posed
        return messages.NO_ESTIMATE["no gap" if ill_posed or (metric and not metric.has_gap) else "too short"]

    def explain(self) -> str:
        if self.finding:
            return self.explain_finding(self.finding)
        tables = (table_of(operator) for operator in (self.original.inner, self.original.outer))
        per_pass = max((math.ceil(samples_in_a_pass(table)) for table in tables if table), default=0)
        wanted = LEAST_PASSES * per_pass if self.polish.takes_passes and not any(self.sampler.tables) else 0
        return messages.explain_sampled(
            self.status, self.error_estimate(), self.plan.request.tolerance, self._wait > 0, wanted
        )

    def details(self) -> dict[str, Any]:
        cycles, metric = self.cycles, self.cycles.tuning.null_space
        change = {"change": cycles.moves[-1] / (norm(cycles.answer) or 1.0)} if cycles.moves else {}
        return {
            "regime": self.regime,
            "step_size": cycles.tuning.step_size,
            "eta": 0.0,
            "stages": len(cycles.moves),
            "polish_steps": self.polish.rounds,
            "evidence": self.finding.evidence if self.finding else change,
            "rank": metric and metric.dimension(0),
            "preconditioner": cycles.preconditioner,
        }

    def snapshot(self) -> dict[str, Any]:
        parts = {"cycles": self.cycles, "cycle": self.cycle, "polish": self.polish}
        own = {"tally": self.sampler.tally, "units": self.sampler.diagonal.units}
        return super().snapshot() | own | {name: storage.pack(part) for name, part in parts.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.cycles, self.cycle, self.polish = (storage.unpack(snapshot[key]) for key in ("cycles", "cycle", "polish"))
        self.sampler.tally[:], self._maps = snapshot["tally"], None
        if self.cycle is not None:
            self._link(self.cycle)
