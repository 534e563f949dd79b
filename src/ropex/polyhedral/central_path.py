"""Mehrotra's interior-point method, for what the libraries cannot take or get wrong.

It needs no symmetry. Its factors are pivoted, so it follows the path much farther than Clarabel's do, and it tells the
active constraints by how fast each slack falls beside its multiplier, which no choice of units affects.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ropex.polyhedral.kkt import KKTSystem
from ropex.polyhedral.system import Point, System
from ropex.runtime.arrays import Array

STEPS = 120
# A step goes this share of the way to the boundary.
TO_BOUNDARY = 0.995
# Relative to the system's entries. It keeps the equations regular at the end of the path.
REGULARISER = 1e-14
# A point is offered once complementarity is at the first share, then after each fall by the second, down to the third.
FIRST_OFFER, NEXT_OFFER, LAST_OFFER = 1e-11, 1e-3, 1e-36
# One side of a range stands alone if the other is this much less firm.
DOMINANT = 1e-9


class Iterate(NamedTuple):
    """Or a move of one. Each finite side of an inequality has a slack and a dual."""

    x: Array
    y: Array
    slack: Array
    dual: Array

    def moved(self, move: "Iterate", share: float) -> "Iterate":
        return Iterate(*(part + share * change for part, change in zip(self, move, strict=True)))

    def longest_step(self, move: "Iterate") -> float:
        rates = np.concatenate([-move.slack / self.slack, -move.dual / self.dual])
        return 1 / max(1.0, float(rates.max(initial=0.0)) / TO_BOUNDARY)

    @property
    def gap(self) -> float:
        return float(self.slack @ self.dual)

    @property
    def complementarity(self) -> float:
        return self.gap / max(len(self.slack), 1)


class CentralPath:
    """`length` is about the size of the answer, and `primal_weight` that of the forces for a unit of x."""

    def __init__(self, system: System, start: Array, length: float, primal_weight: float) -> None:
        self._system, self._start, self._length, self._primal_weight = system, start, length, primal_weight
        self._equal = equal = system.lower == system.upper
        above, below = (np.flatnonzero(np.isfinite(limit) & ~equal) for limit in (system.upper, system.lower))
        self._owners, self._signs = np.concatenate([above, below]), np.repeat([1.0, -1.0], [len(above), len(below)])
        self._limits = np.concatenate([system.upper[above], system.lower[below]])
        self._used = np.flatnonzero((np.isfinite(system.lower) | np.isfinite(system.upper))[: system.row_count])
        self._rows = system.rows[self._used]

    def _summed(self, values: Array) -> Array:
        """From the sides to their constraints."""
        return np.bincount(self._owners, values, len(self._equal)).astype(float)

    def follow(self) -> Iterator[tuple[Point, Array]]:
        """Points ever nearer to the end of the path, each with the sides that seem active."""
        system, signs = self._system, self._signs
        x = np.where(self._equal[system.row_count :], system.bounds[0], self._start)
        slack = np.maximum(signs * (self._limits - system.values(x)[self._owners]), self._length)
        dual = self._primal_weight * self._length**2 / slack
        now = Iterate(x, self._summed(signs * dual), slack, dual)
        first, offer = now.complementarity, FIRST_OFFER * now.complementarity
        for _ in range(STEPS):
            now = now._replace(y=np.where(self._equal, now.y, self._summed(signs * now.dual)))
            direction, mean = self._newton(now), now.complementarity
            move = direction(-now.slack * now.dual)
            closing = move.slack / now.slack < move.dual / now.dual
            sides = np.where(self._equal, 1.0, np.sign(self._summed(signs * closing)))
            if mean <= offer:
                yield Point(now.x, now.y), sides
                offer = NEXT_OFFER * mean
                if mean <= LAST_OFFER * first:
                    return
            share = now.longest_step(move)
            centring = mean * (now.moved(move, share).complementarity / mean) ** 3
            move = direction(centring - now.slack * now.dual - share * move.slack * move.dual)
            if not all(np.isfinite(part).all() for part in move):
                break
            now = now.moved(move, now.longest_step(move))
        yield Point(now.x, now.y), sides

    def _newton(self, now: Iterate) -> Callable[[Array], Iterate]:
        """The map from a wanted change in each product of slack and dual to Newton's move."""
        system, equal, primal_weight = self._system, self._equal, self._primal_weight
        owners, signs = self._owners, self._signs
        (x, y, slack, dual), count, softness = now, system.row_count, system.softness
        values = system.values(x) - softness * y
        forces = system.operator(x) + system.force(y)
        gaps, firmness = signs * (values[owners] - self._limits) + slack, self._summed(dual / slack)
        give = np.where(equal, 0.0, 1 / firmness)  # how far a constraint's value moves for a unit of its multiplier
        total = give + softness + REGULARISER / primal_weight * (equal | (np.arange(len(equal)) < count))
        stiffness = REGULARISER * primal_weight + 1 / total[count:]
        kkt = KKTSystem(system.matrix, self._rows, 0 * total[self._used], stiffness, total[self._used], primal_weight)
        # Where a dual dominates, the slack's move is lost in rounding, and must come from that of the multiplier.
        alone = firmness[owners] <= (1 + DOMINANT) * dual / slack
        tight = alone & (dual > primal_weight * slack)

        def direction(goal: Array) -> Iterate:
            pull = self._summed(signs * (goal + dual * gaps) / slack)
            wanted = np.where(equal, system.lower - values, np.where(np.isfinite(give), -give * pull, 0.0))
            right = np.concatenate([wanted[count:] / total[count:] - forces, wanted[self._used]])
            move, row_moves = np.split(kkt.solve(right[:, None])[:, 0], [system.size])
            y_move = np.concatenate([np.zeros(count), (move - wanted[count:]) / total[count:]])
            y_move[self._used] = row_moves
            slack_move = -gaps - signs * (system.values(move) - softness * y_move)[owners]
            dual_move = (goal - dual * slack_move) / slack
            others = self._summed(np.where(alone, 0.0, signs * dual_move))
            dual_move[tight] = (signs * (y_move - others)[owners])[tight]
            slack_move[tight] = ((goal - slack * dual_move) / dual)[tight]
            return Iterate(move, y_move, slack_move, dual_move)

        return direction
