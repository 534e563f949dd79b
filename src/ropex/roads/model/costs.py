"""The two operators of a road network, as they act on link flows."""

import math
from dataclasses import replace

import numpy as np

from ropex.core.operators.base import Operator
from ropex.native.arithmetic import Values, assign, power
from ropex.native.kernel import Call, Kernel
from ropex.native.random import normal_pair
from ropex.native.workspace import Workspace
from ropex.roads.model.delays import Delays, shaped_delay
from ropex.runtime.arrays import Array


class LinkCosts(Operator):
    """F. A point holds each class's link flows in turn, and a class pays `fixed` plus the delay of their sum.

    With noise, a sample is the cost on a day when all trips are multiplied by a log-normal factor of mean 1,
    whose log has the standard deviation `noise`. For the BPR function, the expected cost then has the same form.
    """

    size: int

    def __init__(self, fixed: Array, delays: Delays, noise: float = 0.0) -> None:
        self.fixed, self.delays, self._noise = fixed, delays, noise
        self.noisy, self.size, self.classes = noise > 0, len(fixed), len(fixed) // len(delays.rise)

    def bind(self, workspace: Workspace) -> Call:
        delays = self.delays
        plain, shaped = (delays.plain_rise, delays.capacity, delays.exponent), (delays.shaped, delays.shapes)
        return _costs.bind("float64", self.fixed, *plain, *shaped, delays.marginal, self._noise, workspace.stream)

    @property
    def expected(self) -> "LinkCosts":
        if not self.noisy:
            return self
        moment = np.exp(self._noise**2 * self.delays.exponent * (self.delays.exponent - 1) / 2)
        return LinkCosts(self.fixed, replace(self.delays, rise=self.delays.rise * moment))

    def reordered(self, order: np.ndarray) -> "LinkCosts":
        return LinkCosts(self.by_class(self.fixed)[:, order].ravel(), self.delays.chosen(order), self._noise)

    def with_marginal(self, marginal: bool) -> "LinkCosts":
        return LinkCosts(self.fixed, replace(self.delays, marginal=marginal), self._noise)

    def by_class(self, values: Array) -> Array:
        return values.reshape(self.classes, -1)

    def total(self, flows: Array) -> Array:
        """Each link's flow of all classes."""
        return self.by_class(flows).sum(axis=0)

    def for_all(self, values: Array) -> Array:
        """A value of each link, for each class in turn."""
        return np.tile(values, self.classes)

    def at(self, flows: Array) -> Array:
        return self.fixed + self.for_all(self.delays(self.total(flows)))

    def beckmann(self, flows: Array) -> float:
        """The function whose gradient this is. For marginal costs, that is the total cost."""
        return float(flows @ self.fixed + self.delays.integral(self.total(flows)).sum())


@Kernel
def _costs(
    x: Values,
    out: Values,
    fixed: Values,
    rise: Values,
    capacity: Values,
    exponent: Values,
    shaped: Values,
    shapes: Values,
    marginal: int,
    noise: float,
    stream: Values,
) -> None:
    level = math.exp(noise * normal_pair(stream)[0] - noise * noise / 2) if noise > 0 else 1.0
    count, row = len(rise), 0
    for link in range(count):
        flow = 0.0
        for entry in range(link, len(x), count):
            flow += x[entry]
        if row < len(shaped) and shaped[row] == link:
            delay, row = shaped_delay(shapes[row], flow, marginal > 0)[0], row + 1
        else:
            delay = rise[link] * power(level * flow / capacity[link], exponent[link])
        for entry in range(link, len(x), count):
            out[entry] = fixed[entry] + delay


class EntropyGradient(Operator):
    """H = log h, the gradient of Σ h log h. Up to a constant for each pair, that is the state, which `latest` holds."""

    def __init__(self, latest: Array) -> None:
        self._latest, self.size = latest, len(latest)

    def bind(self, workspace: Workspace) -> Call:
        return _state.bind("float64", self._latest)


@Kernel
def _state(x: Values, out: Values, latest: Values) -> None:
    assign(out, latest)
