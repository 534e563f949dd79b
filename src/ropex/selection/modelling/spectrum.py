"""The numerical rank of a measured Jacobian, by the SVD: which directions have a slope, none, or cannot be told."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ropex.polyhedral.equilibration import symmetric_ruiz
from ropex.polyhedral.level import decompose, eigenpairs
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS
from ropex.selection.modelling.differences import ABOVE_NOISE
from ropex.selection.modelling.probe_region import NoModel

# A slope within this many times its error is none. From there up to ABOVE_NOISE it is in doubt.
WITHIN_NOISE = 4.0
# Equilibration may magnify an error to this share of the entries, and no more.
LARGEST_ERROR = 1e-3
# The steps from slope to slope that show how a spectrum falls.
TREND_STEPS = 3


@dataclass(frozen=True)
class Spectrum:
    """A monotone matrix as factorᵀ factor + skew, with both exactly zero on the columns of `null`."""

    factor: Array
    skew: Array | None
    null: Array
    factor_errors: Array  # for each row: what it may make of a unit vector that truly has no slope
    solver: Array  # maps factorᵀ t to t
    root: Array  # a square root of the matrix's size, whose singular vectors are the directions to probe next
    condition: float  # of the equilibrated matrix, on its range
    in_doubt: bool
    faintest: float  # the least slope that was taken to be real
    fall: float  # the ratio of each of the last real slopes to the one before, at its mildest
    margin: float  # how many times its noise the least clear of them is


def analyse(matrix: Array, errors: Array, flat: float = 0.0) -> Spectrum:
    """`errors` is a sample of what the entries are off by. A slope below the share `flat` of the steepest is none."""
    if not np.isfinite(np.linalg.norm(matrix) + np.linalg.norm(errors)):
        raise NoModel("it overflows")
    floor = EPS * np.linalg.norm(matrix, axis=0)
    weights = symmetric_ruiz(np.maximum(np.abs(matrix), (np.abs(errors) + floor) / LARGEST_ERROR))
    matrix, errors = (part / np.outer(weights, weights) for part in (matrix, errors))
    floors = np.linalg.norm(floor / weights) / weights
    # The left vectors, since the changes of a function lie in its range even where they are not straight.
    left, values, _ = decompose(matrix)
    noise = _noise_along(left, errors, values) + np.linalg.norm(left * floors[:, None], axis=0)
    slopes = values / ((left / weights[:, None]) ** 2).sum(axis=0)  # before equilibration
    real = (values > WITHIN_NOISE * noise) & (slopes > flat * slopes.max())
    in_doubt = bool((real & (values < ABOVE_NOISE * noise)).any())
    basis = left[:, real]
    core, core_errors = basis.T @ matrix @ basis, basis.T @ errors @ basis
    skew = (core - core.T) / 2
    symmetric = largest(skew) <= 2 * WITHIN_NOISE * (largest(core_errors) + np.sqrt(len(core)) * EPS * largest(values))
    curvatures, turn = eigenpairs((core + core.T) / 2)
    curvature_noise = _noise_along(turn, core_errors, values)
    if (curvatures < -ABOVE_NOISE * curvature_noise).any():
        raise NoModel("it is not monotone")
    curved = curvatures > WITHIN_NOISE * curvature_noise
    in_doubt |= bool((curved & (curvatures < ABOVE_NOISE * curvature_noise)).any()) or (symmetric and not curved.all())
    axes, roots = (basis @ turn[:, curved]).T, np.sqrt(curvatures[curved])[:, None]
    null = linalg.qr(left[:, ~real] / weights[:, None], mode="economic")[0]
    leaks = axes @ errors.T @ (null * weights[:, None]) / roots
    if not symmetric:
        leaks = np.hstack([leaks, axes @ errors * weights / roots])
    wide = basis * weights[:, None]
    return Spectrum(
        factor=roots * axes * weights,
        skew=None if symmetric else wide @ skew @ wide.T,
        null=null,
        factor_errors=np.sqrt((leaks**2).sum(axis=1) / max(leaks.shape[1], 1)),
        solver=axes / roots / weights,
        root=np.sqrt(values)[:, None] * left.T * weights,
        condition=float(values[real].max() / values[real].min()) if real.any() else 1.0,
        in_doubt=in_doubt,
        faintest=float(slopes[real].min(initial=np.inf)),
        fall=_fall(values[real]),
        margin=float((values[real] / noise[real]).min(initial=np.inf)),
    )


def _fall(values: Array) -> float:
    last = values[-TREND_STEPS - 1 :]
    return float(np.max(last[1:] / last[:-1])) if len(values) > TREND_STEPS else np.inf


def _noise_along(vectors: Array, errors: Array, values: Array) -> Array:
    own = 2 * np.sqrt(len(values)) * EPS * largest(values)
    return np.asarray(np.linalg.norm(errors @ vectors, axis=0) + np.linalg.norm(errors.T @ vectors, axis=0) + own)
