"""Relative distances of two answers."""

import numpy as np

from ropex.runtime.arrays import Array, norm


def relative_distance(a: Array, b: Array, least: float = 0.0, weights: Array | float = 1.0) -> float:
    """Over the size of the larger point, or over `least` if that is more."""
    distance = norm((a - b) * weights)
    return distance and distance / max(norm(a * weights), norm(b * weights), least)


def apart(a: Array, b: Array, units: Array | float, least: float = 0.0) -> float:
    """The relative distance of two points as they stand, or multiplied by `units`, whichever is larger."""
    return max(relative_distance(a, b, least), relative_distance(a, b, least * float(np.min(units)), units))
