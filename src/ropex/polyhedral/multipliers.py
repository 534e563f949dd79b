"""Sparsification of the multipliers: drop those that a solution can do without, since each would bar other solutions.

Where active constraints depend on each other, rounding leaves multipliers that balance each other and nothing else.
No size tells them from real ones, which may be as small. So they are dropped on trial, and the check decides.
"""

import numpy as np

from ropex.polyhedral.active_set import Candidate, refine
from ropex.polyhedral.residuals import ALLOWANCE, rounding
from ropex.polyhedral.system import Point, System, largest, rescaled, row_maxima

# A row's multiplier goes on trial below this share of the largest.
SMALL = 1e-9
# Any multiplier does below these many times its noise, the boldest trial first.
NEGLIGIBLE = (1e7, 1e5)


def without_negligible_multipliers(system: System, found: Candidate) -> Candidate:
    return _solved_without(system, _zeroed(system, found))


def _zeroed(system: System, found: Candidate) -> Candidate:
    """Zero the small multipliers of rows. Where that unbalances a variable, bring back those that it misses most."""
    (x, y), count = found.point, system.row_count
    dropped = (np.abs(y) < SMALL * largest(y[:count])) & (system.softness == 0)
    dropped[count:] = False
    held = (np.abs(y) > found.significance * found.noise.y) & (system.lower < system.upper)
    if not (dropped & held).any():
        return found
    allowed = ALLOWANCE * rounding(system, found.point).of_forces
    least, most = np.where(x <= system.bounds[0], -np.inf, 0.0), np.where(x >= system.bounds[1], np.inf, 0.0)
    while True:
        taken_over = y[count:] + system.force(y * dropped)
        of_bounds = np.clip(taken_over, least, most)
        unbalanced = np.flatnonzero(np.abs(taken_over - of_bounds) > allowed)
        shares = system.sizes.columns[unbalanced]
        tops = row_maxima(shares, np.abs(y * dropped)[:count])
        shares = rescaled(shares, 1 / np.where(tops > 0, tops, np.inf), np.abs(y * dropped)[:count])
        missed = shares.indices[shares.data > 0.5]
        if not len(missed):
            # A bound's multiplier that is the remainder of a cancellation has the noise of its terms.
            noise = np.concatenate([found.noise.y[:count], np.maximum(found.noise.y[count:], allowed / ALLOWANCE)])
            point = Point(x, np.concatenate([(y * ~dropped)[:count], of_bounds]))
            return found._replace(point=point, noise=Point(found.noise.x, noise))
        dropped[missed] = False


def _solved_without(system: System, found: Candidate) -> Candidate:
    """Those that are too large to go unnoticed, if the others can be solved for to take their place."""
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
