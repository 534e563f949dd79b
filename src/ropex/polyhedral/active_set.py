"""Active-set refinement: from a point that shows which constraints hold, to a solution that is exact to rounding."""

from typing import NamedTuple

import numpy as np

from ropex.polyhedral.kkt import KKTSystem
from ropex.polyhedral.residuals import (
    ALLOWANCE,
    LOOSE_ALLOWANCE,
    MOST_SENSITIVITY,
    kkt_residuals,
    rounding,
    sensitivity,
)
from ropex.polyhedral.system import Point, System, largest
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS

# Relative to the system's entries. Some hundred times rounding, so that the factors keep a few digits.
REGULARISER = 1e-13
# The factors of equations that are singular twice over may need this instead.
STEADY_REGULARISER = 1e-10
# Least squares has slopes down to the square of its matrix's least singular value, and keeps their digits.
SOFT_REGULARISERS = (1e-17, 1e-21, 1e-25)
# Where x is near zero the multipliers are too, and the matrix tells their size instead, at this share.
LEAST_PRIMAL_WEIGHT = 1e-6
NEAR_MISS = 1e8  # in roundings
REFINEMENTS = 12
NOISE_SAMPLES = 3
# Refinement leaves this much of the largest entry in one that should be zero: a rounding of a correction.
# In equilibrated units, where the data are near 1, that much is always excused.
LEFTOVER = 1e3 * EPS**2


class Candidate(NamedTuple):
    point: Point
    noise: Point  # how far a rounding of the data moves each entry
    residual: float  # the worst condition, in roundings
    loose_residual: float  # the same, where every entry of x may be off by a rounding of the largest
    sensitivity: float

    @property
    def is_sensitive(self) -> bool:
        return self.sensitivity > MOST_SENSITIVITY

    @property
    def holds(self) -> bool:
        return self.loose_residual <= LOOSE_ALLOWANCE

    @property
    def holds_strictly(self) -> bool:
        return self.residual <= ALLOWANCE and not self.is_sensitive

    @property
    def significance(self) -> float:
        """A multiplier or a slack counts as nonzero at this many times its noise."""
        return 5 * max(ALLOWANCE, self.loose_residual)

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """Less is better."""
        return not self.holds, self.is_sensitive, not self.holds_strictly, self.loose_residual


def primal_weight_of(system: System, point: Point) -> float:
    """The size of the multipliers for a unit of x."""
    sizes, x = system.sizes, np.abs(point.x)
    length = largest(x) or largest(np.clip(0.0, system.lower, system.upper)) or 1.0
    # A huge cost that holds its variable at a bound says nothing about the rest.
    inside = (point.x > system.bounds[0]) & (point.x < system.bounds[1])
    terms = sizes.operator(x) + sizes.columns @ np.abs(point.y[: system.row_count])
    curvature = max(
        LEAST_PRIMAL_WEIGHT * largest(system.matrix.data), largest(1 / system.softness[system.softness > 0])
    )
    return max((largest(terms[inside]) or largest(terms)) / length, curvature) or 1.0


def active_sides(system: System, point: Point, primal_weight: float) -> Array:
    """1 for each constraint that seems to be at its upper limit, −1 at its lower, and 0 for the rest."""
    pushed = system.values(point.x) + point.y / primal_weight * (system.softness == 0)
    sides = np.where(pushed >= system.upper, 1.0, np.where(pushed <= system.lower, -1.0, 0.0))
    return np.where(system.lower == system.upper, 1.0, sides)


