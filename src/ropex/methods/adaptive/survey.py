"""The first look at a problem: its constants, its units, and by replayed draws the kind of its noise."""

import numpy as np

from ropex.driver.oracles import table_of
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.estimates import Estimates, estimate_in_best_units
from ropex.methods.adaptive.steps import Steps
from ropex.methods.routing.facts import Regime
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import Attempt, Claim

DRAWS = 3
# With fewer evaluations than this, no solver could make use of the kind of noise.
LEAST_BUDGET = 400
# Values that agree to this power of the precision differ by rounding.
ROUNDING_POWER = 0.6
# The middle of three points on a line is off centre, where an odd function would pass for an affine one.
BETWEEN = 0.4
# F grows exponentially if it changes this many times as much over the whole way as over the part to that middle.
EXPONENTIAL = 30.0


class Survey(Steps):
    def decide(self, ending: float) -> None:
        with clock.stopping_when(clock.is_overdue):
            estimates = estimate_in_best_units(self)
            is_noisy = any(estimates.noise) or self.original.inner.noisy
            self.found.regime = self._kind_of_noise(estimates) if is_noisy else Regime.SMOOTH
        self.found.estimates, self.found.units = estimates, None if self.problem is self.original else self.units
        self.finished = True

    def _kind_of_noise(self, estimates: Estimates) -> Regime:
        if self.remaining < LEAST_BUDGET:
            return Regime.ADDITIVE if any(estimates.noise) else Regime.SMOOTH
        if table_of(self.original.inner) and self.facts.wholes.operators[0]:
            return Regime.SAMPLING
        try:
            regime = _by_replay(self, estimates)
        except OverflowError:  # Where NumPy returns infinity, `math` raises.
            self.workspace.error, regime = None, Regime.STEEP
        return Regime.SAMPLING if table_of(self.original.inner) and regime is not Regime.STEEP else regime

    def attempt(self) -> Attempt:
        return Attempt(self.original.start, Claim.HANDED_OVER, f"it found {self.found.regime}" * self.finished)


def _by_replay(run: BlockRun, estimates: Estimates) -> Regime:
    """The same draws at three points on a line, a few times."""
    x, way = run.x.copy(), np.random.default_rng(0).standard_normal(len(run.x))
    far = run.inside(x + way * estimates.length / norm(way))
    changes, rounding, is_affine = list[Array](), 0.0, True
    for _ in range(DRAWS):
        draws = run.workspace.random_state()
        here = run.sample(x)[0]
        again, middle, there = (run.sample(point, draws)[0] - here for point in (x, x + BETWEEN * (far - x), far))
        rounding = max(rounding, estimates.precision**ROUNDING_POWER * (2 * norm(here) + norm(there)))
        if norm(again) > estimates.precision**ROUNDING_POWER * norm(here):
            return Regime.OPAQUE
        if not norm(there) <= EXPONENTIAL * (norm(middle) + norm(here)):
            return Regime.STEEP
        is_affine &= norm(middle - BETWEEN * there) <= rounding
        changes.append(there)
    if any(norm(change - changes[0]) > rounding for change in changes):
        return Regime.SAMPLING
    return Regime.AFFINE if is_affine and changes[0].any() else Regime.ADDITIVE
