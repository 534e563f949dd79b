"""Find the range of F and a preconditioner on it, from the second moments of F's changes.

Every change lies in the range, so the singular vectors of some changes span it. Rounds of whitening then seek the T for
which Tᵀ ΔF has the same variance in all directions when w has, for Δx = T w: the criterion of Li's PSGD (2018).
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.adaptive.sampled.probing import MOST_STORED, Prober, Probes
from ropex.polyhedral.level import decompose
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array
from ropex.runtime.precision import precision_of
from ropex.selection.modelling.differences import AFTER_OVERFLOW

# A round takes this many probes for each direction of the range, and so many more.
OVERSAMPLING, SPARE_PROBES = 4, 50
# The rank that is tried first, and the limits of the rank and of the entries of T.
FIRST_RANK, MOST_RANK, MOST_ENTRIES = 25, 1000, 4_000_000
# This many times farther out than x, the changes of an affine F leave additive noise below their rounding.
FAR = 1e15
# So many probes show whether F is finite at a distance.
SCOUTS = 4
# Singular values below this power of the precision are rounding. One below the second power leaves doubt.
ROUNDING_POWER, DOUBT_POWER = 0.75, 0.55
# One round would whiten single rows at the power 1, and an exact Jacobian at 1/2. This is within 1/3 of both.
POWER = 2 / 3
# A round may show a direction faintly by chance, as for a rare row, or a hinge that is flat at x. So later rounds
# lengthen no direction of T by more than this.
MOST_STRETCH = 2.0
# A direction that a round shows this faintly had no sample in it.
UNSEEN = 1e-7
# A leak is this many times what nine probes in ten stay below.
LEAK = 100.0


def probes_for(rank: int) -> int:
    return OVERSAMPLING * rank + SPARE_PROBES


def most_rank(size: int) -> int:
    return min(size, MOST_RANK, MOST_ENTRIES // size)


def find_range(
    prober: Prober, radius: float, least: int, budget: int, of_data: float, random: np.random.Generator
) -> NullSpace | None:
    """With at least `least` probes. None if F is constant, or a round would be beyond the limits or the budget."""
    size, reach = len(prober.x), radius * (FAR if prober.are_noisy else 1.0)

    def take(count: int) -> Probes:
        return prober.take(reach / size**0.5 * random.standard_normal((count, size)))

    def is_affordable(count: int) -> bool:
        return prober.cost(count) <= budget and count * size <= 2 * MOST_STORED

    changes, count = np.zeros((0, size)), prober.count(max(least, probes_for(min(size, FIRST_RANK))))
    while reach > radius and is_affordable(count) and not take(SCOUTS).are_finite:
        reach *= AFTER_OVERFLOW
    while count > len(changes):
        if not is_affordable(count) or not (probes := take(count - len(changes))).are_finite:
            return None
        changes, precision = np.r_[changes, probes.changes], max(precision_of(probes.values[:SPARE_PROBES]), of_data)
        if not (columns := np.linalg.norm(changes, axis=0)).any():
            return None
        columns[columns == 0] = columns[columns > 0].min()
        values, right = _singular(changes / columns)
        rank = int((values > precision**ROUNDING_POWER * values[0]).sum())
        if rank > most_rank(size):
            return None
        count = max(count, prober.count(min(2 * rank, most_rank(size) + rank // 2) + SPARE_PROBES))
    if not is_affordable(count := max(count, prober.count(probes_for(rank)))):
        return None
    metric = _null_space(columns, values[:rank] / values[0], right[:rank], precision, count, random)
    # Wedin's bound, less what the probes average out.
    angle = largest(values[rank:]) / values[rank - 1] * (rank / len(changes)) ** 0.5
    return replace(metric, angle=angle, most_angle=precision * values[0] / values[rank - 1] * (rank < size))


def _singular(rows: Array) -> tuple[Array, Array]:
    """The singular values and the right vectors, without the memory for the left ones."""
    is_tall = len(rows) > rows.shape[1]
    return decompose(np.asarray(np.linalg.qr(rows, mode="r")) if is_tall else rows)[1:]


def _null_space(
    columns: Array, values: Array, right: Array, precision: float, probes: int, random: np.random.Generator
) -> NullSpace:
    """From the singular values and vectors of the changes, whose columns were divided by `columns`."""
    basis, is_full = linalg.qr((right * columns).T, mode="economic", pivoting=True)[0], len(values) == len(columns)
    factor, witness = (right / columns).T * values**-POWER, random.standard_normal(len(columns)) * (not is_full)
    for _ in range(2):
        witness -= witness @ right.T @ right
    factor, has_gap = factor if is_full else basis @ (basis.T @ factor), bool(values[-1] > precision**DOUBT_POWER)
    return NullSpace(factor, basis, witness / columns, precision**ROUNDING_POWER, has_gap, probes)


def _round(prober: Prober, metric: NullSpace, radius: float, random: np.random.Generator) -> Probes | None:
    """Probes of this length in the metric. None if they show nothing."""
    rank = metric.dimension(0)
    draws = random.standard_normal((prober.count(metric.probes), rank))
    probes = prober.take(metric.step(0, radius / rank**0.5 * draws))
    return probes if probes.are_finite and probes.changes.any() else None


def _spectrum(metric: NullSpace, rows: Array) -> tuple[Array, Array]:
    """Root mean squares along the principal directions. One that no row has gets the median, and so stays as it is."""
    values, right = _singular(rows)
    seen = values > max(UNSEEN, metric.rounding) * values[0]
    return np.where(seen, values, np.median(values[seen])) / len(rows) ** 0.5, right


def _most_leak(metric: NullSpace, values: Array) -> float:
    leaks, terms = np.abs((values - values.mean(axis=0)) @ metric.witness), np.abs(values) @ np.abs(metric.witness)
    return LEAK * float(np.quantile(leaks, 0.9)) + metric.rounding * float(np.median(terms))


def whiten(
    prober: Prober, metric: NullSpace, radius: float, random: np.random.Generator, most_stretch: float = MOST_STRETCH
) -> NullSpace:
    """One round of PSGD's criterion, for steps on samples. It leaves ‖Tᵀ ΔF‖ near ‖w‖."""
    if (probes := _round(prober, metric, radius, random)) is None:
        return metric
    gains, right = _spectrum(metric, metric.whiten(0, probes.changes) * metric.dimension(0) ** 0.5 / radius)
    typical = np.median(gains)
    factor = metric.factor @ right.T * np.minimum((gains / typical) ** -POWER, most_stretch) / typical**0.5
    return replace(metric, factor=factor, most_leak=_most_leak(metric, probes.values))


def by_secants(prober: Prober, metric: NullSpace, radius: float, random: np.random.Generator) -> NullSpace:
    """T Tᵀ as the inverse of the mean of ΔF ΔFᵀ / ⟨ΔF, Δx⟩, for steps on full passes.

    For a linear model and blocks of one row, that mean is the Hessian. Larger blocks make it too small by a factor of
    up to their size, so it is scaled to the Hessian's trace.
    """
    if (probes := _round(prober, metric, radius, random)) is None or not probes.products.mean() > 0:
        return metric
    rank, changes, products = metric.dimension(0), metric.whiten(0, probes.changes), probes.products
    roots, right = _spectrum(metric, changes / np.sqrt(np.where(products > 0, products, 1.0))[:, None])
    roots *= (products.mean() * rank / radius**2 / (roots @ roots)) ** 0.5
    return replace(metric, factor=metric.factor @ right.T / roots, most_leak=_most_leak(metric, probes.values))
