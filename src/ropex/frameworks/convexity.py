"""Look for proof that a loss is not convex.

Random pairs of points seldom give it: most directions of a neural network curve upwards. Lanczos's method on
differences of the gradient finds those that do not.
"""

from collections.abc import Callable

import numpy as np

from ropex.runtime.arrays import Array, norm

STEPS = 20
# Differences span this share of the size of the parameters.
SPAN = 0.01
# A curvature is negative beyond single precision below this share of the steepest, and the second of the gradient.
CLEAR, ROUNDING = 1e-3, 1e-5

Gradient = Callable[[Array], Array]


def _least_curved(gradient: Gradient, x: Array, span: float, random: np.random.Generator) -> tuple[Array, float]:
    """The Ritz vector of least curvature, and the steepest curvature."""
    basis, images = [way := random.standard_normal(len(x))], []
    way /= norm(way)
    while True:
        images.append(image := (gradient(x + span * basis[-1]) - gradient(x - span * basis[-1])) / (2 * span))
        for _ in range(2):
            image = image - image @ np.transpose(basis) @ basis
        if len(basis) == min(STEPS, len(x)) or not norm(image) > ROUNDING * norm(images[-1]):
            break
        basis.append(image / norm(image))
    small = np.nan_to_num(np.array(basis) @ np.transpose(images), posinf=0.0, neginf=0.0)
    values, vectors = np.linalg.eigh((small + small.T) / 2)
    return vectors[:, 0] @ basis, float(np.abs(values).max())


def negative_curvature(on_part: Gradient, on_all: Gradient, start: Array, nearest: Gradient) -> float | None:
    """One near the start or a little way off. A part of the data suggests where, and all of it must confirm that."""
    random, size = np.random.default_rng(0), max(norm(start), 1.0)
    with np.errstate(all="ignore"):
        for x in (start, start + size / len(start) ** 0.5 * random.standard_normal(len(start))):
            way, steepest = _least_curved(on_part, x := nearest(x), SPAN * size, random)
            ends = [nearest(x + sign * SPAN * size * way) for sign in (1, -1)]  # Only points of X count as proof.
            (ahead, behind), step = map(on_all, ends), ends[0] - ends[1]
            product = float((ahead - behind) @ step)
            if product < -CLEAR * steepest * (SPAN * size) ** 2 - ROUNDING * (norm(ahead) + norm(behind)) * norm(step):
                return product / float(step @ step)
    return None
