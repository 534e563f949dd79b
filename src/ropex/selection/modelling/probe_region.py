"""The region of the finite-difference probes. None leaves the set, outside which a function may be undefined."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ropex.core.sets.base import Domain
from ropex.polyhedral.backends import by_simplex
from ropex.polyhedral.equilibration import equilibrating_units
from ropex.polyhedral.level import decompose
from ropex.polyhedral.system import System, largest, rescaled, row_maxima
from ropex.polyhedral.tangent_cones import with_interior
from ropex.runtime.arrays import Array, Index
from ropex.runtime.precision import EPS

# Equilibrated equations are dependent below this singular value. Those that were computed are no more exact than that.
DEPENDENT = 1e-10
# How many units the middle of the long probes may lie from the point.
FARTHEST = 4.0
# Probes go this share of the way to a limit, since an operator may grow without bound there.
CLEARANCE = 0.5
HALVINGS = 40
# An x below this may be a zero with its rounding, and says nothing of how far there is to go.
LEAST_GUESS = 1e-3


class NoModel(Exception):
    """The function cannot be modelled here. The message says why, as the end of a sentence."""


class ProbeRegion:
    """The steps from x within a polyhedron are `basis` w. The entries of w are those of the step at `coordinates`.

    If a `domain` is given, it is the part of the polyhedron that may be used.
    """

    def __init__(self, polyhedron: System, x: Array, domain: Domain | None = None) -> None:
        opened = with_interior(polyhedron, x)
        if opened is None:
            raise NoModel("no interior point of the set was found")
        self.polyhedron, self._inward = opened
        self.x, self._domain = np.clip(x, *self.polyhedron.bounds), domain
        lower, upper = self.polyhedron.bounds
        self.widths = np.minimum(upper - lower, np.inf if domain is None else 2 * domain.radius)
        self._equilibrating = equilibrating_units(self.polyhedron)[polyhedron.row_count :]
        self.coordinates, self.basis = self._parametrise()

    @classmethod
    def of(cls, domain: Domain, x: Array) -> "ProbeRegion":
        return cls(domain.outline(), x, None if domain.constraints() is not None else domain)

    @property
    def on_boundary(self) -> bool:
        return bool(self._inward.any())

    def first_units(self) -> Array:
        """A guess at how far each variable may usefully move, before anything is known of the function."""
        units = self._equilibrating * max(largest(self.x / self._equilibrating), LEAST_GUESS if self.x.any() else 1.0)
        return np.minimum(units, self.widths)[self.coordinates]

    def spread(self, units: Array) -> Array:
        """Units for all variables, from those of the coordinates."""
        result = row_maxima(abs(self.basis), units)
        result[self.coordinates] = units
        return np.where(result > 0, result, self._equilibrating)

    def _parametrise(self) -> tuple[Index, Any]:
        """The variables that are farthest from their bounds follow the others, so as not to cramp their probes."""
        system, (lower, upper) = self.polyhedron, self.polyhedron.bounds
        moving = np.flatnonzero(lower < upper)
        equations = system.rows[(system.lower == system.upper)[: system.row_count]][:, moving]
        identity = sparse.eye_array(system.size, format="csr")
        if not equations.nnz:
            return moving, identity[:, moving]
        units = self._equilibrating[moving]
        equations = rescaled(equations, 1 / row_maxima(abs(equations), units).clip(1e-300), units).toarray()
        _, values, right = decompose(equations)
        right = right[values > DEPENDENT * values[0]]
        length = largest(self.x[moving] / units) or 1.0
        ease = np.clip(np.minimum(self.x - lower, upper - self.x)[moving] / (length * units), 1e-3, 1.0)
        order = linalg.qr(right * ease, mode="r", pivoting=True)[1]
        following, leading = order[: len(right)], np.sort(order[len(right) :])
        rates = -linalg.solve(right[:, following], right[:, leading])
        rates[np.abs(rates) < len(moving) * EPS] = 0.0
        rates = sparse.csr_array(rates * units[following, None] / units[leading])
        return moving[leading], sparse.csr_array(identity[:, moving[leading]] + identity[:, moving[following]] @ rates)

    def limits(self, base: Array, steps: Array, both_ways: bool = True) -> Array:
        """The share of each column of `steps`, at most 1, that may be taken from `base`."""
        system = self.polyhedron
        open_ = (system.lower < system.upper) & (np.isfinite(system.lower) | np.isfinite(system.upper))
        values, rates = system.values(base)[open_], system.values(steps)[open_]
        down, up = (
            np.maximum(slack, 0.0)[:, None] for slack in (values - system.lower[open_], system.upper[open_] - values)
        )
        slack = np.minimum(down, up) if both_ways else np.where(rates > 0, up, down)
        with np.errstate(all="ignore"):
            shares = np.where(rates != 0, CLEARANCE * slack / np.abs(rates), 1.0).min(axis=0, initial=1.0)
        if self._domain is not None:
            for j, step in enumerate(steps.T):
                shares[j] = self._halved(base, [step, -step] if both_ways else [step], shares[j])
        return np.asarray(shares)

    def _halved(self, base: Array, steps: list[Array], share: float) -> float:
        """Until the domain holds the steps, which only its projection can tell."""
        assert self._domain is not None
        for _ in range(HALVINGS):
            ends = (base + share / CLEARANCE * step for step in steps)
            if all((np.abs(self._domain.nearest(end) - end) <= 16 * EPS * np.abs(end)).all() for end in ends):
                return share
            share /= 2
        return 0.0

    def near_base(self, units: Array, reach: float) -> Array:
        """x, or if that is on the boundary a point up to `reach` units inside."""
        direction = self._inward if self._domain is None else self._middle - self.x
        if self._domain is not None and self._is_deep(units * reach):
            return self.x
        step = self._along(direction * reach / (largest(direction / self.spread(units)) or 1.0))
        if self._domain is not None and largest(step) > largest(direction):
            step = direction
        return self.x + step * self.limits(self.x, step[:, None], both_ways=False)[0]

    def deep_base(self, units: Array) -> Array:
        """A point near x with room for long probes in every direction."""
        if self._is_deep(units):
            return self.x
        if self._domain is not None:
            return self.near_base(units, FARTHEST)
        system, spread = self.polyhedron, np.minimum(self.spread(units), self.widths / 2)
        if not (system.lower < system.upper)[: system.row_count].any() and self.basis.nnz == len(units):
            return np.clip(self.x, system.bounds[0] + spread, system.bounds[1] - spread)
        centre = _chebyshev_centre(system.seen_from(self.x), np.where(spread > 0, spread, self._equilibrating))
        return self.near_base(units, 1.0) if centre is None else self.x + self._along(centre)

    def _along(self, step: Array) -> Array:
        """The step, made to keep the equations exactly."""
        return np.asarray(self.basis @ step[self.coordinates])

    def _is_deep(self, units: Array) -> bool:
        return bool((self.limits(self.x, self.basis.toarray() * units) >= CLEARANCE / 10).all())

    @cached_property
    def _middle(self) -> Array:
        """A point well inside a set that is known by its projection alone, if it has an inside."""
        assert self._domain is not None
        centre = self._domain.centre()
        reach = min(self._domain.radius, largest(self.x) + largest(centre) or 1.0)
        steps = reach * np.random.default_rng(0).standard_normal((8, len(centre)))
        return np.asarray(np.mean([self._domain.nearest(centre + step) for step in (*steps, *-steps)], axis=0))


def _chebyshev_centre(local: System, units: Array) -> Array | None:
    """The step, within `FARTHEST` units, to the point whose least slack is greatest."""
    sizes = row_maxima(local.sizes.rows, units)
    local = local.scaled(np.concatenate([np.where(sizes > 0, sizes, 1.0), units]))
    rows = sparse.vstack([local.rows, sparse.eye_array(local.size)], format="csr")
    equal, used = local.lower == local.upper, np.concatenate([sizes > 0, np.ones(local.size, bool)])
    above, below = (used & ~equal & np.isfinite(limit) for limit in (local.upper, local.lower))
    margins = np.repeat([0.0, 1.0], [equal.sum(), above.sum() + below.sum()])[:, None]
    box = np.full(local.size, FARTHEST)
    program = System.of(
        sparse.hstack([sparse.vstack([rows[equal], rows[above], -rows[below]]), sparse.csr_array(margins)]),
        np.concatenate([np.where(margins[:, 0], -np.inf, 0.0), -box, [0.0]]),
        np.concatenate([np.zeros(equal.sum()), local.upper[above], -local.lower[below], box, [1.0]]),
    )
    found = by_simplex(program.replace(offset=-np.eye(1, local.size + 1, local.size)[0]))
    return None if found is None or found.x[-1] <= 0 else found.x[:-1] * units
