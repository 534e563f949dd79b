"""How congestion lengthens each link's time: the BPR and the conical function, above a preload."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ropex.native.kernel import cached, inline
from ropex.runtime.arrays import Array

# The columns of the table of links that are not plain BPR.
_RISE, _CAPACITY, _EXPONENT, _PRELOAD, _ALPHA = range(5)


@dataclass(frozen=True)
class Delays:
    """A link's delay is its time less its time without any trips. Flows are in car equivalents.

    With the load v = (flow + preload) / capacity, the part of the time that varies is rise × v^exponent. Where α > 0
    it is rise × (√(α² (1 − v)² + β²) − α (1 − v)) instead, with β as the exponent.
    """

    rise: Array
    capacity: Array
    exponent: Array
    preload: Array
    alpha: Array
    marginal: bool = False  # whether to add the delay that one more car causes the others

    def chosen(self, order: Any) -> "Delays":
        arrays: dict[str, Any] = {f.name: getattr(self, f.name)[order] for f in fields(self) if f.name != "marginal"}
        return replace(self, **arrays)

    @cached_property
    def shaped(self) -> Any:
        """The links whose delay is no plain power of their flow."""
        return np.flatnonzero((self.rise > 0) & ((self.preload > 0) | (self.alpha > 0)))

    @cached_property
    def shapes(self) -> Array:
        return np.column_stack([self.rise, self.capacity, self.exponent, self.preload, self.alpha])[self.shaped]

    @cached_property
    def plain_rise(self) -> Array:
        """The factor of (flow / capacity)^exponent on all other links."""
        rise = self.rise * (self.exponent + 1) if self.marginal else self.rise.copy()
        rise[self.shaped] = 0.0
        return rise

    def _with_shaped(self, plain: Array, function: Any, values: Array, *options: Any) -> Array:
        if len(self.shaped):
            plain[self.shaped] = function(self.shapes, values[self.shaped], self.marginal, *options)
        return plain

    def at_rest(self) -> Array:
        """The varying part of the time, without any trips."""
        return self._with_shaped(np.zeros(len(self.rise)), _each, np.zeros(len(self.rise)), 2)

    def __call__(self, flows: Array) -> Array:
        return self._with_shaped(self.plain_rise * (flows / self.capacity) ** self.exponent, _each, flows, 0)

    def slope(self, flows: Array) -> Array:
        """At flows above zero."""
        return self._with_shaped(self.exponent * self(flows) / flows, _each, flows, 1)

    def flows_at(self, delay: Array) -> Array:
        """The inverse, and 0 on links of constant cost."""
        load = np.divide(delay, self.plain_rise, out=np.zeros(len(delay)), where=self.plain_rise > 0)
        return self._with_shaped(self.capacity * load ** (1 / self.exponent), _inverse, delay)

    def integral(self, flows: Array) -> Array:
        """From zero to each flow."""
        if self.marginal:
            return flows * replace(self, marginal=False)(flows)
        result = flows * self(flows) / (self.exponent + 1)
        if len(self.shaped):
            own, flow = self.chosen(self.shaped), flows[self.shaped]
            primitives = [own._primitive((end + own.preload) / own.capacity) for end in (flow, 0.0)]
            result[self.shaped] = own.rise * own.capacity * (primitives[0] - primitives[1]) - flow * own.at_rest()
        return result

    def _primitive(self, load: Array) -> Array:
        alpha, beta = np.where(self.alpha > 0, self.alpha, 1.0), self.exponent
        past = alpha * (load - 1)
        conical = (past * (np.hypot(past, beta) + past) + beta**2 * np.arcsinh(past / beta)) / (2 * alpha)
        return np.where(self.alpha > 0, conical, load ** (beta + 1) / (beta + 1))


@inline
def _curve(shape: Array, flow: float) -> tuple[float, float, float]:
    """The varying part of a link's time, and its first two derivatives."""
    rise, capacity, exponent, alpha = shape[_RISE], shape[_CAPACITY], shape[_EXPONENT], shape[_ALPHA]
    load = (flow + shape[_PRELOAD]) / capacity
    if alpha > 0:
        past = alpha * (load - 1)
        root = math.hypot(past, exponent)
        value = rise * (root + past if past > 0 else exponent**2 / (root - past))
        return value, value * alpha / (capacity * root), rise * (alpha * exponent / capacity) ** 2 / root**3
    value = rise * load**exponent
    slope = value * exponent / (load * capacity)
    return value, slope, slope * (exponent - 1) / (load * capacity)


@inline
def shaped_delay(shape: Array, flow: float, marginal: bool) -> tuple[float, float]:
    """The delay and its slope."""
    value, slope, bend = _curve(shape, flow)
    delay = max(value - _curve(shape, 0.0)[0], 0.0)
    return (delay + flow * slope, 2 * slope + flow * bend) if marginal else (delay, slope)


@cached
def _each(shapes: Array, flows: Array, marginal: bool, wanted: int) -> Array:
    """The delays, their slopes or the times, for `wanted` from 0 to 2."""
    result = np.empty(len(flows))
    for link, flow in enumerate(flows):
        result[link] = (
            _curve(shapes[link], flow)[0] if wanted == 2 else shaped_delay(shapes[link], flow, marginal)[wanted]
        )
    return result


@cached
def _inverse(shapes: Array, delays: Array, marginal: bool) -> Array:
    """Newton's method, within a bracket."""
    result = np.zeros(len(delays))
    for link, wanted in enumerate(delays):
        low, high, flow = 0.0, np.inf, shapes[link, _CAPACITY]
        for _ in range(200 if wanted > 0 else 0):
            delay, slope = shaped_delay(shapes[link], flow, marginal)
            low, high = (flow, high) if delay < wanted else (low, flow)
            guess = flow + (wanted - delay) / slope
            if abs(guess - flow) <= 1e-14 * (flow + shapes[link, _CAPACITY]):
                result[link] = max(guess, 0.0)
                break
            flow = result[link] = guess if low < guess < min(high, 8 * flow) else min((low + high) / 2, 8 * flow)
    return result
