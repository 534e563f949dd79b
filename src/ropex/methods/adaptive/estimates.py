"""Estimates of the constants by the power method, and whether a problem is noisy or discontinuous."""

from dataclasses import dataclass

import numpy as np

from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.adaptive.scaling import PLAINLY_UNEVEN, SCALING_COST, find_units, is_uneven
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS, precision_of
from ropex.selection.modelling.differences import AFTER_OVERFLOW
from ropex.selection.modelling.jumps import jump_between

# Samples for the noise, and steps of the power method for the slopes of F and of H. Three more calls frame them.
NOISE_SAMPLES, POWER_STEPS = 6, (5, 3)
ESTIMATE_COST = NOISE_SAMPLES + sum(POWER_STEPS) + 3
# Two values at one point differ by no more than this share, unless the function draws random numbers of its own.
REPEATABLE = 1e-12
# A probe goes this share of the length of x.
PROBE_SHARE = 0.1
# A single look can miss a steep direction, so a slope that was seen before keeps this share.
FADING = 0.7
# One sample may be near zero by chance. Its size counts as at least this share of the noise's deviation.
LEAST_SAMPLE = 0.5
# The length by which errors near zero are judged is no less than this share of the first guess.
LEAST_LENGTH = 1e-12
# Up to this many variables, a closer look at their units costs nothing that anyone would notice.
CLOSER_LOOK_SIZE = 100_000


@dataclass
class Estimates:
    """Each pair is for F and then for H."""

    length: float  # how far points of interest lie from the origin and the start
    lipschitz: list[float]
    size: list[float]  # the norm where they were measured
    noise: list[float]  # the standard deviation of a sample
    modulus: float  # the least curvature of H that was seen
    precision: float = EPS  # of the type in which the operators compute
    uneven: bool = False  # whether the variables seem to have very different units

    def slope(self, level: int, length: float, size: float | None = None) -> float:
        """The operator's size for a unit of length, which a constant operator has too."""
        return max(self.lipschitz[level], (self.size[level] if size is None else size) / length)

    def joint_lipschitz(self, eta: float) -> float:
        """Of F + η H."""
        return self.lipschitz[0] + eta * self.lipschitz[1]

    def local_length(self, outer_size: float) -> float:
        """A length for judging errors where x is near zero. A distant start must not make them look small."""
        span = outer_size / self.lipschitz[1] if self.lipschitz[1] else 0.0
        return min(max(span, LEAST_LENGTH * self.length), self.length)

    def neutral_eta(self) -> float:
        """The η at which the two levels weigh the same."""
        inner, outer = self.slope(0, self.length), self.slope(1, self.length)
        return inner / outer if inner and outer else 1.0


def _unit(direction: Array) -> Array:
    return direction / (norm(direction) or 1.0)


def estimate_constants(run: BlockRun, earlier: Estimates | None = None) -> Estimates:
    """Measure near the iterate, with at most `ESTIMATE_COST` evaluations."""
    x, draws = run.x.copy(), run.workspace.random_state()
    base = run.evaluate(x)

    def change(point: Array, same_noise: bool = True) -> list[Array]:
        values = run.evaluate(point, draws if same_noise else None)
        return [value - start for value, start in zip(values, base, strict=True)]

    # A function may draw from a generator of its own, whose noise does not cancel.
    stray = [norm(difference) for difference in change(x)]
    noise = [0.0, 0.0]
    if run.problem.noisy or any(s > REPEATABLE * norm(value) for s, value in zip(stray, base, strict=True)):
        squares = [[difference @ difference for difference in change(x, False)] for _ in range(NOISE_SAMPLES)]
        noise = np.sqrt(np.mean(squares, axis=0) / 2).tolist()

    reach = (earlier.length if earlier else norm(x) or 1.0) * (1.0 if any(stray) else PROBE_SHARE)
    jitter = np.random.default_rng(0).standard_normal(len(x))
    lipschitz, curvatures, precision, felt = [0.0, 0.0], [], EPS, np.zeros((2, len(x)))
    for level, steps in enumerate(POWER_STEPS):
        direction = _unit(jitter) - _unit(base[level])
        for step in range(steps):  # Following the change finds the steepest direction.
            sides = [run.inside(x + sign * reach * _unit(direction), PROBE_SHARE) for sign in (1, -1)]
            point = max(sides, key=lambda side: norm(side - x))
            differences = [value - start for value, start in zip(run.sample(point, draws), base, strict=True)]
            if not np.isfinite([norm(difference) for difference in differences]).all():
                reach *= AFTER_OVERFLOW
                continue
            if (distance := norm(point - x)) > 0:
                lipschitz = [max(old, norm(d) / distance) for old, d in zip(lipschitz, differences, strict=True)]
                curvatures.append(max(float(differences[1] @ (point - x)), 0.0) / distance**2)
            if step == 0:
                pair = np.array([base[level], (run.inner_value, run.outer_value)[level]])
                precision, felt = max(precision, precision_of(pair)), np.maximum(felt, np.abs(differences))
            direction = differences[level] if differences[level].any() else jitter

    if earlier:  # Over a short way a jump passes for a steep slope, so look over a long one too.
        point = run.inside(x + earlier.length * _unit(jitter), PROBE_SHARE)
        if (distance := norm(point - x)) > 0:
            curvatures.append(max(float(change(point)[1] @ (point - x)), 0.0) / distance**2)
        lipschitz = [max(new, FADING * old) for new, old in zip(lipschitz, earlier.lipschitz, strict=True)]
        spans = [earlier.length]
    else:
        spans = [norm(run.nearest(x - v / slope) - x) for v, slope in zip(base, lipschitz, strict=True) if slope]
    length = max([norm(x), *spans]) or 1.0
    sizes = [max(norm(value), LEAST_SAMPLE * deviation) for value, deviation in zip(base, noise, strict=True)]
    uneven = not earlier and not any(stray) and is_uneven(felt[0], felt[1], PLAINLY_UNEVEN)
    return Estimates(length, lipschitz, sizes, noise, min(curvatures, default=0.0), precision, uneven)


def in_best_units(run: BlockRun, estimates: Estimates) -> Estimates:
    """Give the run other units and measure again, if its variables are badly scaled."""
    worth_a_look = estimates.uneven or (not any(estimates.noise) and len(run.x) <= CLOSER_LOOK_SIZE)
    affordable = run.remaining > 2 * (SCALING_COST + ESTIMATE_COST)
    if not (worth_a_look and affordable) or (units := find_units(run, estimates.length)) is None:
        return estimates
    run.use_units(units)
    return estimate_constants(run)


def find_jump(run: BlockRun, x: Array, y: Array, eta: float) -> float:
    """The size of a discontinuity of F + η H between two points, or 0."""

    def value(point: Array) -> Array:
        inner, outer = run.evaluate(point)
        return inner + eta * outer

    return jump_between(value, x, y)
