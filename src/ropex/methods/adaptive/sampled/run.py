"""Iterative regularisation in restarted cycles, for sampling noise. Each lowers η to zero, and ends with an answer."""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ropex.driver.oracles import coverage, evaluations
from ropex.methods.adaptive.blocks import COMPLETE, NOT_FINITE, TAKEN_IN
from ropex.methods.adaptive.sampled import null_space
from ropex.methods.adaptive.sampled.cycles import GROWTH, SHORTEST, Cycles
from ropex.methods.adaptive.sampled.momentum import accelerated_steps
from ropex.methods.adaptive.sampled.planning import Cycle, plan_cycle, pushed
from ropex.methods.adaptive.sampled.preconditioners import ENERGY, LEAKED, Preconditioner, bind_zero
from ropex.methods.adaptive.sampled.residual import check_residual, hotelling_test
from ropex.methods.adaptive.sampled.sampler import Sampler
from ropex.methods.adaptive.sampled.slopes import SPAN_COST
from ropex.methods.adaptive.steps import MOST_OVERFLOWS, Steps
from ropex.methods.routing.facts import Regime
from ropex.methods.routing.solver import Task
from ropex.native.kernel import Call
from ropex.native.random import bit_generator
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import NO_GAP, TOO_SHORT, Attempt, Claim

# After a blow-up: the factors on γ and on the momentum, while there is momentum and after that.
WITH_MOMENTUM, WITHOUT_MOMENTUM = (0.7, 0.25), (0.5, 1.0)
# In the null-space method a scatter of this share of the tolerance makes a candidate, whatever the last move was.
SETTLED = 0.01
# An answer that ends this many tolerances from where it was before a push has not come back.
NOT_BACK = 10.0
# The null-space method has this share of the budget to itself.
HEAD_START = 0.1


