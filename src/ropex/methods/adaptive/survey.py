"""The first look at a problem: its constants, its units, and the kind of its noise."""

import numpy as np

from ropex.driver.oracles import table_of
from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.estimates import Estimates, estimate_constants, in_best_units
from ropex.methods.adaptive.steps import Steps
from ropex.methods.routing.facts import Regime
from ropex.runtime import clock
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import Attempt, Claim
from ropex.selection.modelling.jumps import jump_between

DRAWS = 3
# With fewer evaluations than this, no solver could make use of the kind of noise.
LEAST_BUDGET = 400
# Values that agree to this power of the precision differ by rounding.
ROUNDING_POWER = 0.6
# The middle of three points on a line is off centre, where an odd function would pass for an affine one.
BETWEEN, SHORT_OF_BOUNDARY = 0.4, 0.95
# Without replay, up to so many samples are taken at each of three points, which span so many lengths of the problem.
SAMPLES, DISTANT = 192, 1e4
# Their variances are equal, and their means lie on a line, within so many standard errors.
STANDARD_ERRORS = 4.0
# The variances are taken along so many axes, of those with this share of the first one's deviation.
AXES, ROUNDED = 16, 1e-6
# F grows exponentially if it is this many times as large at the end of a line as at that middle. That is looked into
# if its slope would multiply it by the second number over the size of x.
EXPONENTIAL, SUSPICIOUS = 30.0, 4.0


class Survey(Steps):
    def decide(self, ending: float) -> None:
        with clock.stopping_when(clock.is_overdue):
            estimates = estimate_constants(self)
            if self._is_steep(estimates):
                self.found.regime, estimates.length = Regime.STEEP, norm(self.x) or 1.0
            else:
                estimates = in_best_units(self, estimates)
                self.found.regime = self._kind_of_noise(estimates)
            if self.found.regime in (Regime.ADDITIVE, Regime.AFFINE) and self.facts.may_model:
                self.found.has_jump = _jumps(self, estimates)
        self.found.estimates, self.found.units = estimates, None if self.problem is self.original else self.units
        self.finished = True

    def _is_steep(self, estimates: Estimates) -> bool:
        """Of a sampled F. Newton's method on full passes copes with a table, which is asked only on suspicion."""
        facts, length = self.facts, norm(self.x) or 1.0
        if table_of(self.original.inner):
            is_asked = (
                not facts.wholes.operators[0] and estimates.lipschitz[0] * length > SUSPICIOUS * estimates.size[0]
            )
        else:
            is_asked = self.original.inner.noisy or estimates.noise[0] > 0
        return is_asked and facts.may_model and _grows_exponentially(self, length)

    def _kind_of_noise(self, estimates: Estimates) -> Regime:
        if not (any(estimates.noise) or self.original.inner.noisy):
            return Regime.SMOOTH
        if self.remaining < LEAST_BUDGET:
            return Regime.ADDITIVE if any(estimates.noise) else Regime.SMOOTH
        if table_of(self.original.inner):
            return Regime.SAMPLING
        way = np.random.default_rng(0).standard_normal(len(self.x))
        way *= estimates.length / norm(way)
        if regime := _by_replay(self, way, estimates.precision):
            return regime
        # Noise that is the same on a curved F may be that of a saturated loss. Only the models take either kind.
        regime = _by_spread(self, DISTANT * way)
        return Regime.SAMPLING if regime is Regime.ADDITIVE and not self.facts.may_model else regime

    def attempt(self) -> Attempt:
        return Attempt(self.original.start, Claim.HANDED_OVER, f"it found {self.found.regime}" * self.finished)


