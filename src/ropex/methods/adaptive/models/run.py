"""Stages of growing length. Each samples about the last answer, fits both operators, and solves the fits at η = 0."""

from typing import Any

import numpy as np

from ropex.core.sets.polyhedra import Polyhedron
from ropex.driver.oracles import coverage
from ropex.methods.adaptive.blocks import NOTHING, ORIGIN, TAKEN_IN
from ropex.methods.adaptive.models.feasible import FeasibleSet, shared_rows
from ropex.methods.adaptive.models.probes import Probes, least_stage, probe_count
from ropex.methods.adaptive.models.sampling import Design, sample_both
from ropex.methods.adaptive.models.stages import Answer, Stages
from ropex.methods.adaptive.models.surface import Surface
from ropex.methods.adaptive.steps import Steps
from ropex.methods.routing.facts import Regime
from ropex.methods.routing.solver import Task
from ropex.native.random import bit_generator
from ropex.polyhedral.solve import is_empty
from ropex.runtime import memory
from ropex.runtime.arrays import norm
from ropex.runtime.precision import FLAT_ROUNDINGS
from ropex.selection.attempt import Attempt, Claim

# Long sums of samples lose this share of their terms.
LEAST_PRECISION = 1e-12
STAGE_BYTES = 5000  # for the square of the size, while a stage is solved
CLEARANCE = 0.8  # the share of the way to the boundary that probes of a curved operator may go
LAST_HAND_OVER = 0.75  # of the budget
NEAR_NOISE = (
    "Some slopes of F are hardly above its noise, so there may be fainter ones. The answer takes those for flat, and "
    "lets H choose along them. If they are real, the solution may be far from it."
)