class ActiveSet:
    """A system's equations with the constraints of `sides` at their limits. It serves any offset of that system."""

    def __init__(self, system: System, sides: Array, primal_weight: float, regulariser: float = REGULARISER) -> None:
        count = system.row_count
        self.sides, self._limits = sides, np.where(sides > 0, system.upper, system.lower)
        self._rows, self._free = np.flatnonzero(sides[:count]), np.flatnonzero(sides[count:] == 0)
        softness = system.softness[self._rows]
        self._kkt = KKTSystem(
            system.matrix[self._free][:, self._free],
            system.rows[self._rows][:, self._free],
            softness,
            np.maximum(regulariser * primal_weight, REGULARISER * np.abs(system.matrix.diagonal()[self._free])),
            np.where(softness > 0, 0.0, max(regulariser, REGULARISER) / primal_weight),
            primal_weight,
        )

    def solve(self, system: System, start: Point) -> Point:
        """By iterative refinement. Whatever the equations leave open stays as it is in `start`."""
        count, free, rows = system.row_count, self._free, self._rows
        x, y = np.where(self.sides[count:] != 0, self._limits[count:], start.x), np.zeros(len(self.sides))
        y[rows] = start.y[rows]
        before = np.array([np.inf, np.inf])
        for _ in range(REFINEMENTS):
            clock.check()
            gaps = self._limits[rows] - (system.rows @ x)[rows] + system.softness[rows] * y[rows]
            step = self._kkt.solve_determined(np.concatenate([-system.stationarity(Point(x, y))[free], gaps])[:, None])[
                :, 0
            ]
            x[free] += step[: len(free)]
            y[rows] += step[len(free) :]
            now = np.array([largest(step[: len(free)]), largest(step[len(free) :])])
            if not (now < before / 2).any():
                break
            before = np.minimum(before, now)
        y[count:] = np.where(self.sides[count:] != 0, -system.stationarity(Point(x, y)), 0.0)
        return Point(x, y)

    def noise(self, system: System, point: Point) -> Point:
        """Solve for random errors of the size of rounding, which follows each through the system's own structure."""
        count, free, rows, own = system.row_count, self._free, self._rows, rounding(system, point)
        errors = np.concatenate([own.of_stationarity[free], own.of_values[rows]])
        draws = np.random.default_rng(0).standard_normal((len(errors), NOISE_SAMPLES))
        moves, of_rows = np.zeros((system.size, NOISE_SAMPLES)), np.zeros((len(self.sides), NOISE_SAMPLES))
        moves[free], of_rows[rows] = np.split(self._kkt.solve_determined(errors[:, None] * draws), [len(free)])
        # x may move far along a flat direction, which changes no entry of the operator. So its signs count.
        x, y, of_operator = (np.abs(part).max(axis=1) for part in (moves, of_rows, system.matrix @ moves))
        y[count:] = np.where(self.sides[count:] != 0, own.of_stationarity + of_operator + system.sizes.normal(y), 0.0)
        return Point(x + LEFTOVER * largest(point.x), y + LEFTOVER * largest(point.y[:count]))

    def judge(self, system: System, point: Point) -> tuple[Candidate, Array]:
        """The point within its bounds and without multipliers of the wrong sign, and the sides that it asks for."""
        noise = self.noise(system, point)
        # Noise in an ill-conditioned system moves entries together, so it excuses no residual beyond these.
        excused = Point(*(np.minimum(a, EPS * largest(b)) + LEFTOVER for a, b in zip(noise, point, strict=True)))
        soft = system.softness > 0
        excused.y[soft] = np.where(np.abs(point.y) <= ALLOWANCE * noise.y, np.abs(point.y), excused.y)[soft]
        wrong = (self.sides * point.y < 0) & (system.lower < system.upper)
        cleaned = Point(np.clip(point.x, *system.bounds), np.where(wrong, 0.0, point.y))
        residual = max(map(largest, kkt_residuals(system, cleaned, excused)))
        sides, loose_residual = self.sides, residual
        if not residual <= ALLOWANCE:
            alike = Point(np.full(system.size, EPS * largest(point.x)), excused.y)
            loose_residual = max(map(largest, kkt_residuals(system, cleaned, alike)))
            values, margin = system.values(point.x), rounding(system, point).of_values + system.sizes.values(excused.x)
            broken = np.sign(values - np.clip(values, system.lower - margin, system.upper + margin))
            sides = np.where(sides == 0, broken, np.where(wrong, 0.0, sides))
        return Candidate(cleaned, noise, residual, loose_residual, sensitivity(system, cleaned)), sides


def refine(system: System, point: Point, exchanges: int, sides: Array | None = None) -> Candidate:
    """The best of a few active sets, each of which adds the broken constraints of the last and drops the idle ones."""
    primal_weight = primal_weight_of(system, point)
    sides = active_sides(system, point, primal_weight) if sides is None else sides
    regularisers = [REGULARISER, *(SOFT_REGULARISERS if system.softness.any() else ()), STEADY_REGULARISER]
    tried: list[Candidate] = []
    with np.errstate(all="ignore"):
        while len(tried) <= exchanges and regularisers:
            active = ActiveSet(system, sides, primal_weight, regularisers[0])
            found = active.solve(system, point)
            candidate, sides = active.judge(system, found)
            if regularisers[0] == STEADY_REGULARISER:  # It hides flat directions, whose noise the others have shown.
                candidate = candidate._replace(
                    noise=Point(np.fmax(candidate.noise.x, tried[-1].noise.x), candidate.noise.y)
                )
            tried.append(candidate)
            if candidate.holds_strictly:
                break
            # A change of sides that is no larger than the error of the solve is no reason to exchange them.
            if np.array_equal(sides, active.sides) or (candidate.loose_residual < NEAR_MISS and len(regularisers) > 1):
                sides = active.sides
                point, exchanges = found, exchanges + 1
                del regularisers[0]
    return min(tried, key=lambda one: one.rank)
