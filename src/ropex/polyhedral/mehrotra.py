"""Mehrotra's predictor-corrector steps, for any problem that can solve its own Newton equations."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ropex.runtime.arrays import Array

# A step goes this share of the way to the boundary.
TO_BOUNDARY = 0.995
# Relative to the system's entries. It keeps the equations regular at the end of the path.
REGULARISER = 1e-14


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


# The map from a wanted change in each product of slack and dual to Newton's move.
Direction = Callable[[Array], Iterate]


def predictor_corrector(now: Iterate, newton: Callable[[Iterate], Direction]) -> Iterator[tuple[Iterate, Iterate]]:
    """Each iterate with its predictor, the move that aims at a gap of zero. It ends if that is not finite."""
    while True:
        direction, mean = newton(now), now.complementarity
        move = direction(-now.slack * now.dual)
        if not all(np.isfinite(part).all() for part in move):
            return
        yield now, move
        share = now.longest_step(move)
        centring = mean and mean * (now.moved(move, share).complementarity / mean) ** 3
        move = direction(centring - now.slack * now.dual - share * move.slack * move.dual)
        now = now.moved(move, now.longest_step(move))
