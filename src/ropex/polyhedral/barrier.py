"""An interior-point method for a separable convex function under equations and bounds.

Its iterates stay strictly within the bounds, where a function such as the entropy is defined. With a diagonal Hessian,
a step costs one system with a variable for each equation.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ropex.polyhedral.equilibration import equilibrated
from ropex.polyhedral.kkt import KKTSystem
from ropex.polyhedral.mehrotra import REGULARISER, Direction, Iterate, predictor_corrector
from ropex.polyhedral.region import Region
from ropex.polyhedral.stage import Unsolved
from ropex.polyhedral.system import largest
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.runtime.background import abandonable
from ropex.runtime.precision import EPS

# The gradient, and the diagonal of the Hessian.
Derivatives = Callable[[Array], tuple[Array, Array]]
STEPS = 150
REFINEMENTS = 2
# An answer meets its equations to this share of their terms.
FEASIBLE = 1e-11
# The path may rest for decades at a near tie, so it is followed until complementarity is this share of its terms.
COMPLEMENTARY = 1e-13
# A relative error that is not worth another step.
ACCURATE = 1e-13
# The method ends after so many steps without the equations' residual falling by a tenth.
STUCK_STEPS = 15
# A slack that the last step cuts to this share is zero.
CLOSED = 1e-3


class Barrier:
    """rows v = target and lower < v < upper, with dense or sparse rows."""

    def __init__(self, rows: Any, target: Array, lower: Array, upper: Array, derivatives: Derivatives) -> None:
        self._rows, self._target, self._lower, self._upper, self._derivatives = rows, target, lower, upper, derivatives
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self._owners, self._signs = np.concatenate([below, above]), np.repeat([1.0, -1.0], [len(below), len(above)])
        self._limits, self._sizes = np.concatenate([lower[below], upper[above]]), abs(rows)
        self.gap = 0.0  # of the answer

    def _summed(self, values: Array) -> Array:
        return np.bincount(self._owners, values, len(self._lower)).astype(float)

    def minimise(
        self, near: Array, size: Callable[[Array], float], length: Callable[[Array], float]
    ) -> tuple[Array, Array]:
        """The answer, and how far each entry may be off. Raises `Unsolved`.

        `near` meets the equations. `size` measures a point and `length` a step, in the variables that matter.
        """
        start, best, residuals = self._start(near), None, list[float]()
        with np.errstate(all="ignore"):
            for now, move in itertools.islice(predictor_corrector(start, self._newton), STEPS):
                gradient, curvature = self._latest
                terms = largest(self._sizes @ np.abs(now.x)) + largest(self._target) + EPS * self._length
                residuals.append(largest(self._target - self._rows @ now.x) / terms)
                slopes = np.abs(gradient) + curvature * np.abs(now.x) + EPS * self._gradient_size
                if residuals[-1] <= FEASIBLE and now.gap <= COMPLEMENTARY * (slopes @ (np.abs(now.x) + self._length)):
                    error_bound = self._error_bound(now, move, curvature)
                    error = length(error_bound) / (size(now.x) + EPS * self._length)
                    if error < (best[0] if best else np.inf):
                        best, self.gap = (error, self._finished(now, move), error_bound), now.gap
                    if error <= ACCURATE:
                        break
                elif len(residuals) > STUCK_STEPS and residuals[-1] > max(0.9 * residuals[-STUCK_STEPS], FEASIBLE):
                    break
        if best is None:
            raise Unsolved("the barrier method does not reach the end of its path")
        return best[1], best[2]

    def _start(self, near: Array) -> Iterate:
        self._length = float(np.abs(near).mean()) or 1.0
        margin = np.minimum(self._length, (self._upper - self._lower) / 4)
        v = np.clip(near, self._lower + margin, self._upper - margin)
        gradient, curvature = self._derivatives(v)
        self._gradient_size = float(np.mean(np.abs(gradient) + curvature * margin)) or 1.0
        slack = self._signs * (v[self._owners] - self._limits)
        return Iterate(v, np.zeros(len(self._target)), slack, self._gradient_size * margin[self._owners] / slack)

    def _newton(self, now: Iterate) -> Direction:
        gradient, curvature = self._latest = self._derivatives(now.x)
        rows, owners, signs, primal_weight = self._rows, self._owners, self._signs, self._gradient_size / self._length
        stiffness = curvature + self._summed(now.dual / now.slack) + REGULARISER * primal_weight
        residual, misfit = gradient + rows.T @ now.y - self._summed(signs * now.dual), self._target - rows @ now.x
        solve = (
            _by_kkt_system(rows, stiffness, primal_weight)
            if sparse.issparse(rows)
            else _by_normal_equations(rows, stiffness)
        )

        def direction(goal: Array) -> Iterate:
            pull = self._summed(signs * goal / now.slack) - residual
            step, y = solve(pull, misfit)
            for _ in range(REFINEMENTS):
                more, more_y = solve(pull - stiffness * step - rows.T @ y, misfit - rows @ step)
                step, y = step + more, y + more_y
            slack = signs * step[owners]
            return Iterate(step, y, slack, (goal - now.dual * slack) / now.slack)

        return direction

    def _error_bound(self, now: Iterate, move: Iterate, curvature: Array) -> Array:
        """Twice Newton's step, which is half the error where a bound and its multiplier vanish together.

        A step understates how far a variable near its bound would grow: for the entropy, exponentially in the pull.
        """
        pull = np.maximum(-(now.dual + move.dual), 0.0)
        rates = np.maximum(move.slack / now.slack, 0.0) + np.where(
            pull > 0, pull / (curvature[self._owners] * now.slack), 0.0
        )
        return np.asarray(
            2 * np.abs(move.x) + self._summed(now.slack * (np.expm1(rates.clip(max=700)) - rates.clip(max=700)))
        )

    def _finished(self, now: Iterate, move: Iterate) -> Array:
        v, closed = np.clip(now.x + move.x, self._lower, self._upper), now.slack + move.slack <= CLOSED * now.slack
        v[self._owners[closed]] = self._limits[closed]
        return v


def _by_normal_equations(rows: Array, stiffness: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    clock.check()
    weighted = rows / np.sqrt(stiffness)
    normal = abandonable(lambda: weighted @ weighted.T, work=weighted.size * len(rows))
    normal[np.diag_indices(len(rows))] *= 1 + REGULARISER
    factors = linalg.lu_factor(normal, overwrite_a=True, check_finite=False)

    def solve(pull: Array, misfit: Array) -> tuple[Array, Array]:
        y = linalg.lu_solve(factors, rows @ (pull / stiffness) - misfit, check_finite=False)
        return (pull - y @ rows) / stiffness, y

    return solve


def _by_kkt_system(rows: Any, stiffness: Array, primal_weight: float) -> Callable[[Array, Array], tuple[Array, Array]]:
    size, count = len(stiffness), rows.shape[0]
    give = REGULARISER * (rows.multiply(rows) @ (1 / np.maximum(stiffness, primal_weight)) + EPS / primal_weight)
    kkt = KKTSystem(sparse.csr_array((size, size)), rows, np.zeros(count), stiffness, give, primal_weight)

    def solve(pull: Array, misfit: Array) -> tuple[Array, Array]:
        both = kkt.solve(np.concatenate([pull, misfit])[:, None])[:, 0]
        return both[:size], both[size:]

    return solve


def minimise_on(region: Region, derivatives: Derivatives) -> tuple[Array, Array, float]:
    """For derivatives in the variables of a region with a known point: the answer in those, its error and its gap."""
    assert region.inside is not None
    system, units = equilibrated(region.polyhedron)
    count, size, of_v = system.row_count, system.size, units[system.row_count :]
    # Each constraint's value is a variable: that of a row is its slack. Those that cannot move are left out.
    values, moving = system.values(region.inside / of_v), np.flatnonzero(system.lower < system.upper)
    rows = sparse.hstack([-sparse.eye_array(count), system.rows], format="csr")
    own = moving >= count

    def point(u: Array, rest: Array = values) -> Array:
        whole = rest.copy()
        whole[moving] = u
        return whole[count:] * of_v

    def scaled(u: Array) -> tuple[Array, Array]:
        gradient, curvature = derivatives(point(u))
        return tuple(np.concatenate([np.zeros(count), part])[moving] for part in (gradient * of_v, curvature * of_v**2))  # type: ignore[return-value]

    if not own.any():
        return region.inside, np.zeros(size), 0.0
    barrier = Barrier(
        rows[:, moving], rows[:, moving] @ values[moving], system.lower[moving], system.upper[moving], scaled
    )
    u, error_bound = barrier.minimise(
        values[moving],
        lambda u: float(np.linalg.norm(region.point(point(u)))),
        lambda step: float(np.linalg.norm(abs(region.basis) @ point(step, 0 * values))),
    )
    return point(u), point(error_bound, 0 * values), barrier.gap
