"""When to stop. Each test is a pure function of what was measured, with distances relative to the size of x."""

from collections.abc import Callable

import numpy as np

from ropex.methods.adaptive.outcome import Outcome
from ropex.runtime.arrays import Array, norm

# x(η) itself must be within this many tolerances of its extrapolation, since the path may still bend.
DEPTH = 10.0
# Once rounding is above this share of x, no later stage can be better than the last.
HOPELESS = 0.01
# Two answers that are each within the tolerance may be this many tolerances apart.
AGREEMENT = 3.0
# A force counts as rounding up to this many times what rounding was seen to do.
ROUNDINGS = 1e3
# The steps with which forces are tried: from the stable one up to where any force but rounding shows.
LONG_STEPS = tuple(1e4**power for power in range(12))
# A user's projection is handed points of at most this many times the size of x.
FARTHEST = 10.0
# A force that keeps this share of itself without η H is not η's doing, if it is this many standard errors from zero.
KEPT_SHARE, STANDARD_ERRORS = 0.5, 5.0


def judge_path(worst: float, remaining: float, rounding: float, next_rounding: float, tolerance: float) -> Outcome:
    """Whether the path of x(η) has ended. A flat direction or a plateau can fake that, so it gives a candidate.

    `worst` is the largest of the stage's residuals, and `remaining` the way from x(η) to the extrapolated answer.
    """
    if worst <= tolerance and (remaining <= DEPTH * tolerance or next_rounding > tolerance):
        return Outcome.CANDIDATE
    return Outcome.STALLED if rounding > max(tolerance, min(worst, HOPELESS)) else Outcome.RUNNING


def relative_distance(a: Array, b: Array, least: float = 0.0, weights: Array | float = 1.0) -> float:
    """Over the size of the larger point, or over `least` if that is more."""
    distance = norm((a - b) * weights)
    return distance and distance / max(norm(a * weights), norm(b * weights), least)


def apart(a: Array, b: Array, units: Array | float, least: float = 0.0) -> float:
    """The relative distance of two points as they stand, or multiplied by `units`, whichever is larger."""
    return max(relative_distance(a, b, least), relative_distance(a, b, least * float(np.min(units)), units))


def is_at_rest(
    x: Array,
    force: Array,
    nudged: list[Array],
    step: float,
    reach: float,
    project: Callable[[Array], Array],
    any_size: bool = True,
) -> bool:
    """Whether no step along `force`, however long, moves an entry of x by more than `reach` or than rounding explains.

    `nudged` has the force at points a few roundings from x. A slope that is tiny beside the others cannot pass this.
    Unless `project` takes points of `any_size`, only the entries that it leaves alone go on to longer steps.
    """
    step = max(step, reach / (float(np.abs(force).max()) or np.inf))
    farthest, longest = np.inf, np.full(len(x), np.inf)
    if not any_size:
        farthest = FARTHEST * max(norm(x), reach)
        length = farthest / (norm(force) or np.inf)
        longest[project(x - length * force) != x - length * force] = length
    for factor in LONG_STEPS:
        lengths = np.minimum(factor * step, longest)
        moved, *others = (project(x - np.clip(lengths * value, -farthest, farthest)) for value in (force, *nudged))
        if (np.abs(moved - x) > reach + ROUNDINGS * np.abs(others - moved).max(axis=0)).any():
            return False
    return True


def has_lasting_force(with_eta: Array, without: Array, rounding: float) -> bool:
    """Whether F still pushes some variable when η H no longer pushes back, as on a plateau of x(η).

    The arguments are the projected steps along F: a row for each segment of an epoch, and that of its replay.
    """
    mean, error = with_eta.mean(axis=0), with_eta.std(axis=0)
    lasting = (without * np.sign(mean) > KEPT_SHARE * np.abs(mean)) & (
        np.abs(without) > STANDARD_ERRORS * error + rounding
    )
    return bool(lasting.any())
