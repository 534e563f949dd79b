"""The bias-variance trade-off that sets η from one epoch to the next.

The numbers in the rules here were chosen by measurement on the gallery. None of them comes from a proof.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

# An effect shows at this many times what the noise explains, and is beyond doubt at the second.
SHOWS, CLEAR = 2.0, 3.0
# A bias beyond doubt lowers η by this power of the factor that would balance it, since it is seldom linear in η.
BIAS_POWER = 1.6
# An η that proved harmful is not approached again by less than this factor.
MARGIN = 1.4
# The limits of the factor on η. The last epoch tries none above those tested, and may go far below.
ETA_FACTORS, LAST_ETA_FACTORS = (0.25, 2.0), (0.01, 1.0)
# Noise reaches the answer if the scatter is this share of the noise floor. It may then cover the second of the length.
NOISE_SHOWS, NOISE_LIMIT = 0.01, 1 / 4


class Assessment(NamedTuple):
    """What an epoch showed. The numbers are distances."""

    bias: float  # how far η holds the answer from the inner solutions
    residual: float  # how far the mean of F alone would move the answer
    noise_floor: float  # how much of that the noise explains
    scatter: float  # the answer's standard error
    chatter: float  # how far the iterates jump about at a discontinuity


class Outlook(NamedTuple):
    """What is known of the next epoch."""

    noise_ratio: float  # its standard error over the last one's, at the same η
    is_last: bool
    length: float  # of the problem


@dataclass
class Regularisation:
    eta: float
    most_eta: float
    exact_eta: float = math.inf  # the last η that left no trace in the inner residual

    def update(self, found: Assessment, outlook: Outlook) -> None:
        """The bias grows with η and the scatter falls with it, so aim to make them equal."""
        factor = _balancing_factor(found, outlook.noise_ratio)
        if found.residual <= SHOWS * found.noise_floor:  # A sharp problem is solved exactly below some η.
            factor, self.exact_eta = ETA_FACTORS[1], self.eta
        elif found.residual > CLEAR * found.noise_floor and self.exact_eta < self.eta and factor < 1:
            self.most_eta = self.eta / MARGIN
        lowest, highest = LAST_ETA_FACTORS if outlook.is_last else ETA_FACTORS
        eta = min(self.eta * min(max(factor, lowest), highest), self.most_eta)
        if found.scatter > NOISE_SHOWS * found.noise_floor:  # It must not swamp the outer level.
            swamped = self.eta * found.noise_floor * outlook.noise_ratio / (NOISE_LIMIT * outlook.length)
            eta = max(eta, min(self.eta, swamped))
        self.eta = eta


def _balancing_factor(found: Assessment, noise_ratio: float) -> float:
    floor = max(found.scatter, found.chatter)
    factor = math.sqrt(floor * noise_ratio / found.bias) if found.bias else ETA_FACTORS[1]
    if factor < 1 and found.bias > CLEAR * floor:
        factor **= BIAS_POWER
    return factor
