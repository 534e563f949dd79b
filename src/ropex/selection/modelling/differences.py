"""Central differences with adaptive lengths: a function's slopes, its curvature, and the noise of its rounding."""

from dataclasses import dataclass

import numpy as np

from ropex.polyhedral.equilibration import symmetric_ruiz
from ropex.runtime.arrays import Array, Index
from ropex.runtime.precision import precision_of
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion
from ropex.selection.oracle import Function

# The second probe goes back by this share of the first. Equal ones would miss the bend of an odd function.
BACK = 0.6
# A difference is more than rounding at this many times the noise.
ABOVE_NOISE = 30.0
# A probe is short enough once its two slopes agree this well. It is also the first length tried on a curved function.
STRAIGHT = 1e-5
SHORTENINGS = 8
# A probe that overflowed is cut to this share.
AFTER_OVERFLOW = 1e-3
# Sixth differences along a short line leave the rounding alone. White noise comes out this many times larger.
NOISE_ORDER, NOISE_POINTS, NOISE_GAIN = 6, 9, 30.4
# The line is this many steps long. Its points are spaced irrationally, so that they round unalike.
NOISE_REACH = NOISE_POINTS / np.pi + 1
NOISE_SHORTENING = 1e-2
KINK = "it has a kink or a jump near the answer"


def measure_noise(function: Function, start: Array, value: Array, step: Array) -> tuple[Array, float, Index]:
    """The size of each entry's rounding near a point, the precision, and which entries changed all along the way.

    A sharp bend or a kink looks like noise too, but falls as the line is shortened, and rounding does not.
    """
    values, noise, changed = _along_line(function, start, step)
    precision, suspect = precision_of(values), np.ones(len(start), bool)
    for _ in range(SHORTENINGS):
        suspect &= ~(noise <= ABOVE_NOISE * precision * np.abs(value))
        if not suspect.any():
            return noise, precision, changed
        step = NOISE_SHORTENING * step
        values, closer, moving = _along_line(function, start, step)
        precision = precision if np.isfinite(noise).all() else precision_of(values)
        suspect &= (closer < noise / ABOVE_NOISE) & (moving | ~changed) | np.isinf(noise)
        noise = np.where(suspect, closer, noise)
    if not np.isfinite(noise).all():
        raise NoModel("it is not finite near the answer")
    return noise, precision, changed


def _along_line(function: Function, start: Array, step: Array) -> tuple[Array, Array, Index]:
    values = np.array([function(start + step * (1 + i / np.pi)) for i in range(NOISE_POINTS)])
    noise = np.abs(np.diff(values, NOISE_ORDER, axis=0)).max(axis=0) / NOISE_GAIN
    return values, np.nan_to_num(noise, nan=np.inf, posinf=np.inf), (np.diff(values, axis=0) != 0).all(axis=0)


@dataclass
class Differences:
    """Along each column of `steps`, for a unit of that step: the function's slope, and how far its two sides differ."""

    steps: Array
    lengths: Array  # the share of each step that was probed
    first_lengths: Array  # before any was shortened
    slopes: Array
    bends: Array
    noise: Array  # a bound on the rounding in each of the two
    shortened: bool = False


class Prober:
    """Probes of a function around `base`."""

    def __init__(self, function: Function, region: ProbeRegion, base: Array, noise: Array, precision: float) -> None:
        self._function, self._region, self.base = function, region, base
        self.value = function(base)
        self._noise, self._precision = noise, precision
        self._terms = np.zeros(len(base))  # the size of what each entry sums, as far as probes have shown it
        self._steepest = np.zeros((len(base), 1))

    def differences(self, steps: Array, lengths: Array, place: Array | None = None) -> Differences:
        """Each probe is shortened until it is straight. `place` is the base, counted in steps, if they are the axes."""
        lengths = lengths * self._region.limits(self.base, steps * lengths)
        if not lengths.all():
            raise NoModel("the set leaves no room to probe it")
        found = Differences(steps, lengths, lengths.copy(), *np.zeros((3, *steps.shape)))
        pending = np.arange(len(lengths))
        for _ in range(SHORTENINGS):
            broken = self._probe(found, pending)
            sizes = np.abs(found.slopes)
            if place is not None:
                self._terms, self._steepest = sizes @ np.abs(place), sizes.max(axis=1, keepdims=True)
            # A turned probe moves every variable, and so has the rounding of the steepest.
            own = self._steepest if place is None else sizes
            found.noise = self.noise[:, None] / lengths + self._precision * own
            factors = np.where(broken, AFTER_OVERFLOW, _shortening(found))
            pending = np.flatnonzero(factors < 1)
            if not len(pending):
                return found
            lengths[pending] *= factors[pending]
            found.shortened = True
        raise NoModel(KINK)

    @property
    def noise(self) -> Array:
        return np.asarray(self._noise + self._precision * (np.abs(self.value) + self._terms))

    def _probe(self, found: Differences, columns: Index) -> Index:
        broken = np.zeros(len(found.lengths), bool)
        for j in columns:
            step, length = found.steps[:, j] * found.lengths[j], found.lengths[j]
            ahead = (self._function(self.base + step) - self.value) / length
            behind = (self.value - self._function(self.base - BACK * step)) / (BACK * length)
            broken[j] = not np.isfinite(ahead - behind).all()
            found.slopes[:, j] = 0.0 if broken[j] else (BACK * ahead + behind) / (1 + BACK)
            found.bends[:, j] = 0.0 if broken[j] else ahead - behind
        return broken


def _shortening(found: Differences) -> Array:
    """1 for a straight probe. Weak directions weigh as much as strong ones, so that no kink hides behind a slope."""
    slopes, bends = (np.abs(found.steps.T @ part) for part in (found.slopes, found.bends))
    noise = ABOVE_NOISE * np.sqrt(found.steps.T**2 @ found.noise**2)
    weights = symmetric_ruiz(np.maximum(slopes, noise))
    weights = np.outer(weights, weights)
    with np.errstate(all="ignore"):
        # The bend falls with the length, and the noise rises as it falls.
        factors = np.maximum(STRAIGHT * weights / bends, np.sqrt(noise / bends))
    least = np.where(bends > 0, factors, 1.0).min(axis=0, initial=1.0)
    return np.where(least < 1, least / 2, 1.0)
