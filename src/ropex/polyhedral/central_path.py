"""An interior-point method for affine systems, for what the libraries cannot take or get wrong.

It needs no symmetry. Its factors are pivoted, so it follows the path much farther than Clarabel's do, and it tells the
active constraints by how fast each slack falls beside its multiplier, which no choice of units affects.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ropex.polyhedral.kkt import KKTSystem
from ropex.polyhedral.mehrotra import REGULARISER, Direction, Iterate, predictor_corrector
from ropex.polyhedral.system import Point, System
from ropex.runtime.arrays import Array

STEPS = 120
# A point is offered once complementarity is at the first share, then after each fall by the second, down to the third.
FIRST_OFFER, NEXT_OFFER, LAST_OFFER = 1e-11, 1e-3, 1e-36
# One side of a range stands alone if the other is this much less firm.
DOMINANT = 1e-9


class CentralPath:
    """`length` is about the size of the answer, and `primal_weight` that of the multipliers for a unit of x."""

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
        start = Iterate(x, self._summed(signs * dual), slack, dual)
        offer = FIRST_OFFER * start.complementarity
        point, sides = Point(x, start.y), 1.0 * self._equal
        for now, move in itertools.islice(predictor_corrector(start, self._newton), STEPS):
            closing = move.slack / now.slack < move.dual / now.dual
            point = Point(now.x, self._multipliers(now))
            sides = np.where(self._equal, 1.0, np.sign(self._summed(signs * closing)))
            if now.complementarity <= offer:
                yield point, sides
                offer = NEXT_OFFER * now.complementarity
                if now.complementarity <= LAST_OFFER * start.complementarity:
                    return
        yield point, sides

    def _multipliers(self, now: Iterate) -> Array:
        return np.where(self._equal, now.y, self._summed(self._signs * now.dual))

    def _newton(self, now: Iterate) -> Direction:
        system, equal, primal_weight = self._system, self._equal, self._primal_weight
        owners, signs = self._owners, self._signs
        (x, _, slack, dual), y, count, softness = now, self._multipliers(now), system.row_count, system.softness
        values = system.values(x) - softness * y
        residual = system.stationarity(Point(x, y))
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
            right = np.concatenate([wanted[count:] / total[count:] - residual, wanted[self._used]])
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
