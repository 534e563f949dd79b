"""The natural residual of an operator, with each entry held against what nearby points make of that entry."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ropex.core.sets.base import Domain
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import precision_of

PROBES = 6
UNEVEN = 100.0  # the spread of units from which they matter to a projection
# No step is longer than this many times x, so that projecting it loses no digits.
FARTHEST = 10.0
# A residual below the first power of the precision is rounding. The slopes for it are measured over the second.
ROUNDING_POWER, PROBE_POWER = 0.8, 0.5


class Space(NamedTuple):
    """X, with distances counted in a unit for each variable."""

    domain: Domain  # of the x / units
    units: Array | float = 1.0

    @classmethod
    def of(cls, domain: Domain, units: Array | float = 1.0) -> "Space":
        """In the user's units, where others would change little or have no projection."""
        is_uneven = not domain.is_box and np.max(units) > UNEVEN * np.min(units)
        scaled = domain.in_units(np.asarray(units)) if is_uneven else None
        return cls(domain) if scaled is None else cls(scaled, units)

    def nearest(self, x: Array) -> Array:
        return self.units * self.domain.nearest(x / self.units)


class Neighbourhood(NamedTuple):
    """An operator around x, as probes that move each variable by about `radius` have shown it."""

    x: Array
    value: Array
    radius: Array | float
    steps: Array  # of the probes, as rows
    changes: Array

    @classmethod
    def of(
        cls,
        operator: Callable[[Array], Array],
        project: Callable[[Array], Array],
        x: Array,
        radius: Array | float,
        count: int = PROBES,
    ) -> "Neighbourhood":
        """The probes come in opposite pairs, so that one of each crosses a kink at x or leaves a bound."""
        random, value = np.random.default_rng(0), operator(x)
        signs = random.choice([-1.0, 1.0], (count // 2, len(x)))
        # A pair may happen to lie along a level set of some entry, so its two sides get lengths of their own.
        steps = np.r_[signs, -signs] * random.uniform(0.3, 1.5, (count, len(x)))
        points = np.array([project(x + radius * step) for step in steps])
        changes = np.array([operator(point) for point in points]) - value
        return cls(x, value, radius, points - x, np.nan_to_num(changes, nan=np.inf, posinf=np.inf, neginf=-np.inf))

    @property
    def spread(self) -> Array:
        """For each entry, about `radius` times the length of its row of the Jacobian."""
        return np.asarray(np.abs(self.changes).max(axis=0))

    @property
    def precision(self) -> float:
        return precision_of(self.value + self.changes)

    def residual(self, space: Space, precision: float, noise: Array | float = 0.0) -> Array:
        """x − P(x − s F(x)), with s short enough that no solution can lie much nearer than this.

        In a box each entry has its own s, so that a faint row counts as much as a steep one.
        """
        spread, units = self.spread + noise + precision * np.abs(self.value), space.units
        if space.domain.is_box:
            step = self.radius * self.value / np.where(spread > 0, spread, np.inf)
        else:
            value, radius = units * self.value, largest(np.asarray(self.radius / units))
            slope = math.sqrt(len(spread)) * largest(units * spread) / radius
            step = units * value / (max(slope, norm(value) / (FARTHEST * (norm(self.x / units) or radius))) or np.inf)
        return self.x - space.nearest(self.x - np.nan_to_num(step))


def unexplained_residual(
    operator: Callable[[Array], Array], domain: Domain, x: Array, size: float, precision: float, count: int = PROBES
) -> float:
    """The largest entry of the natural residual, or 0 if rounding explains it. `size` is that of x."""
    near = Neighbourhood.of(operator, domain.nearest, x, precision**PROBE_POWER * size / math.sqrt(len(x)), count)
    residual = largest(near.residual(Space(domain), precision)) if np.isfinite(near.value).all() else math.inf
    return residual if residual > precision**ROUNDING_POWER * size else 0.0
