"""Diagonal scaling by Ruiz's passes on random probes, so that one step length suits all variables.

With x = units × u, the operators of u are units × F and units × H. They stay monotone, and select the same point.
"""

import numpy as np

from ropex.methods.adaptive.blocks import BlockRun
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array

# Each of Ruiz's passes halves the logarithm of the imbalance. Its few random probes estimate the lengths of the rows.
PASSES, PROBES = 8, 4
SCALING_COST = 2 * PASSES * PROBES + 1
# Scaling is worth its passes over the vectors once rows differ by this factor, and so slopes by its square. The
# first estimates show only the second factor.
UNEVEN, PLAINLY_UNEVEN = 16.0, 1e3
# Scaling by F alone makes H uneven, and pays only if this share of F's rows is this many times below the longest.
MANY, FAR_BELOW = 0.1, 300.0
# Probes are this share of the length of x, or of the way that is left to go.
PROBE_SHARE = 0.01


def is_uneven(inner: Array, outer: Array, factor: float) -> bool:
    """Whether variables differ in their units, given how much each entry of F and of H was seen to change."""
    return bool((_jointly(inner, outer) < 1 / factor).any()) or _is_lopsided(inner, max(factor, FAR_BELOW))


def _is_lopsided(inner: Array, factor: float) -> bool:
    """As with the raw columns of a table, beside a norm that treats them alike."""
    felt = inner[inner > 0]
    return bool(len(felt) and np.quantile(felt, MANY, method="lower") < felt.max() / factor)


def _jointly(inner: Array, outer: Array) -> Array:
    """Each variable's slope beside the steepest, in the operator that feels it more."""
    either = np.maximum(inner / (largest(inner) or 1.0), outer / (largest(outer) or 1.0))
    return np.where(either > 0, either, 1.0)


def find_units(run: BlockRun, length: float) -> Array | None:
    """Powers of two that give each variable the same slope in H, or in F if that leaves F lopsided.

    None if there is no need, or no projection in other units.
    """
    x, domain, random = run.x.copy(), run.problem.domain, np.random.default_rng(0)
    units, draws = np.ones(len(x)), run.workspace.random_state()
    if domain.in_units(units) is None:
        return None
    base = np.array(run.evaluate(x))
    by_inner = False
    for done in range(2 * PASSES):
        scaled, squares, moved = domain.in_units(units), np.zeros_like(base), np.zeros(len(x))
        assert scaled is not None
        for _ in range(PROBES):
            point = units * scaled.nearest(x / units + PROBE_SHARE * length * random.choice([-1.0, 1.0], len(x)))
            squares += (units * (np.array(run.sample(point, draws)) - base) / (PROBE_SHARE * length)) ** 2
            moved += ((point - x) / (units * PROBE_SHARE * length)) ** 2 / PROBES
        if not np.isfinite(squares).all():
            length /= PLAINLY_UNEVEN
            continue
        rows = np.sqrt(squares / PROBES)
        # A variable that X kept from moving may only seem flat.
        typical = np.maximum(rows, np.median(rows, axis=1, keepdims=True))
        rows = np.fmin(rows / np.sqrt(np.minimum(moved, 1.0)), typical) * (rows > 0)
        if (units == 1).all() and not is_uneven(rows[0], rows[1], UNEVEN):
            return None
        if done == PASSES and not (by_inner := _is_lopsided(rows[0], FAR_BELOW)):
            break
        slopes = _slopes(rows[0], rows[1]) if by_inner else _slopes(rows[1], rows[0])
        units = np.exp2(np.round(np.log2(units / np.sqrt(slopes))))
        level = 0 if rows[0].any() else 1
        length = max(largest(x / units), largest(units * base[level]) / (largest(rows[level]) or np.inf)) or length
    return units if units.max() >= UNEVEN * units.min() else None


def _slopes(first: Array, second: Array) -> Array:
    """The first operator's, beside its steepest. Where it has none, the second's beside its steepest elsewhere."""
    felt = first > 0
    top = largest(second[felt]) or largest(second) or 1.0
    return np.where(felt, first / (largest(first) or 1.0), np.where(second > 0, second / top, 1.0))
