"""The null-space method: when it is set up, how its preconditioner is renewed, and F's part of it on full passes."""

import numpy as np

from ropex.methods.adaptive.sampled import bfgs
from ropex.methods.adaptive.sampled.cycles import Cycles, Tuning
from ropex.methods.adaptive.sampled.probing import SECANT_SHARE, Prober, SampleProbes, TableProbes
from ropex.methods.adaptive.sampled.sampler import Sampler
from ropex.methods.adaptive.sampled.slopes import SPAN_COST
from ropex.methods.adaptive.sampled.whitening import by_secants, find_range, whiten
from ropex.runtime.arrays import Array, norm
from ropex.selection.oracle import Oracle

# A round of probes may take this share of what is left of the budget, and a later one of the last cycle's length.
ROUND_SHARE, LATER_SHARE = 1 / 8, 1 / 2
START_SAMPLES = 32  # at each of two points, to tell where F is smaller
# BFGS gets as many evaluations in a cycle as the run has spent, at least so many passes, and at most this share of what
# is left. It aims at this share of the tolerance.
LEAST_PASSES, PASSES_SHARE, ACCURACY = 12, 0.9, 1e-3


def may_use_null_space(sampler: Sampler, cycles: Cycles) -> bool:
    """A first cycle must have given x a scale, and shown that X does not hold it back."""
    if cycles.barred or not cycles.moves:
        return False
    return cycles.tuning.null_space is not None or sampler.is_inside(cycles.answer)


def precondition(sampler: Sampler, cycles: Cycles, random: np.random.Generator) -> None:
    """Find the range and a metric on it, or improve that metric if a round is cheap."""
    tuning, budget = cycles.tuning, int(ROUND_SHARE * sampler.remaining) - SPAN_COST - 2 * START_SAMPLES
    if budget <= 0 or (tuning.on_passes and tuning.solves):
        return
    if tuning.null_space is None and not cycles.least_probes:
        cycles.fallback, cycles.answer = cycles.answer, _better_start(sampler, cycles.answer)
    x, table, source = cycles.answer, sampler.tables[0], sampler.sources[0]
    prober: Prober
    if table and (tuning.on_passes or tuning.null_space is None):
        prober = TableProbes(table, x, sampler.project, sampler.budget)
    else:
        prober = SampleProbes(source, x, sampler.project)
    if (metric := tuning.null_space) is None:
        _set_up(sampler, cycles, prober, budget, random)
    elif (cost := prober.cost(prober.count(metric.probes))) > budget:
        return
    elif tuning.on_passes:
        tuning.null_space = by_secants(prober, metric, SECANT_SHARE * tuning.radii[0], random)
    elif cost <= LATER_SHARE * tuning.length:
        tuning.null_space = whiten(prober, metric, tuning.radii[0], random)


def _better_start(sampler: Sampler, x: Array) -> Array:
    """x, or the origin if F's samples are smaller there.

    The method finds both levels from anywhere. But steps in raw units may have left x where a loss such as the logistic
    is saturated, and shows no slope.
    """
    source, points = sampler.sources[0], (x, 0 * x)
    if not sampler.is_inside(0 * x):
        return x
    count = START_SAMPLES if source.noisy else 1
    here, there = (np.linalg.norm(source.at(np.tile(point, (count, 1)))) for point in points)
    return 0 * x if there < here else x


def _set_up(sampler: Sampler, cycles: Cycles, prober: Prober, budget: int, random: np.random.Generator) -> None:
    x = cycles.answer
    if (metric := find_range(prober, norm(x) or 1.0, cycles.least_probes, budget, sampler.of_data, random)) is None:
        cycles.leave_null_space("size")
        return
    cycles.tuning = Tuning(metric)
    tuning, radius = cycles.tuning, sampler.radii(metric, x)[0]
    if isinstance(prober, TableProbes):
        rank = metric.dimension(0)
        steps = metric.step(0, SECANT_SHARE * radius / rank**0.5 * random.standard_normal((2, rank)))
        tuning.on_passes = prober.is_gradient(*steps)
    if tuning.on_passes:
        metric = by_secants(prober, metric, SECANT_SHARE * radius, random)
    else:
        metric = whiten(prober, metric, radius, random, most_stretch=np.inf)
    tuning.radii = sampler.radii(metric, x)  # The first round has changed the scale.
    tuning.null_space = metric if tuning.on_passes else whiten(prober, metric, tuning.radii[0], random)


def solve_on_passes(sampler: Sampler, cycles: Cycles, x: Array, tolerance: float) -> Array | None:
    """The point that BFGS reaches from x. None if it shows that the null-space method must start again, or go."""
    tuning, table = cycles.tuning, sampler.tables[0]
    assert table is not None and tuning.null_space is not None
    spent = sampler.budget - sampler.remaining
    allowance = min(max(LEAST_PASSES * table.evaluations, spent), PASSES_SHARE * sampler.remaining)
    passes = Oracle(table.full_pass, int(allowance / table.evaluations))
    found = bfgs.descend(passes, tuning.null_space, x, ACCURACY * tolerance, sampler.holds)
    if found.has_leaked:
        widen_range(cycles, 0)
    elif found.is_blocked:
        cycles.leave_null_space("boundary")
    else:
        tuning.null_space, tuning.residual, tuning.inner_error = found.metric, found.residual, found.error
        tuning.solves = tuning.solves + 1 if found.is_solved else 0
        return found.x
    return None


def widen_range(cycles: Cycles, samples: int) -> None:
    """A row outside the range has come up, after so many samples. Seek the range again, with enough to meet it."""
    assert cycles.tuning.null_space is not None
    cycles.least_probes, cycles.tuning = max(2 * cycles.tuning.null_space.probes, samples), Tuning()
