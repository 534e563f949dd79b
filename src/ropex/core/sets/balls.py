"""Balls in the Euclidean norm and in the ℓ1 norm."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ropex.core.sets.base import Domain, Stretched
from ropex.errors import number
from ropex.native.arithmetic import Values, sign
from ropex.native.kernel import Call, Kernel
from ropex.native.workspace import Workspace
from ropex.polyhedral.region import Region
from ropex.polyhedral.system import System
from ropex.runtime import arrays
from ropex.runtime.arrays import Array


class _Centred(Domain):
    def __init__(self, centre: ArrayLike, radius: float) -> None:
        self._centre = arrays.vector("centre", centre)
        self.radius = number("radius", radius, least=0)
        self.size = len(self._centre)

    def centre(self) -> Array:
        return self._centre.copy()


class Ball(_Centred):
    """‖x − centre‖ <= radius."""

    def bind(self, workspace: Workspace) -> Call:
        return _ball.bind("float64", self._centre, self.radius)

    def support(self, directions: Array) -> Array:
        return directions @ self._centre + self.radius * np.linalg.norm(directions, axis=1)

    def face(self, direction: Array, error: float) -> Callable[[Array], Array]:
        length = arrays.norm(direction)
        return self.nearest if length <= error else lambda _: self._centre + self.radius / length * direction

    def in_units(self, units: Array) -> Domain:
        return Stretched(self.size, _ellipsoid, self._centre / units, units, self.radius)


@Kernel
def _ball(x: Values, same: Values, centre: Values, radius: float) -> None:
    square = 0.0
    for i in range(len(x)):
        square += (x[i] - centre[i]) ** 2
    if square > radius * radius:
        shrink = radius / math.sqrt(square)
        for i in range(len(x)):
            x[i] = centre[i] + shrink * (x[i] - centre[i])


@Kernel
def _ellipsoid(x: Values, same: Values, centre: Values, weights: Values, radius: float) -> None:
    """Onto ‖weights (x − centre)‖ <= radius. The reciprocal of that norm is nearly linear in the multiplier."""
    multiplier = 0.0
    for _ in range(100):
        square = slope = 0.0
        for i in range(len(x)):
            shrink = 1 / (1 + multiplier * weights[i] ** 2)
            term = (weights[i] * (x[i] - centre[i]) * shrink) ** 2
            square, slope = square + term, slope + term * weights[i] ** 2 * shrink
        if not math.sqrt(square) > radius * (1 + 1e-15):
            break
        multiplier += (math.sqrt(square) / radius - 1) * square / slope
    if multiplier > 0:
        for i in range(len(x)):
            x[i] = centre[i] + (x[i] - centre[i]) / (1 + multiplier * weights[i] ** 2)


class L1Ball(_Centred):
    """‖x − centre‖₁ <= radius."""

    def bind(self, workspace: Workspace) -> Call:
        return _l1_ball.bind("float64", self._centre, np.ones(self.size), self.radius)

    def support(self, directions: Array) -> Array:
        return directions @ self._centre + self.radius * np.abs(directions).max(axis=1)

    def region(self) -> Region:
        """Over the positive and the negative parts of x − centre."""
        parts, identity = np.zeros(2 * self.size), sparse.eye_array(self.size)
        system = System.of(parts[None] + 1, np.r_[-np.inf, parts], np.r_[self.radius, parts + np.inf])
        return Region(system, self._centre, sparse.hstack([identity, -identity], format="csr"))

    def in_units(self, units: Array) -> Domain:
        return Stretched(self.size, _l1_ball, self._centre / units, units, self.radius)


@Kernel
def _l1_ball(x: Values, same: Values, centre: Values, weights: Values, radius: float) -> None:
    """Onto Σ weights |x − centre| <= radius. Michelot's method raises a threshold until the entries above it stay."""
    threshold, previous = 0.0, len(x) + 1
    while True:
        count, excess, mass = 0, -radius, 0.0
        for i in range(len(x)):
            size = abs(x[i] - centre[i])
            if size > threshold * weights[i]:
                count, excess, mass = count + 1, excess + weights[i] * size, mass + weights[i] ** 2
        if excess <= 0 and threshold == 0:
            return
        if not 0 < count < previous:
            break
        threshold, previous = excess / mass, count
    total = 0.0
    for i in range(len(x)):
        x[i] = sign(x[i] - centre[i]) * max(abs(x[i] - centre[i]) - threshold * weights[i], 0.0)
        total += weights[i] * abs(x[i])
    shrink = radius / total if total > radius else 1.0  # A distant point leaves its own rounding in the sum.
    for i in range(len(x)):
        x[i] = centre[i] + shrink * x[i]
