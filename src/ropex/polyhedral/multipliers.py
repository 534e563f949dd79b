"""Sparsification of the multipliers: drop those that a solution can do without, since each would bar other solutions.

Where active constraints depend on each other, rounding leaves multipliers that balance each other and nothing else.
No size tells them from real ones, which may be as small. So they are dropped on trial, and the check decides.
"""

import numpy as np

from ropex.polyhedral.active_set import Candidate, refine
from ropex.polyhedral.residuals import ALLOWANCE
from ropex.polyhedral.system import Point, System

# A multiplier goes on trial below these many times its noise, the boldest trial first.
NEGLIGIBLE = (1e7, 1e5)


def without_negligible_multipliers(system: System, found: Candidate) -> Candidate:
    """They go if the others can be solved for to take their place."""
    y, unequal = found.point.y, system.lower < system.upper
    ratios = np.abs(y) / found.noise.y
    for limit in NEGLIGIBLE:
        negligible = unequal & (ratios < limit)
        if not (negligible & (ratios > found.significance)).any():
            break
        lighter = refine(
            system, Point(found.point.x, y * ~negligible), 0, np.where(unequal, np.sign(y) * ~negligible, 1.0)
        )
        if lighter.loose_residual <= max(ALLOWANCE, 2 * found.loose_residual):
            return lighter
    return found
