"""The first look at a problem: its constants, its units, and which noise it has.

Replayed draws tell the kind of noise exactly, and otherwise the spread of many samples does.
"""

from typing import NamedTuple

import numpy as np

from ropex.core.sets.base import Box
from ropex.driver.oracles import table_of
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.estimates import Estimates, estimate_in_best_units
from ropex.methods.adaptive.sampled.whitening import most_rank, probes_for
from ropex.methods.adaptive.steps import Steps
from ropex.methods.routing.facts import Regime
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import Attempt, Claim

DRAWS = 3
# With fewer evaluations than this, measuring the slopes for each cycle would take most of them.
LEAST_BUDGET = 400
# Values that agree to this power of the precision differ by rounding.
ROUNDING_POWER = 0.6
# Without replay, so many samples are taken at each of three points, which span so many lengths of the problem.
SAMPLES, DISTANT = 64, 1e4
# Their variances are equal within this factor, and their means lie on a line within so many standard errors.
SAME_VARIANCE, STANDARD_ERRORS = 2.0, 4.0


class Dependence(NamedTuple):
    """How F and its noise depend on x."""

    is_additive: bool  # whether the noise is the same everywhere
    has_constant_slope: bool  # whether F is affine and not constant


class Survey(Steps):
    def decide(self, ending: float) -> None:
        with clock.stopping_when(clock.is_overdue):
            estimates = estimate_in_best_units(self)
            is_sampled = (any(estimates.noise) or self.original.inner.noisy) and _suits_cycles(self, estimates)
        self.found.regime = (
            Regime.SAMPLING if is_sampled else Regime.ADDITIVE if any(estimates.noise) else Regime.SMOOTH
        )
        self.found.estimates, self.found.units = estimates, None if self.problem is self.original else self.units
        self.finished = True

    def attempt(self) -> Attempt:
        return Attempt(self.original.start, Claim.HANDED_OVER, f"it found {self.found.regime}" * self.finished)


def _suits_cycles(run: BlockRun, estimates: Estimates) -> bool:
    """Whether η may fall to zero, because the noise in F either fades there or lies in its range.

    Sampling has such noise. Noise that is added to F has not, unless a preconditioner can keep it within the range.
    """
    domain, size = run.problem.domain, len(run.x)
    if not domain.euclidean or run.remaining < LEAST_BUDGET:
        return False
    if table_of(run.original.inner):
        return True
    way = np.random.default_rng(0).standard_normal(size)
    way *= estimates.length / norm(way)
    dependence = _by_replay(run, way, estimates.precision) or _by_spread(run, DISTANT * way)
    if not dependence.is_additive:
        return True
    is_free = isinstance(domain, Box) and domain.is_free
    affordable = most_rank(size) == size and 10 * probes_for(size) <= run.remaining
    return dependence.has_constant_slope and is_free and affordable and bool(run.plan.settings["polish"])


def _points(run: BlockRun, way: Array) -> tuple[Array, Array, Array]:
    """x, a point along the way, and its end."""
    x, far = run.x.copy(), run.nearest(run.x + way)
    return x, _between(x, far), far


def _between(first: Array, last: Array) -> Array:
    """Off the middle, where an odd function would pass for an affine one."""
    return 0.6 * first + 0.4 * last


def _by_replay(run: BlockRun, way: Array, precision: float) -> Dependence | None:
    """None if a draw cannot be replayed, as that of a DataLoader cannot."""
    (x, *others), changes, rounding, is_affine = _points(run, way), [], 0.0, True
    for _ in range(DRAWS):
        draws = run.workspace.random_state()
        here = run.sample(x)[0]
        again, middle, there = (run.sample(point, draws)[0] for point in (x, *others))
        rounding = max(rounding, precision**ROUNDING_POWER * (norm(here) + norm(there)))
        if norm(again - here) > rounding:
            return None
        is_affine &= norm(middle - _between(here, there)) <= rounding
        changes.append(there - here)
    is_additive = not any(norm(change - changes[0]) > rounding for change in changes)
    return Dependence(is_additive, is_affine and bool(changes[0].any()))


def _by_spread(run: BlockRun, way: Array) -> Dependence:
    """Far away the noise of sampling grows, unless F saturates as the logistic loss does. So F must be affine too."""
    if run.remaining < 10 * 3 * SAMPLES:
        return Dependence(False, False)
    try:
        values = np.array([[run.sample(point)[0] for _ in range(SAMPLES)] for point in _points(run, way)])
    except OverflowError:  # Where NumPy returns infinity, `math` raises.
        run.workspace.error = None
        return Dependence(False, False)
    (here, middle, there), variances = values.mean(axis=1), values.var(axis=1).sum(axis=1)
    error = STANDARD_ERRORS * (variances.max() / SAMPLES) ** 0.5
    is_additive = variances.max() < SAME_VARIANCE * variances.min() and norm(middle - _between(here, there)) < error
    return Dependence(bool(is_additive), bool(norm(there - here) > error))
