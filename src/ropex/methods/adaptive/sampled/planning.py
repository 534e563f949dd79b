"""The step-size rule of a cycle: from the slopes at its start to a schedule of γ, β and momentum within the budget."""

import math
from dataclasses import dataclass, field

import numpy as np

from ropex.methods.adaptive.blocks import AIM
from ropex.methods.adaptive.sampled.cycles import NOISY_CONTRACTION, Cycles, Segments
from ropex.methods.adaptive.sampled.momentum import Schedule
from ropex.methods.adaptive.sampled.preconditioners import NullSpace, Preconditioner
from ropex.methods.adaptive.sampled.sampler import Sampler
from ropex.methods.adaptive.sampled.slopes import SLOPES_COST, Slopes
from ropex.methods.adaptive.sampled.sources import Snapshot
from ropex.runtime.arrays import Array

SEGMENTS, LEAST_SEGMENTS = 16, 4
# γ times the smoothness, without momentum. The limit is 2.
STEP = 1.5
# Under sampling, Nesterov's momentum is stable up to about the batch size over the rank.
MOMENTUM = 1 / 16
# Noise that nothing damps may carry the iterate this many radii in a cycle.
NOISE_REACH = 1.5
# β_scale μ_H. A cycle shrinks an error along the inner solutions by about this power of its length. In the null-space
# method β causes no bias, and may be larger.
OUTER_POWER, UNBIASED_OUTER_POWER = 8.0, 200.0
# H's curvature is taken to be at least its size over this many radii, and its smoothness at most so many slopes.
LINEAR_REACH, MOST_ROTATION = 8.0, 10.0
# Probes can miss a steep direction, so a smoothness that was seen before keeps this share, and a radius the second.
FADING, SHRINKING = 0.5, 0.25
# A segment has blown up once the mean square of F is this many times that at the probes.
BLOW_UP = 100.0
# A step of the null-space method averages a sample for every so many entries of its matrices, to spread their cost.
ENTRIES_PER_SAMPLE = 200_000
# A push moves each direction about this many times the error. Unless it verifies, it stays within this share of x.
PUSH, GENTLE = 300.0, 0.1


@dataclass
class Cycle:
    """A cycle under way."""

    schedule: Schedule
    planned: int  # segments
    count: int  # the evaluations of a noisy operator that a step averages
    cost: int  # of a step
    snapshots: list[Snapshot | None]  # for the levels whose variance is reduced
    most_energy: float  # of a step
    verifies: bool  # whether it is to confirm the last answer
    anchor: Array  # where the segment began
    is_pushed: bool = True  # unless blow-ups have sent it back to the last answer
    taken: int = 0  # steps, before the block under way
    contacts: int = 0  # the blocks that ended on the boundary of X
    segments: Segments = field(default_factory=Segments)

    @property
    def segment_steps(self) -> int:
        return self.schedule.steps // self.planned

    @property
    def is_over(self) -> bool:
        return self.taken >= self.schedule.steps


def pushed(
    metric: Preconditioner, x: Array, levels: list[int], error: float, verifies: bool, random: np.random.Generator
) -> Array:
    """An iterate that nothing moves looks settled, but does not come back when it is pushed."""
    share, point = min(PUSH * len(x) ** 0.5 * error, 1.0 if verifies else GENTLE), x
    for level in levels:
        draws = random.standard_normal(metric.dimension(level))
        point = point + metric.step(level, share * metric.length(level, x) / len(draws) ** 0.5 * draws)
    return point


