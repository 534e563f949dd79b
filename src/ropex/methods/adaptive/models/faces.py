"""The model's solution on one face at η = 0, with copies of its error, and the tests of that face.

For small η the solution of F + ηH is y + ηλ, with multipliers μ + ην. On the right face each slack and each multiplier
is at least zero, and where one is zero its derivative in η is at least zero too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ropex.methods.adaptive.models.model import Model, copies_for, noise_edge, rank_above_noise, symmetric
from ropex.methods.adaptive.models.regression import deviation, total
from ropex.methods.adaptive.models.scores import CERTAIN, DEPENDENT, SIGNIFICANT, least_violation, length_score
from ropex.polyhedral.level import decompose
from ropex.runtime import clock
from ropex.runtime.arrays import Array, Index, norm

# So often a force along the flat directions may raise the rank by one.
RAISES = 3
# Slopes reach down to the noise if the least is within this factor of its edge. So many more are then expected below.
NEAR_NOISE, HIDDEN = 2.5, 4


@dataclass
class Guess:
    """A face, and the point of x(η) that suggests it. Whatever the face's equations leave open stays as it is there."""

    active: Index
    y: Array
    multipliers: Array


class Face:
    """With R and N the kept and the dropped left singular vectors of F's slope on the face, RᵀF = 0 and NᵀH = 0."""

    def __init__(self, model: Model, guess: Guess) -> None:
        clock.check()
        self.model, self.guess, self.active = model, guess, guess.active
        self._rows, slacks = model.frame.rows[guess.active], model.frame.slacks[guess.active]
        left, values, right = np.linalg.svd(self._rows)
        count = np.count_nonzero(values > DEPENDENT)
        self._tangent, self._inverse = right[count:].T, right[:count].T / values[:count] @ left[:, :count].T
        self._dependences = left[:, count:] * (np.abs(left[:, count:]) > DEPENDENT)
        self._base = guess.y + self._inverse @ (slacks - self._rows @ guess.y)
        self._exists = norm(self._rows @ self._base - slacks) <= DEPENDENT * model.length
        self._find_rank()
        self._solve()
        for _ in range(RAISES):
            if self.force <= CERTAIN or not self._may_be_sloped():
                break
            self.rank += 1
            self._solve()

    def _find_rank(self) -> None:
        """F's rows are whitened first, so that a faint slope in a quiet row is not lost in the noise of another."""
        model, inner, tangent = self.model, self.model.inner, self._tangent
        levels, axes = model.noise_axes(tangent)
        left, self._slopes, right = _decompose((axes / levels).T @ inner.slope @ tangent)
        self._left, self._right = axes / levels @ left, tangent @ right.T
        self._rounding = model.rounding[0] / levels.min(initial=np.inf)
        self.rank = rank_above_noise(self._slopes, self._left, self._right, inner.slope_errors, self._rounding)
        if self.rank < len(levels) and not model.is_skew:  # The symmetric part has less noise.
            values, vectors = np.linalg.eigh(symmetric(tangent.T @ inner.slope @ tangent))
            vectors = tangent @ vectors[:, ::-1]
            found = rank_above_noise(values[::-1], vectors, vectors, model.symmetric_errors, model.rounding[0])
            self.rank = max(self.rank, found)
        # Along a slope that is fainter still, F's noise would throw x across the whole problem.
        is_useless = self._slopes * model.extent < deviation(inner.value_errors @ self._left)
        self._has_useless_slopes = bool(is_useless[: self.rank].any())
        while self.rank and is_useless[self.rank - 1]:
            self.rank -= 1

    def _may_be_sloped(self) -> bool:
        errors = self._left[:, self.rank :].T @ self.model.inner.slope_errors @ self._right[:, self.rank :]
        return bool(self._slopes[self.rank] > noise_edge(errors) / 2 + self._rounding)

    def _solve(self) -> None:
        inner, outer, rank, tangent = self.model.inner, self.model.outer, self.rank, self._tangent
        rotated = tangent @ np.linalg.qr(tangent.T @ self._left[:, rank:], "complete")[0]
        flat, sloped = np.split(rotated, [tangent.shape[1] - rank], axis=1)
        left, self._kept_slopes, right = np.linalg.svd(sloped.T @ inner.slope @ tangent)
        self.flat, (self._sloped_ways, ways) = flat, np.split(tangent @ right.T, [rank], axis=1)
        along_sloped, self._flat_ways = self._sloped_ways / self._kept_slopes.clip(1e-150) @ left.T, ways
        along_flat = ways @ _inverse(flat.T @ outer.slope @ ways, self.model.rounding[1])
        along_sloped = along_sloped - along_flat @ (flat.T @ outer.slope @ along_sloped)
        # How far back y moves for a change in F, and for one in H.
        by_inner, by_outer = self.responses = along_sloped @ sloped.T, along_flat @ flat.T
        self.y = self._base - by_inner @ inner(self._base) - by_outer @ outer(self._base)
        self.pull = outer(self.y)
        self.drift = -by_inner @ self.pull  # λ
        # An error in F's slope turns the flat directions, which H feels as an error of its own.
        of_value, of_turn = inner.errors(self.y), inner.slope_errors @ self.drift
        self._of_pull = outer.errors(self.y) + of_turn
        self.errors = -of_value @ by_inner.T - self._of_pull @ by_outer.T
        self.standard_error, self.error_from_slope = total(self.errors), total(of_turn @ by_outer.T)
        self._value, self._of_value = inner(self.y), of_value + self.errors @ inner.slope.T
        self.force = length_score(self._value @ flat, self._of_value @ flat, self.model.rounding[0])

    def _deviations(self, errors: Array, length: float, of_value: Array, level: int) -> Array:
        """Of each inactive constraint's value, from the errors of a step, and of each active one's multiplier."""
        model = self.model
        deviations = deviation(errors @ model.frame.rows.T) + _amplified(model.precision) * length + 1e-150
        deviations[self.active] = deviation(of_value @ self._inverse) + model.rounding[level]
        return np.asarray(deviations)

    @cached_property
    def _inner_deviations(self) -> Array:
        return self._deviations(self.errors, self.model.length, self._of_value, 0)

    @cached_property
    def violations(self) -> Array:
        """By how many standard errors each constraint's slack, or its multiplier, is below zero."""
        near, excess = self.guess.multipliers[self.active], self.model.frame.rows @ self.y - self.model.frame.slacks
        excess[self.active] = (self._value + near @ self._rows) @ self._inverse - near
        return np.asarray(excess / self._inner_deviations)

    @property
    def held(self) -> Index:
        """The constraints that F clearly presses against."""
        return np.asarray(self.active & (self.violations < -SIGNIFICANT))

    @cached_property
    def inner_score(self) -> float:
        """The worst test of the inner level, in standard errors."""
        if not self._exists:
            return np.inf
        of_slacks = float(self.violations[~self.active].max(initial=self.force))
        if of_slacks > CERTAIN:
            return of_slacks
        freedom = self._dependences / self._inner_deviations[self.active, None]
        return max(of_slacks, least_violation(self.violations[self.active], freedom), 0.0)

    @cached_property
    def _rates(self) -> tuple[Array, Array]:
        """How fast each slack or multiplier falls with η, and the standard error of that."""
        model, (by_inner, by_outer), rows = self.model, self.responses, self.model.frame.rows
        of_pull = self._of_pull + self.errors @ model.outer.slope.T
        errors = -of_pull @ by_inner.T - model.outer.slope_errors @ self.drift @ by_outer.T
        deviations = self._deviations(errors, norm(self.drift), of_pull + errors @ model.inner.slope.T, 1)
        excess = rows @ self.drift
        excess[self.active] = (self.pull + model.inner.slope @ self.drift) @ self._inverse
        return excess, deviations

    @property
    def undecided(self) -> Index:
        """The active constraints that neither F nor H clearly presses against."""
        return np.asarray(self.active & ~self.held & (self._rates[0] > -SIGNIFICANT * self._rates[1]))

    @cached_property
    def outer_score(self) -> float:
        """The worst test of the derivatives in η, for the slacks and multipliers that may be zero.

        To first order in η, any flat direction may be added to λ, and any dependence of the active rows to ν.
        """
        rows, (excess, deviations) = self.model.frame.rows, self._rates
        if norm(self.pull @ self.flat) > self._outer_rounding:
            return np.inf  # H is linear along the flat directions, and pushes on.
        moved = rows @ self._flat_ways
        moved[self.active] = self._felt()
        dependences = np.zeros((len(rows), self._dependences.shape[1]))
        dependences[self.active], is_weak = self._dependences, self.violations > -SIGNIFICANT
        freedom = np.c_[moved, dependences]
        freedom *= (np.abs(freedom) > DEPENDENT) / deviations[:, None]
        return least_violation((excess / deviations)[is_weak], freedom[is_weak])

    def _felt(self) -> Array:
        """How each multiplier changes along the flat directions, or zeros if noise explains that."""
        inner, ways = self.model.inner, self._flat_ways
        rates = self._inverse.T @ inner.slope @ ways
        noise = deviation(inner.slope_errors @ ways.sum(axis=1) @ self._inverse)
        rates[np.linalg.norm(rates, axis=1) <= SIGNIFICANT * noise + self.model.rounding[0]] = 0.0
        return np.asarray(rates)

    @property
    def _outer_rounding(self) -> float:
        return self.model.rounding[1] / self.model.precision * _amplified(self.model.precision) * self.model.length

    @property
    def score(self) -> float:
        return max(self.inner_score, self.outer_score)

    def is_preferred_to(self, other: "Face") -> bool:
        """Whether H falls from the other answer to this one, beyond the errors of both. Most of those cancel."""
        model, step, middle = self.model, self.y - other.y, (self.y + other.y) / 2
        errors = self.errors @ self.pull - other.errors @ other.pull + model.outer.errors(middle) @ step
        return bool(model.outer(middle) @ step < -SIGNIFICANT * total(errors) - self._outer_rounding)

    def flattened(self) -> tuple[Array, Array]:
        """F's slope and its value at the centre, without the noise along the flat directions."""
        inner, onto = self.model.inner, self.flat @ self.flat.T
        slope = inner.slope - onto @ inner.slope @ self._tangent @ self._tangent.T
        return slope, self._value - onto @ self._value - slope @ self.y

    def _is_near_noise(self) -> bool:
        errors = self.flat.T @ self.model.inner.slope_errors[: copies_for(self.flat.shape[1])] @ self._flat_ways
        edge = noise_edge(errors) + self.model.rounding[0]
        return self._has_useless_slopes or bool((self._kept_slopes < NEAR_NOISE * edge).any())

    @cached_property
    def hidden_error(self) -> float:
        """In x, if slopes reach down to the noise: how far H would move x along a few more, were they flat."""
        model, count, ways = self.model, self.flat.shape[1], self._sloped_ways
        if not count or not self._is_near_noise():
            return 0.0
        curvatures = np.sum(ways * (model.outer.slope @ ways), axis=0).clip(model.rounding[1])
        moves = np.minimum(np.abs(self.pull @ ways) / curvatures, 2 * model.extent)
        steps = model.frame.basis @ (ways * moves if self.rank else model.extent * self.flat)
        return total(steps.T) * min(count, HIDDEN) ** 0.5


def _amplified(precision: float) -> float:
    """A solve on a face may lose a quarter of the digits."""
    return float(precision**0.75)


def _decompose(matrix: Array) -> tuple[Array, Array, Array]:
    return decompose(matrix) if len(matrix) else (matrix, np.zeros(0), matrix)


def _inverse(matrix: Array, rounding: float) -> Array:
    left, values, right = _decompose(matrix)
    kept = values > rounding
    return np.asarray(right[kept].T / values[kept] @ left[:, kept].T)