def _grows_exponentially(run: BlockRun, length: float) -> bool:
    """Along a sample of F, which leans towards its steepest variables, and along some random lines."""
    x, ways = run.x.copy(), np.random.default_rng(0).standard_normal((DRAWS, len(run.x)))
    ways[0] = run.evaluate(x)[0]
    ends = [run.inside(x + way * length / (norm(way) or 1.0)) for way in (*ways, *-ways)]
    try:
        near, far = (np.max([norm(run.sample(x + share * (end - x))[0]) for end in ends]) for share in (BETWEEN, 1.0))
    except OverflowError:  # Where NumPy returns infinity, `math` raises.
        run.workspace.error = None
        return True
    return not far <= EXPONENTIAL * near < np.inf


def _jumps(run: BlockRun, estimates: Estimates) -> bool:
    """Whether F or H does so on a long line through the start, with the same draws all along it."""
    way = 2 * estimates.length * np.random.default_rng(0).choice([-1.0, 1.0], len(run.x)) / len(run.x) ** 0.5
    # The line ends short of the boundary, where the slope of a smooth operator such as the entropy's may be infinite.
    ends = [run.x + SHORT_OF_BOUNDARY * (run.inside(run.x + side * way) - run.x) for side in (1, -1)]
    draws = run.workspace.random_state()

    def jumps(level: int) -> bool:
        first, again = (run.sample(ends[0], draws)[level] for _ in range(2))
        rounding = estimates.precision**ROUNDING_POWER * (norm(first) + estimates.lipschitz[level] * estimates.length)
        return np.array_equal(first, again) and jump_between(lambda x: run.sample(x, draws)[level], *ends) > rounding

    return jumps(0) or jumps(1)


def _line(run: BlockRun, way: Array) -> tuple[Array, Array, Array]:
    x, far = run.x.copy(), run.inside(run.x + way)
    return x, x + BETWEEN * (far - x), far


def _by_replay(run: BlockRun, way: Array, precision: float) -> Regime | None:
    """None if a draw cannot be replayed, as that of a DataLoader cannot."""
    points, changes, rounding, is_affine = _line(run, way), list[Array](), 0.0, True
    for _ in range(DRAWS):
        draws = run.workspace.random_state()
        here = run.sample(points[0])[0]
        again, middle, there = (run.sample(point, draws)[0] - here for point in points)
        rounding = max(rounding, precision**ROUNDING_POWER * (norm(here) + norm(here + there)))
        if norm(again) > rounding:
            return None
        is_affine &= norm(middle - BETWEEN * there) <= rounding
        changes.append(there)
    if any(norm(change - changes[0]) > rounding for change in changes):
        return Regime.SAMPLING
    return Regime.AFFINE if is_affine and changes[0].any() else Regime.ADDITIVE


def _by_spread(run: BlockRun, way: Array) -> Regime:
    """Far away the noise of sampling is greater, unless F saturates as the logistic loss does."""
    if (count := min(run.remaining // 30, SAMPLES)) < SAMPLES / 3:
        return Regime.SAMPLING
    try:
        values = np.array([[run.sample(point)[0] for _ in range(count)] for point in _line(run, way)])
    except OverflowError:  # Where NumPy returns infinity, `math` raises.
        run.workspace.error = None
        return Regime.SAMPLING
    if not np.isfinite(values.var(axis=1)).all():
        return Regime.SAMPLING
    here, middle, there = means = values.mean(axis=1)
    # Each principal axis of the noise counts alike, since the first may hide how the others change.
    _, sizes, axes = np.linalg.svd(np.concatenate(noise := values - means[:, None]), full_matrices=False)
    variances = np.square(noise @ axes[sizes > ROUNDED * sizes[0]][:AXES].T).mean(axis=1)
    doubt = 2 * STANDARD_ERRORS / (count * variances.shape[1] or 1) ** 0.5
    if not (variances.size and np.ptp(np.log(variances).mean(axis=1)) < doubt):
        return Regime.SAMPLING
    error, bend = STANDARD_ERRORS * norm(noise.ravel()) / count, norm(middle - here - BETWEEN * (there - here))
    return Regime.AFFINE if bend <= error < norm(there - here) else Regime.ADDITIVE