def plan_cycle(
    sampler: Sampler, cycles: Cycles, start: Array, verifies: bool, longest: int, random: np.random.Generator
) -> Cycle | None:
    """None if the budget has no room for one."""
    tuning, x = cycles.tuning, cycles.answer
    metric = tuning.null_space or sampler.diagonal
    levels = [1] if tuning.on_passes else [0, 1]
    count = 1
    if isinstance(metric, NullSpace) and any(sampler.sources[level].noisy for level in levels):
        count = math.ceil(metric.factor.size / ENTRIES_PER_SAMPLE)
    shortest = 2 * SLOPES_COST * count
    length = tuning.length = min(cycles.next_length(sampler.remaining, shortest, verifies), max(longest, shortest))
    # SVRG halves the steps, so for F it pays only against noise that lasts.
    tables = [sampler.tables[0] if cycles.has_lasted and not tuning.on_passes else None, sampler.tables[1]]
    per_pass = max((table.evaluations for table in tables if table), default=0)
    if length < 2 * (per_pass * (LEAST_SEGMENTS + 1) + shortest):
        tables, per_pass = [None, None], 0
    cost = count * (2 if per_pass else 1)
    length -= SLOPES_COST * cost
    planned = int(np.clip(length // (2 * per_pass + cost), LEAST_SEGMENTS, SEGMENTS))
    if (steps := (length // planned - per_pass) // cost * planned) <= 0:
        return None

    snapshots = [table.snapshot(x) if table else None for table in tables]
    radii = tuning.radii = [max(metric.length(level, x), SHRINKING * tuning.radii[level]) for level in (0, 1)]
    slopes = {
        level: sampler.slopes(level, sampler.bind(level, count, snapshots[level]), metric, x, radii[level], random)
        for level in levels
    }
    schedule = Schedule(steps, steps, *_outer_steps(slopes[1], radii[1], tuning.null_space))
    if not tuning.on_passes:
        _set_inner_steps(schedule, cycles, slopes[0], sampler.sources[0].noisy)
    if tuning.null_space is None and verifies:  # F's residual needs time to fall.
        schedule.annealed_at /= 2
    elif tuning.null_space is None and tuning.lasting and schedule.momentum:  # Only η keeps such noise from adding up.
        schedule.annealed_at *= 2
    # Under lasting noise a curved F, or batches in a fixed order, bias the mean in proportion to γ. So γ must keep
    # falling, and the moves then show that bias. The first cycle is too short to tell whether noise lasts.
    if tuning.lasting and len(cycles.moves) > 1 and not snapshots[0]:
        schedule.limit_step(NOISY_CONTRACTION * tuning.step_size)
    if not schedule.extrapolation and not snapshots[0]:
        schedule.limit_gain(tuning.most_gain)
        # The boundary reflects noise onto the inner solutions, where nothing damps it.
        if cycles.has_lasted and tuning.lasting and cycles.met_boundary:
            schedule.limit_gain(_noise_limit(slopes[0], radii[0], steps))
    tuning.step_size = schedule.step_size
    most_energy = BLOW_UP * slopes[0].energy if 0 in slopes and slopes[0].energy else math.inf
    return Cycle(schedule, planned, count, cost, snapshots, most_energy, verifies, start)


def _outer_steps(slopes: Slopes, radius: float, null_space: NullSpace | None) -> tuple[float, float]:
    """β_max and β_scale. Where H is flat on the null space, its rounding must not pass for a slope."""
    rounding = null_space.rounding**0.5 * slopes.whole_size if null_space else 0.0
    modulus = (
        max(slopes.curvature, max(slopes.size, rounding) / (LINEAR_REACH * radius)) or slopes.lipschitz or math.inf
    )
    steepness = max(modulus, slopes.lipschitz, min(slopes.smoothness, MOST_ROTATION * slopes.lipschitz))
    return 0.5 / steepness, (UNBIASED_OUTER_POWER if null_space else OUTER_POWER) / modulus


def _noise_limit(slopes: Slopes, radius: float, steps: int) -> float:
    """The γ λ at which noise that nothing damps would carry the iterate across the problem within the cycle."""
    return NOISE_REACH * radius / (slopes.noise * steps**0.5) if slopes.noise else math.inf


def _set_inner_steps(schedule: Schedule, cycles: Cycles, slopes: Slopes, noisy: bool) -> None:
    tuning = cycles.tuning
    cycles.note_slopes(slopes.pull, slopes.alignment)
    if cycles.is_gradient:
        tuning.smoothness = max(slopes.smoothness, FADING * tuning.smoothness)
        schedule.momentum = MOMENTUM if noisy else 1.0
        inverse = tuning.smoothness * (1 + schedule.momentum) / STEP
    else:  # A rotation damps no noise.
        schedule.extrapolation, limit = 1.0, _noise_limit(slopes, tuning.radii[0], schedule.steps)
        inverse = max(slopes.lipschitz / AIM, 1 / limit)
    schedule.step_size = tuning.step_factors[0] / (inverse or 1.0)
    schedule.momentum *= tuning.step_factors[1]
