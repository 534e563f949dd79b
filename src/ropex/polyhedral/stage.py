"""One level of a hierarchical problem, solved on a region: its answer, its accuracy, and all its other solutions."""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ropex.polyhedral.active_set import Candidate
from ropex.polyhedral.faces import solution_set
from ropex.polyhedral.level import Errors, Level
from ropex.polyhedral.region import Region
from ropex.polyhedral.residuals import ALLOWANCE, MEASURED_SHARE, kkt_residuals
from ropex.polyhedral.solve import NoSolution, rays_mapped, solve
from ropex.polyhedral.system import Point, System, largest
from ropex.polyhedral.tangent_cones import is_point
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS

# Noise above this share of the data is that of an ill-conditioned problem, and no sign that the answer is zero.
ORIGIN_NOISE = 1e-12


class Unsolved(Exception):
    """No point passed the check, and there is no proof that none can."""


@dataclass(frozen=True)
class Stage:
    region: Region
    level: Level
    system: System
    found: Candidate

    @classmethod
    def solve(cls, region: Region, level: Level, start: Point | None = None, warm: bool = False) -> "Stage":
        """Raises `NoSolution` or `Unsolved`. If `warm`, the region's known point is tried first."""
        region = region if level.kinks is None else region.split(level.kinks)
        system = region.pose(level)
        if start is None and region.inside is not None and (warm or not (system.matrix.nnz or system.offset.any())):
            start = Point(region.inside, np.zeros(len(system.lower)))
        with rays_mapped(region.basis.dot):
            found = solve(system, region.inside, start)
        if level.errors is not None and len(level.lower) and found.holds:
            # The errors of a computed factor act on the residuals, and must not pass for slopes.
            leak = norm(level.errors.of_factor * found.point.y[system.softness > 0])
            system = system.replace(
                value_error=system.value_error + MEASURED_SHARE * leak / _units_of(region, level.errors)
            )
            if leak and (system.lower < system.upper)[found.point.y != 0].any():
                found = min(
                    solve(system, found.point.x, found.point, prove=False), found, key=lambda one: not one.holds
                )
        if not found.holds:
            raise Unsolved(f"its best point is {found.loose_residual:.0e} roundings from a solution")
        return cls(region, level, system, found)

    def checked_at(self, x: Array, uncertainty: Array) -> "Stage":
        """The same with x as its answer, if multipliers show that x meets the conditions. Otherwise `again`."""
        v, system = self.region.around(x).inside, self.system
        assert v is not None
        error = self.region.error_in_variables(uncertainty) + self.found.noise.x
        for found in self._multipliers(v, error):
            y, noise = found.point.y, found.noise.y
            point = Point(v, np.where((np.abs(y) > noise * found.significance) | (system.softness > 0), y, 0.0))
            if max(map(largest, kkt_residuals(system, point, Point(error, noise + np.abs(y - point.y))))) <= ALLOWANCE:
                return dataclasses.replace(self, found=found._replace(point=point))
        return self.again(x)

    def _multipliers(self, v: Array, error: Array) -> Iterator[Candidate]:
        """A program's solutions all share theirs. In a game each has its own: those of the best reply to it."""
        yield self.found
        if not (system := self.system).symmetric:
            errors = system.value_error + system.sizes.matrix @ error + EPS * system.sizes.operator(np.abs(v))
            reply = system.replace(
                matrix=sparse.csr_array(system.matrix.shape), offset=system.operator(v), value_error=errors
            )
            if (found := solve(reply, v, prove=False)).holds:
                yield found

    def again(self, x: Array) -> "Stage":
        """On a set's own region, from x and these multipliers. A solution stays where it is."""
        region = self.region.around(x)
        assert region.inside is not None
        try:
            return Stage.solve(region, self.level, Point(region.inside, self.found.point.y))
        except NoSolution:
            raise Unsolved("a second solve contradicts the first") from None

    @property
    def x(self) -> Array:
        return self.region.point(self.found.point.x)

    @property
    def uncertainty(self) -> Array:
        """How far rounding may have moved each entry of x."""
        found = self.found
        # An objective that is off by some share puts its minimiser off by the root of that.
        shift = np.abs(found.point.x) * found.sensitivity**0.5 * found.is_sensitive
        return np.asarray(abs(self.region.basis) @ (found.noise.x * max(1.0, found.loose_residual) + shift))

    @property
    def gap(self) -> float:
        """max ⟨G(x), x − y⟩ over the region, as the multipliers give it. It is what rounding leaves."""
        (v, y), system = self.found.point, self.system
        held = (y != 0) & (system.softness == 0)
        slack = np.where(y > 0, system.upper, system.lower)[held] - system.values(v)[held]
        return float(abs(y[held] @ slack) + abs(system.stationarity(self.found.point) @ v))

    @property
    def residual(self) -> float:
        """Of stationarity, which is no less than ‖x − proj(x − G(x))‖."""
        return norm(self.system.stationarity(self.found.point))

    @property
    def is_origin(self) -> bool:
        """Whether x is zero but for the rounding of the level's own terms, so that no error is small beside it."""
        level, noise = self.level, norm(self.uncertainty)
        slope = largest(level.matrix.data) + largest(level.factor.data) ** 2
        return norm(self.x) <= ALLOWANCE * noise and slope * noise <= ORIGIN_NOISE * norm(level(0 * self.x))

    @cached_property
    def _solutions(self) -> tuple[Region, float]:
        errors = self.level.errors
        if errors is not None:
            errors = dataclasses.replace(errors, units=_units_of(self.region, errors))
        return solution_set(self.region, self.system, self.found, errors)

    @property
    def solutions(self) -> Region:
        return self._solutions[0]

    @property
    def angle(self) -> float:
        """How far errors in the level's matrices may turn the set of solutions."""
        return self._solutions[1]

    @cached_property
    def is_unique(self) -> bool | None:
        return is_point(self.solutions)

    def near(self, point: Array, units: Array | float = 1.0) -> Region:
        """The solutions, with the one that is nearest to a point as the known one."""
        solutions = self.solutions
        if not np.array_equal(self.x, point) and not self.is_unique:
            with contextlib.suppress(NoSolution, Unsolved):
                nearest = Stage.solve(solutions, Level.distance(point, units))
                return dataclasses.replace(solutions, inside=nearest.found.point.x)
        return solutions

    def nearest(self, point: Array, units: Array | float = 1.0) -> Array:
        solutions = self.near(point, units)
        assert solutions.inside is not None
        return solutions.point(solutions.inside)


def _units_of(region: Region, errors: Errors) -> Array:
    """Those of the region's variables."""
    reach = abs(region.basis).T @ (1 / errors.units)
    return np.asarray(1 / np.where(reach > 0, reach, largest(reach) or 1.0))
