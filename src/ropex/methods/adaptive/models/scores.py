"""Test statistics, counted in standard errors."""

import numpy as np
from scipy import linalg, optimize

from ropex.methods.adaptive.models.regression import total
from ropex.runtime.arrays import Array, norm

# A test fails at this many standard errors. At the second, that is no chance however many tests there were.
SIGNIFICANT, CERTAIN = 3.5, 5.0
DEPENDENT = 1e-9  # rows of length 1 are, below this singular value


def least_violation(scores: Array, freedom: Array) -> float:
    """The largest entry of scores + freedom v, at the v with the least sum of squares of the positive ones."""
    if (worst := float(scores.max(initial=0.0))) <= SIGNIFICANT or not freedom.any():
        return worst
    fixed = linalg.null_space(freedom.T, DEPENDENT).T
    if not len(fixed):
        return 0.0
    try:
        slacks = optimize.nnls(fixed, -fixed @ scores, maxiter=30 * len(scores))[0]
    except RuntimeError:  # Its pivots have cycled.
        return worst
    return min(worst, float((fixed @ (scores + slacks) @ fixed).max()))


def length_score(vector: Array, errors: Array, rounding: float) -> float:
    """How much longer a vector is than its noise, in standard deviations of the noise's length."""
    variance, moments = total(errors) ** 2, errors @ errors.T / len(errors)
    squares = max(np.sum(moments**2) - variance**2 / len(errors), variance**2 / max(len(vector), 1))
    spread = (squares / variance) ** 0.5 if variance else 0.0
    return (norm(vector) - variance**0.5 + spread) / (spread + rounding)