class SampledRun(Steps):
    """Without noise, it takes the rounding of single precision for noise."""

    saved = (*Steps.saved, "z", "meter", "residual_before", "cycles", "cycle", "claim", "has_shown")
    cycle: Cycle | None = None
    claim = Claim.UNFINISHED
    has_shown = False  # whether it has paused with the last cycle's answer
    residual_before = math.inf  # of the cycle before this one

    def __init__(self, task: Task) -> None:
        super().__init__(task, in_units=False)
        found, problem = self.found, self.problem
        assert found.estimates is not None
        found.is_served = True
        self.precision, self._polishes = found.estimates.precision, task.facts.polishes
        units, start = (
            np.ones(len(self.x)) if found.units is None else found.units,
            problem.start if found.start is None else found.start,
        )
        self.sampler = Sampler(problem, self.plan, self.workspace, units, task.facts.wholes)
        self.cycles = Cycles(start, start.copy())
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
        if self.cycle is None and not self.finished and self._is_outdone:
            self.found.regime, self.found.start, self.found.is_served = Regime.LASTING, self.cycles.answer, False
            self.claim, self.finished = Claim.HANDED_OVER, True
        if self.cycle is None and not self.finished:
            if self.claim is Claim.SOLVED or (not self.has_shown and self._would_take_help()):
                return self.pause()
            with self.repeating_if_halted():
                self._prepare()
            self.has_shown = False
        if self.cycle is not None:
            self._begin_block(self.cycle)

    @property
    def _is_outdone(self) -> bool:
        """Noise reaches the inner solutions if X's boundary reflects it, or if it fills every direction."""
        cycles, facts = self.cycles, self.facts
        is_reflected = cycles.has_lasted and cycles.tuning.lasting and cycles.met_boundary
        if not (is_reflected or cycles.barred == "noise") or self.claim is Claim.SOLVED:
            return False
        facts.iteration = self.iteration
        return self.found.regime is not Regime.SINGLE and not any(self.sampler.tables) and facts.may_model

    def _would_take_help(self) -> bool:
        """Not while it verifies a candidate, or while the null-space method may well converge."""
        cycles, tuning = self.cycles, self.cycles.tuning
        if not cycles.moves or self._verifies:
            return False
        if not (self._polishes and null_space.may_use_null_space(self.sampler, cycles)):
            return True
        is_busy = tuning.null_space is None or (tuning.on_passes and not tuning.solves)
        return not is_busy and self.iteration >= HEAD_START * self.plan.iterations

    def resume(self, is_refuted: bool) -> None:
        self.is_paused, self.has_shown, self.claim = False, True, Claim.UNFINISHED

    @property
    def _verifies(self) -> bool:
        return self._has_candidate() and not self._wait

    def _prepare(self) -> None:
        if self.remaining <= SPAN_COST:
            self.finished = True
            return
        seed = bit_generator(self.workspace.seed, self.workspace.replications[0], purpose=2 + self.iteration)
        with self._undone_if_halted(), self._charged():
            self._begin_cycle(self._verifies, np.random.Generator(seed))

    def _begin_cycle(self, verifies: bool, random: np.random.Generator) -> None:
        cycles, sampler, tolerance = self.cycles, self.sampler, self.plan.request.tolerance
        if self._polishes and null_space.may_use_null_space(sampler, cycles):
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
        if (error := self._error) is None or cycles.after_verification or (tuning.on_passes and not tuning.solves):
            return False
        is_settled = tuning.null_space is not None and cycles.scatter < SETTLED * tolerance * norm(cycles.answer)
        return error < tolerance or is_settled

    @property
    def _wait(self) -> float:
        """The evaluations that must still pass before a candidate may be verified, since a row may not have come up."""
        levels = zip((self.problem.inner, self.problem.outer), self.sampler.tables, strict=True)
        samplers = (level for level, table in levels if level.noisy and not table)
        return max(coverage(samplers, self.plan) - self.iteration, 0.0)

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
            cycle.anchor, self.overflows = self.x.copy(), 0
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
        self.overflows += 1
        is_finite = self.meter[ENERGY] < math.inf and np.isfinite(self.outer_value).all()
        if self.overflows > MOST_OVERFLOWS and not is_finite:
            self.iteration -= cycle.cost
            raise self.failure()
        schedule, tuning = cycle.schedule, self.cycles.tuning
        step, momentum = WITH_MOMENTUM if schedule.gain > 2 * schedule.step_size else WITHOUT_MOMENTUM
        tuning.step_factors = [tuning.step_factors[0] * step, tuning.step_factors[1] * momentum]
        schedule.shorten(step, momentum)
        if self.overflows > 1 and not tuning.on_passes:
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
            self.claim = Claim.SOLVED
        elif cycles.is_rounding(self.precision, self.plan.request.tolerance):
            self.claim, self.finished = Claim.STALLED, True

    def _is_confirmed(self, candidate: Array, cycle: Cycle) -> bool:
        """The iterate has come back, and F's residual is explained. Otherwise η or a frozen step may hide a slope."""
        tuning, x, tolerance = self.cycles.tuning, self.cycles.answer, self.plan.request.tolerance
        self.cycles.is_frozen = norm(x - candidate) > NOT_BACK * tolerance * norm(x) or not cycle.is_pushed
        if norm(x - candidate) > tolerance * norm(x) or (tuning.on_passes and not tuning.solves):
            return False
        with self._charged():
            if tuning.null_space is None:
                residual = check_residual(self.sampler, x, self.precision)
            else:
                residual = hotelling_test(self.sampler, tuning.null_space, x, tolerance, tuning.length // GROWTH)
        self.cycles.hidden_error = residual.hidden_error
        return residual.is_explained and cycle.is_pushed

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

    def give_up(self) -> None:
        self.sampler.tally += self._given_up
        self.iteration += evaluations(self.plan, *self._given_up)

    def calls(self) -> tuple[float, float]:
        return self.sampler.tally[0], self.sampler.tally[1]

    @property
    def _relative_error(self) -> float | None:
        error = self.cycles.error
        return error and error / (norm(self.cycles.answer) or error)

    @property
    def _error(self) -> float | None:
        cycles, error = self.cycles, self._relative_error
        if error is None or not self._has_gap:
            return None
        # A verification starts afresh, so its move is no step of a shrinking series. It is how far two solves differ.
        apart = cycles.moves[-1] / (norm(cycles.answer) or math.inf) if cycles.after_verification else 0.0
        return max(error, apart, self.precision)

    @property
    def _has_gap(self) -> bool:
        return (metric := self.cycles.tuning.null_space) is None or metric.has_gap

    def attempt(self) -> Attempt:
        cycles, needed, metric = self.cycles, self.facts.wholes.needed, self.cycles.tuning.null_space
        return Attempt(
            cycles.best,
            self.claim,
            self._shortfall(),
            {"change": cycles.moves[-1] / (norm(cycles.answer) or 1.0)} if cycles.moves else {},
            None if (doubt := self._doubt()) else self._error,
            doubt,
            f" to over {needed:,}, for full passes over the table" if needed else ", or the tolerance",
            precision=self.precision,
            is_noisy=self.found.regime is not Regime.SINGLE and not self.problem.noisy,
            leads=self.leads(
                angle=0.0 if metric is None else metric.angle if self.claim is Claim.SOLVED else metric.most_angle
            ),
        )

    def _doubt(self) -> str:
        """Why the moves of the answer say nothing of its error, if that is so."""
        if self._error is None:
            return TOO_SHORT if self._has_gap else NO_GAP
        if self._wait and (self.problem.inner.coverage or self.problem.outer.coverage):
            return "some rows may not have come up yet"
        if self.cycles.is_drifting and self._error > self.plan.request.tolerance:
            return "the answer's last moves did not shrink"
        return "the answer did not come back when it was pushed" * self.cycles.is_frozen

    def _shortfall(self) -> str:
        if self.claim is Claim.HANDED_OVER:
            return f"it found {Regime.LASTING}"
        if self.claim is not Claim.UNFINISHED:
            return "rounding moves the answer by more than the tolerance" * (self.claim is Claim.STALLED)
        if (self._error or math.inf) > self.plan.request.tolerance:
            return "the answer is not yet within the tolerance"
        if self._wait:
            return "the answer seems right, but a rare row that would change it may not have come up yet"
        return "the answer seems right, but no second solve has confirmed it"

    def details(self) -> dict[str, Any]:
        cycles, metric = self.cycles, self.cycles.tuning.null_space
        return {
            "regime": "smooth" if self.found.regime is Regime.SINGLE else "rough",
            "step_size": cycles.tuning.step_size,
            "stages": len(cycles.moves),
            "rank": metric and metric.dimension(0),
            "preconditioner": cycles.preconditioner,
        }

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"tally": self.sampler.tally}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.sampler.tally[:], self._maps = snapshot["tally"], None
        if self.cycle is not None:
            self._link(self.cycle)
