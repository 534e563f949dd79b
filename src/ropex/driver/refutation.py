"""The judge's tests. Each looks for evidence against an attempt on the user's own F, H and X, not on a model."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.operators.priorities import levels_of
from ropex.core.problem import Problem
from ropex.driver.checks import decrease, is_plainly_monotone
from ropex.driver.method import Plan
from ropex.driver.oracles import SampleMean, Wholes
from ropex.native.workspace import Workspace
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import FLAT_ROUNDINGS
from ropex.selection.attempt import Attempt, Ray
from ropex.selection.oracle import Oracle, without_zeros
from ropex.selection.stationarity import FARTHEST, PROBES, Neighbourhood, Space

# An error that is known to be this many times the estimate, or the tolerance, refutes it.
REFUTING = 3.0
# The calls of an exact operator that all tests take, and the points at which a costly one and a sampler are probed.
CALLS, FEW_PROBES, SAMPLER_PROBES = 40, 2, 4
# A sampler's mean has up to so many draws, and is clearly not zero at the second number of standard errors.
DRAWS, STANDARD_ERRORS = 16, 5.0
LEAST_DRAWS = 4
# The tests may keep back this share of a small budget.
MOST_SHARE = 0.2
# F is tried at these shares of the way to where H would go, and at these multiples of x in that direction.
SHARES, MULTIPLES = (0.15, 0.4, 0.7, 1.0), (1.0, 4.0, 8.0)
# Each look for H's slope along a line goes this many times as far as the last.
WIDENING = 10.0
LONGEST_PROBE = 0.1  # of the size of x
STRAY = 1e-12  # entries of a direction below this share of the largest are its rounding


def reserve(problem: Problem, plan: Plan, wholes: Wholes) -> int:
    """The evaluations that solvers must leave for the tests."""
    if problem.is_implicit:
        return 0
    if problem.inner.noisy:
        return math.ceil((1 + _probes(problem, wholes)) * (wholes.prices[0] if wholes.operators[0] else _draws(plan)))
    is_free = problem.inner.has_matrices and levels_of(problem.outer)[-1].has_matrices
    return 0 if is_free else min(CALLS, int(MOST_SHARE * plan.iterations))


def _probes(problem: Problem, wholes: Wholes) -> int:
    """Of F, around the answer."""
    return PROBES if not problem.inner.noisy else FEW_PROBES if wholes.operators[0] else SAMPLER_PROBES


def _draws(plan: Plan) -> int:
    return min(DRAWS, int(MOST_SHARE * plan.iterations / (1 + SAMPLER_PROBES)))


class Tests:
    """Of one attempt, within a budget. Distances are relative to the size of x. Any test may raise `OutOfBudget`.

    A product with a matrix that the user has given is no evaluation, as reading that matrix is none.
    """

    def __init__(
        self, attempt: Attempt, problem: Problem, plan: Plan, workspace: Workspace, wholes: Wholes, budget: int
    ) -> None:
        self._attempt, self._problem, self._domain, self._x = attempt, problem, problem.domain, attempt.x
        self.precision = max(attempt.precision, problem.inner.precision)
        self.reach = max(plan.request.tolerance, attempt.error or 0.0, FLAT_ROUNDINGS * self.precision)
        size, least = norm(attempt.x), attempt.leads.least_size
        self._size = size if size > self.reach * least else least or norm(problem.start_at_hand) or 1.0
        self._space = Space.of(problem.domain, attempt.leads.units)
        self._spent, self._probes = plan.iterations - budget, _probes(problem, wholes)
        (inner, outer), self._samples, prices = wholes.operators, list(wholes.samples), list(wholes.prices)
        self._mean = None
        if inner is None:
            draws = max(_draws(plan), LEAST_DRAWS)
            self._mean = SampleMean(problem.inner, workspace, plan.batch_size, len(self._x), draws)
            self._samples[0], prices[0] = draws * plan.batch_size, draws
        self._levels = [inner, *(levels_of(outer) if outer else [None])]
        self.inner, self.outer = (
            Oracle(without_zeros(self._mean or whole or np.zeros_like, self._domain), _calls(whole, budget / price))
            for whole, price in zip((inner, self._levels[-1]), prices, strict=True)
        )
        self.sees_both = inner is not None and outer is not None and outer.has_value

    def samples(self) -> Array:
        """Of F and of H, so far."""
        counted = [not (level and level.has_matrices) for level in (self._levels[0], self._levels[-1])]
        return np.array([self.inner.calls, self.outer.calls]) * self._samples * counted

    def _around(self, level: int, x: Array, radius: Array | float, count: int = FEW_PROBES) -> Neighbourhood:
        """An operator with matrices is defined outside X too, which spares projections."""
        whole, oracle = self._levels[level], self.outer if level else self.inner
        project = np.positive if whole and whole.has_matrices else self._space.nearest
        return Neighbourhood.of(oracle, project, x, radius, count)

    def _radius(self, share: float) -> Array | float:
        """In a box, a move must be small both in the user's units and in the solver's."""
        units, share = self._attempt.leads.units, share / math.sqrt(len(self._x))
        if norm(self._x) != self._size:
            return share * self._size * self._space.units / np.max(self._space.units)
        if self._domain.is_box:
            return share * np.minimum(self._size, units * norm(self._x / units))
        return share * self._space.units * norm(self._x / self._space.units)

    @cached_property
    def _near(self) -> Neighbourhood:
        near = self._around(0, self._x, self._radius(min(self.reach, LONGEST_PROBE)), self._probes)
        self.precision = max(self.precision, near.precision)
        return near

    @cached_property
    def _near_outer(self) -> Neighbourhood:
        return self._around(-1, self._x, self._radius(max(self.reach, self.precision**0.5)))

    def least_error(self) -> float:
        """How far x must at least be from the inner solutions, by X and by F's natural residual."""
        # The factorisation has checked multipliers against these very matrices. A projection would cost as much again.
        if self._attempt.is_from_matrices and self._domain.solves_programs:
            return self._outside(self._x) / self._size
        near = self._near
        if not np.isfinite(near.value).all():
            return math.inf
        moves = self._moves(near.value) if self._mean is None else self._sampled_moves(self._mean)
        return max(
            self._outside(self._x) / self._size,
            largest(moves / near.radius) * min(self.reach, LONGEST_PROBE) / math.sqrt(len(moves)),
        )

    def _moves(self, value: Array) -> Array:
        return np.abs(self._near._replace(value=value).residual(self._space, self.precision))

    def _sampled_moves(self, mean: SampleMean) -> Array:
        """By what is clearly not noise. And no run can place a free variable better than all its samples tell."""
        value, error = self._near.value, mean.standard_errors[0]
        if not self._domain.is_box:
            return np.abs(self._near.residual(self._space, self.precision, STANDARD_ERRORS * error))
        moves = self._moves(np.sign(value) * np.maximum(np.abs(value) - STANDARD_ERRORS * error, 0.0))
        floor = error * math.sqrt(mean.draws / self._spent) * (self._near.spread > 0)
        return np.maximum(moves, np.minimum(self._moves(floor), self._moves(-floor)))

    def _outside(self, x: Array) -> float:
        if not self._domain.solves_programs or (constraints := self._domain.constraints()) is None:
            return largest(x - self._space.nearest(x))
        rows, lower, upper = constraints
        values, lengths = rows @ x, np.sqrt(rows.multiply(rows).sum(axis=1))
        return largest((values - np.clip(values, lower, upper)) / np.where(lengths > 0, lengths, np.inf))

    @cached_property
    def _rivals(self) -> list[tuple[Array, Array]]:
        """Points of X with F there: those of the solver, and those towards where H would go."""
        points = [*self._attempt.leads.rivals, *self._towards_outer()]
        return [(y, self.inner(y)) for y in points if norm(y - self._x) > WIDENING * self.reach * self._size]

    def _towards_outer(self) -> Iterator[Array]:
        """By a Jacobi step, which does not depend on the units of the variables."""
        if self._attempt.is_from_matrices and is_plainly_monotone(self._levels[0]):
            return
        near = self._near_outer
        slopes = np.nan_to_num(np.abs(near.changes / near.steps), nan=0.0, posinf=0.0).max(axis=0)
        value = np.nan_to_num(near.value, posinf=0.0, neginf=0.0)
        way = -value / np.where(slopes > 0, slopes, norm(value) / self._size or np.inf)
        if length := norm(way):
            longest = length if self._domain.takes_any_size else min(length, FARTHEST * self._size)
            lengths = *np.multiply(SHARES, longest), *np.multiply(MULTIPLES, self._size)
            yield from (self._space.nearest(self._x + way * (one / length)) for one in lengths)
            # A variable that its own entry of F does not feel is free, since F is monotone.
            yield self._space.nearest(self._x + way * (longest / length) * (self._near.spread == 0))

    def _rounding(self, y: Array, power: float) -> Array:
        """Of each entry of F at y, if it keeps this power of the precision."""
        near = self._near
        return np.asarray(
            self.precision**power * near.spread * largest((self._size + norm(y)) / np.asarray(near.radius))
        )

    def non_monotonicity(self) -> str:
        """A point y with ⟨F(y), y − x⟩ < 0, which a monotone F has for no solution x."""
        for y, value in [] if is_plainly_monotone(self._levels[0]) else self._rivals:
            step, margin = y - self._x, self._rounding(y, 0.5) @ np.abs(y - self._x)
            if max(value @ step, (value - self._near.value) @ step) < -margin and (
                evidence := decrease(y, self._x, value, self._near.value)
            ):
                return evidence
        return ""

    def other_solutions(self, is_expected: bool) -> list[Array]:
        """The rivals that solve the inner level to rounding, or to half of the digits where that `is_expected`."""
        found, share = list[Array](), self.precision**0.5
        for y, value in self._rivals:
            near = self._near._replace(x=y, value=value)
            if np.isfinite(value).all() and largest(near.residual(self._space, self.precision)) <= share * norm(y):
                sizes = np.abs(self._x) + np.abs(y) + self.precision * self._size
                radius = share * (sizes if self._domain.is_box else self._space.units * norm(sizes / self._space.units))
                residual = self._around(0, y, radius).residual(self._space, self.precision)
                if largest(np.asarray(residual / radius)) <= (1.0 if is_expected else FLAT_ROUNDINGS * share):
                    found.append(y)
        return found

    def is_preferred(self, y: Array) -> bool:
        """Whether H still falls halfway to y, beyond its rounding and beyond what the errors of both points explain."""
        step, value = y - self._x, self.outer((self._x + y) / 2)
        return bool(
            value @ step < -(self.precision**0.5) * np.abs(value) @ np.abs(step) - self.reach * self._size * norm(value)
        )

    def leeway(self) -> float:
        """How far H's rounding leaves x free to move. It is 0 if H is flat however far, since all those points tie."""
        direction = self._attempt.leads.flattest
        if direction is None or not direction.any():
            return 0.0
        direction = direction * (np.abs(direction) > STRAY * largest(direction)) / norm(direction)
        precision = max(self._attempt.precision, self._near_outer.precision)
        near = self._around(-1, self._x, precision**0.5 * np.abs(self._x))
        terms = (np.abs(near.value) + near.spread / precision**0.5) @ np.abs(direction)
        reach = first = REFUTING * self.reach
        while reach < FARTHEST:
            ends = [self._along(side * reach * self._size * direction) for side in (1, -1)]
            rise = (self.outer(ends[0]) - self.outer(ends[1])) @ direction
            if rise > FLAT_ROUNDINGS * precision * terms * max(1.0, reach):
                return 0.0 if reach == first else reach
            reach *= WIDENING
        return 0.0

    def _along(self, step: Array) -> Array:
        """x plus the step, or x itself where X turns that step aside."""
        point = self._space.nearest(self._x + step)
        return point if norm(point - self._x - step) <= 1e-3 * norm(step) else self._x

    def holds(self, ray: Ray) -> bool:
        """Whether the level still pushes so far out that a slope which counts as flat would have stopped it."""
        whole = self._levels[ray.level]
        assert whole is not None
        precision = max(self.precision, whole.precision)
        oracle = self.inner if not ray.level else self.outer if whole is self._levels[-1] else whole
        smooth = oracle if whole.parts[1] is None else whole.parts[0] or np.zeros_like
        project = np.positive if whole.has_matrices else self._space.nearest
        direction, size = ray.direction / norm(ray.direction), norm(ray.origin) or 1.0
        near = Neighbourhood.of(smooth, project, ray.origin, 0.01 * size, FEW_PROBES)
        length = max(norm(ray.origin), norm(near.value) * near.radius / (norm(near.spread) or np.inf)) or 1.0
        y = ray.origin + WIDENING * length / math.sqrt(FLAT_ROUNDINGS * precision) * direction
        if self._outside(y) > precision**0.5 * norm(y):
            return False
        far = Neighbourhood.of(smooth, project, project(y), 0.01 * np.abs(y), FEW_PROBES)
        value = far.value if smooth is oracle else oracle(y)
        return bool(
            value @ direction < -FLAT_ROUNDINGS * precision * (np.abs(value) + 100 * far.spread) @ np.abs(direction)
        )

    def refutes(self, other: Attempt) -> bool:
        """Whether the operators, halfway between x and another answer, speak for x or leave the two tied.

        A matrix may show slopes of F that its values do not. So where F seems flat, H cannot overrule a matrix.
        """
        y = other.x
        middle, step = (self._x + y) / 2, y - self._x
        if abs(slope := self.inner(middle) @ step) > FLAT_ROUNDINGS * self._rounding(y, 1.0) @ np.abs(step):
            return bool(slope > 0)
        is_outranked = other.is_from_matrices and not self._attempt.is_from_matrices
        return not is_outranked and not (self.sees_both and self.is_preferred(y))


def _calls(whole: Operator | None, affordable: float) -> int:
    return 2**62 if whole and whole.has_matrices else int(affordable + 1e-9)