class Modelling(Steps):
    saved = (*Steps.saved, "stages", "tally", "claim", "reason")
    claim, reason = Claim.UNFINISHED, ""

    def __init__(self, task: Task) -> None:
        super().__init__(task, in_units=False)
        problem, estimates = self.problem, self.found.estimates
        assert estimates is not None
        polyhedron = problem.domain.outline()
        start = problem.start.copy() if self.found.start is None else self.found.start
        levels = list(zip((problem.inner, problem.outer), estimates.noise, strict=True))
        if (shared := shared_rows(problem)) and not is_empty(within := polyhedron.with_rows(*shared)):
            polyhedron, levels, self.project = within, levels[1:], Polyhedron.of(within).bind(self.workspace)
            start = self.nearest(start)
        units = np.ones(len(start)) if self.found.units is None else self.found.units
        self._feasible = FeasibleSet(polyhedron, start)
        self._probes = Probes(self.inside, start, self._feasible.widths, units, estimates.length)
        self._least = least_stage(self._feasible.dimension)
        self._precision = max(FLAT_ROUNDINGS * estimates.precision, LEAST_PRECISION)
        surfaces = [Surface(self._probes.natural_reach(start), level.noisy or noise > 0) for level, noise in levels]
        surfaces[0].is_affine = len(levels) == 2 and self.found.regime is Regime.AFFINE
        surfaces[0].is_steep = self.found.regime is Regime.STEEP
        self.stages = Stages(Answer(start), start, surfaces, self._least)
        self.tally, self._spare = np.zeros(2), np.zeros((2, len(start)))
        if not self._least:
            self.claim, self.reason = Claim.HANDED_OVER, "X is one point"

    def advance(self, stop: int) -> None:
        if self.stages.designs and not self.block_end:  # The stage is over, but its solve was halted.
            with np.errstate(all="ignore"):
                self.decide(TAKEN_IN)
        try:
            super().advance(stop)
        except OverflowError as error:  # Where NumPy returns infinity at a distant probe, `math` raises.
            if error is not self.workspace.error:
                raise
            self.workspace.error, self.block_end = None, 0

    def decide(self, ending: float) -> None:
        if self.stages.designs:
            self._end_stage()
        if self.claim is Claim.SOLVED:
            return self.pause()
        self.found.is_served = self.claim is not Claim.HANDED_OVER
        self.finished = not self.found.is_served or self.remaining < self._least
        if not self.finished:
            self._begin_stage()

    def _begin_stage(self) -> None:
        stages, size = self.stages, len(self.x)
        memory.require("replications", STAGE_BYTES * size**2, f"a stage of the models of {size} variables")
        seed = bit_generator(self.workspace.seed, self.workspace.replications[0], purpose=2 + self.iteration)
        length = stages.length if 2 * stages.length <= self.remaining else self.remaining
        random = np.random.Generator(seed)
        stages.designs = [self._design(surface, length, random) for surface in stages.surfaces]
        self.begin_block(length, 0.0, 0.0, NOTHING)
        self._link()

    def _design(self, surface: Surface, length: int, random: np.random.Generator) -> Design:
        stages, centre, count = self.stages, self.stages.answer.x, probe_count(self._feasible.dimension)
        lean = stages.drift if surface is not stages.surfaces[-1] and surface.is_noisy else None
        points = self._probes.about(centre, surface.reach, count, lean, random)
        if surface.is_curved:  # It may grow without bound at the boundary, as the entropy's gradient does.
            points = centre + CLEARANCE * (points - centre)
        samples = length if surface.is_noisy else self._least
        return Design.of(centre, points, np.minimum(surface.split, samples // (2 * count) - 1).tolist(), samples)

    def _link(self) -> None:
        inner, outer = [Design.of(self.x, self.x[None], (1, 1), 0), *self.stages.designs][-2:]
        bound = inner.bind(self.inner, self.workspace), outer.bind(self.outer, self.workspace)
        self.loop = sample_both.bind_loop(*bound, self.control, self._spare)

    def _end_stage(self) -> None:
        """It may be halted, and then changes nothing."""
        stages, was_within, count = self.stages.copy(), self._is_within, self.stages.count
        values = [0 * self.x, *(design.values.sum(axis=0) for design in stages.designs)]
        if not any(any(design.overflows) for design in stages.designs):
            stages.take_in(self._feasible, self._probes, self._precision)
            self.overflows = 0
        else:
            self.inner_value[:], self.outer_value[:] = values[-2:]
            self.count_overflow()
            stages.retreat(self._feasible)
        self.tally, self.stages, stages.designs = np.array(self.calls()), stages, []
        self.x[:] = stages.answer.x
        has_kink = any(surface.has_kink for surface in stages.surfaces)
        if has_kink and self.iteration <= LAST_HAND_OVER * self.plan.iterations:
            self.claim, self.reason = Claim.HANDED_OVER, "it found a kink"
        elif was_within and stages.count > count and self._is_within and not self._waits:
            self.claim = Claim.SOLVED

    @property
    def _error(self) -> float | None:
        error = self.stages.answer.error
        return error and error / (norm(self.stages.answer.x) or error)

    @property
    def _is_within(self) -> bool:
        error = self._error
        return error is not None and error <= self.plan.request.tolerance and self.stages.answer.is_clear

    @property
    def _waits(self) -> bool:
        """For a rare sample or a faint force that would change the answer, unless neither is possible."""
        levels = [level for level in (self.problem.inner, self.problem.outer) if level.noisy]
        is_added = self.found.regime in (Regime.ADDITIVE, Regime.AFFINE) and not self.stages.answer.is_selected
        samples = min((one.samples for one in self.stages.surfaces if one.is_noisy), default=np.inf)
        return not is_added and samples < coverage(levels, self.plan)

    def calls(self) -> tuple[float, float]:
        done = self.iteration - self.control[ORIGIN]
        inner, outer = [0.0, 0.0, *(min(done, design.count) for design in self.stages.designs)][-2:]
        return self.tally[0] + inner * self.plan.batch_size, self.tally[1] + outer

    def resume(self, is_refuted: bool) -> None:
        self.is_paused, self.claim = False, Claim.UNFINISHED

    def attempt(self) -> Attempt:
        answer, estimates = self.stages.answer, self.found.estimates
        assert estimates is not None
        if self.claim is Claim.HANDED_OVER:
            return Attempt(answer.x, self.claim, self.reason)
        shortfall = "the answer is not yet within the tolerance"
        if self._is_within:
            shortfall = "the answer seems right, but more samples must confirm it"
        return Attempt(
            answer.x,
            self.claim,
            shortfall * (self.claim is Claim.UNFINISHED),
            error=self._error,
            doubt=answer.doubt,
            advice=", or the tolerance. Under noise that lasts, half the error takes four times the samples",
            precision=estimates.precision,
            is_noisy=not self.problem.noisy,
            standard_error=answer.standard_error,
            leads=self.leads(),
        )

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return (NEAR_NOISE,) * (self.stages.answer.hidden_error > 0)

    def details(self) -> dict[str, Any]:
        answer = self.stages.answer
        return {"regime": "rough", "stages": self.stages.count, "rank": answer.rank, "flat_directions": answer.flat}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        if self.stages.designs:
            self._link()
