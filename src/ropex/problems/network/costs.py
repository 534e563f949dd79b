"""The two operators of a road network, as they act on link flows."""

import math

import numpy as np

from ropex.core.arrays import Array
from ropex.core.operators import Operator
from ropex.native.arithmetic import Values, assign, power
from ropex.native.kernel import Call, Kernel
from ropex.native.random import normal_pair
from ropex.native.workspace import Workspace
from ropex.problems.network.bushes import Bushes


class LinkCosts(Operator):
    """F: fixed + rise (flow / capacity)^exponent.

    With noise, a sample is the cost on a day when all trips are multiplied by a log-normal factor of mean 1,
    whose log has the standard deviation `noise`. The expected cost then has the same form.
    """

    size: int

    def __init__(self, fixed: Array, rise: Array, capacity: Array, exponent: Array, noise: float = 0.0) -> None:
        flat = (rise == 0) | (exponent == 0)
        self.fixed, self.rise = fixed + rise * flat, rise * ~flat
        self.capacity, self.exponent = np.where(flat, 1.0, capacity), np.where(flat, 1.0, exponent)
        self._noise, self.noisy, self.size = noise, noise > 0, len(fixed)

    def bind(self, workspace: Workspace) -> Call:
        return _costs.bind(
            "float64", self.fixed, self.rise, self.capacity, self.exponent, self._noise, workspace.stream
        )

    @property
    def expected(self) -> "LinkCosts":
        moment = np.exp(self._noise**2 * self.exponent * (self.exponent - 1) / 2)
        return LinkCosts(self.fixed, self.rise * moment, self.capacity, self.exponent)

    def reordered(self, order: np.ndarray) -> "LinkCosts":
        return LinkCosts(self.fixed[order], self.rise[order], self.capacity[order], self.exponent[order], self._noise)

    def delay(self, flows: Array) -> Array:
        """The part of the cost that congestion causes."""
        return self.rise * (flows / self.capacity) ** self.exponent

    def flows_at(self, delay: Array) -> Array:
        """The inverse of `delay`, and 0 on links of constant cost."""
        load = np.divide(delay, self.rise, out=np.zeros(self.size), where=self.rise > 0)
        return self.capacity * load ** (1 / self.exponent)

    def beckmann(self, flows: Array) -> float:
        return float(flows @ (self.fixed + self.delay(flows) / (self.exponent + 1)))


@Kernel
def _costs(
    x: Values,
    out: Values,
    fixed: Values,
    rise: Values,
    capacity: Values,
    exponent: Values,
    noise: float,
    stream: Values,
) -> None:
    level = math.exp(noise * normal_pair(stream)[0] - noise * noise / 2) if noise > 0 else 1.0
    for link in range(len(x)):
        out[link] = fixed[link] + rise[link] * power(level * x[link] / capacity[link], exponent[link])


class EntropyGradient(Operator):
    """H = log h, the gradient of Σ h log h. Up to a constant for each pair, that is the state itself."""

    def __init__(self, bushes: Bushes) -> None:
        self._bushes, self.size = bushes, bushes.size

    def bind(self, workspace: Workspace) -> Call:
        return _state.bind("float64", self._bushes.latest)


@Kernel
def _state(x: Values, out: Values, latest: Values) -> None:
    assign(out, latest)
