"""A few evaluations that tell the units of a problem, and whether it is noisy or discontinuous."""

from dataclasses import dataclass

import numpy as np

from ropex.core.arrays import Array, norm
from ropex.methods.adaptive.blocks import BlockRun

SURVEY_COST = 17
BISECTIONS = 48


@dataclass
class Scales:
    """Each pair is for F and then for H."""

    length: float  # how far points of interest lie from the origin and the start
    lipschitz: list[float]
    size: list[float]  # the norm where the survey was made
    noise: list[float]  # the standard deviation of a sample
    modulus: float  # the least curvature of H that was seen

    def slope(self, level: int, length: float, size: float | None = None) -> float:
        """The operator's size for a unit of length, which a constant operator has too."""
        return max(self.lipschitz[level], (self.size[level] if size is None else size) / length)

    def local_length(self, outer_size: float) -> float:
        """A length for judging errors where x is near zero. A distant start must not make them look small."""
        span = outer_size / self.lipschitz[1] if self.lipschitz[1] else 0.0
        return min(max(span, 1e-12 * self.length), self.length)

    def balance(self) -> float:
        """The η at which the two levels weigh the same."""
        inner, outer = self.slope(0, self.length), self.slope(1, self.length)
        return inner / outer if inner and outer else 1.0


def _unit(direction: Array) -> Array:
    return direction / (norm(direction) or 1.0)


def survey(run: BlockRun, earlier: Scales | None = None) -> Scales:
    """Measure the scales near the iterate, with at most `SURVEY_COST` evaluations."""
    x, workspace = run.x.copy(), run.workspace
    before = workspace.random_state()
    base = run.evaluate(x)

    def change(point: Array, same_noise: bool) -> list[Array]:
        # The same random numbers at two points cancel the noise from their difference.
        if same_noise:
            now = workspace.random_state()
            workspace.set_random_state(before)
        values = run.evaluate(point)
        if same_noise:
            workspace.set_random_state(now)
        return [value - start for value, start in zip(values, base, strict=True)]

    # A function may draw from a generator of its own, whose noise does not cancel.
    stray = [norm(difference) for difference in change(x, same_noise=True)]
    noise = [0.0, 0.0]
    if run.problem.noisy or any(s > 1e-12 * norm(value) for s, value in zip(stray, base, strict=True)):
        squares = [[difference @ difference for difference in change(x, same_noise=False)] for _ in range(6)]
        noise = np.sqrt(np.mean(squares, axis=0) / 2).tolist()

    reach = (earlier.length if earlier else norm(x) or 1.0) * (1.0 if any(stray) else 0.1)
    jitter = np.random.default_rng(0).standard_normal(len(x))
    lipschitz, curvatures = [0.0, 0.0], []
    for level, rounds in ((0, 5), (1, 3)):
        direction = _unit(jitter) - _unit(base[level])
        for _ in range(rounds):  # Following the change finds the steepest direction, as in the power method.
            sides = [run.inside(x + sign * reach * _unit(direction), 0.1) for sign in (1, -1)]
            point = max(sides, key=lambda side: norm(side - x))
            differences = change(point, same_noise=True)
            if (distance := norm(point - x)) > 1e-6 * reach:
                lipschitz = [max(old, norm(d) / distance) for old, d in zip(lipschitz, differences, strict=True)]
                curvatures.append(max(float(differences[1] @ (point - x)), 0.0) / distance**2)
            direction = differences[level] if differences[level].any() else jitter

    if earlier:  # Over a short way a jump passes for a steep slope, so look over a long one too.
        point = run.inside(x + earlier.length * _unit(jitter), 0.1)
        if (distance := norm(point - x)) > 0:
            curvatures.append(max(float(change(point, same_noise=True)[1] @ (point - x)), 0.0) / distance**2)
        # A single look can miss a steep direction, so what was seen before fades slowly.
        lipschitz = [max(new, 0.7 * old) for new, old in zip(lipschitz, earlier.lipschitz, strict=True)]
        spans = [earlier.length]
    else:
        spans = [norm(run.nearest(x - v / slope) - x) for v, slope in zip(base, lipschitz, strict=True) if slope]
    sizes = [norm(value) for value in base]
    return Scales(max([norm(x), *spans]) or 1.0, lipschitz, sizes, noise, min(curvatures, default=0.0))


def has_jump(run: BlockRun, x: Array, y: Array, eta: float) -> bool:
    """Whether F + η H is discontinuous between two points, by halving towards its larger change."""

    def value(point: Array) -> Array:
        inner, outer = run.evaluate(point)
        return inner + eta * outer

    at_x, at_y = value(x), value(y)
    whole = norm(at_x - at_y)
    for _ in range(BISECTIONS):
        middle = (x + y) / 2
        at_middle = value(middle)
        if norm(at_middle - at_x) >= norm(at_middle - at_y):
            y, at_y = middle, at_middle
        else:
            x, at_x = middle, at_middle
        if norm(at_x - at_y) < 3e-3 * whole:
            return False
    return whole > 0
