"""The Newton polish: implicit steps in the entropy geometry, which may be far longer than R-OpEx's.

A step of length γ moves the state by −γ c, with c the link costs at its own end. It keeps the state a sum of
link weights, so it selects the same route flows. Its dual is smooth and convex in the links' delays.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ropex.core.arrays import Array
from ropex.problems.network.bushes import Bushes
from ropex.problems.network.costs import LinkCosts
from ropex.problems.network.loading import covariance_factor

DENSE_LIMIT = 5000


def newton_direction(
    bushes: Bushes, costs: LinkCosts, gamma: float, delay: Array, flows: Array, push: Array | None = None
) -> Array:
    """Solve (1 / slope + γ Σ) d = flows − flows_at(delay) + Σ push, with Σ from the last loading.

    `push` is a change of the state that the delays are to make up for.
    """
    assumed = costs.flows_at(delay)
    excess, larger = flows - assumed, np.maximum(np.maximum(flows, assumed), 1e-300)
    # Near zero flow a cost is flat, and its tangent says little. The secant is used until the two flows meet.
    slope = costs.exponent * costs.delay(larger) / larger
    np.divide(costs.delay(flows) - delay, excess, out=slope, where=np.abs(excess) > 1e-4 * larger)
    root = np.sqrt(np.maximum(slope, 0.0) * (costs.rise > 0))
    # A choice that moves less flow than this adds next to nothing to the matrix below.
    least = 1e-3 / (gamma * np.sort(root**2)[-30:].sum() + 1e-300)
    values, columns, starts = covariance_factor(bushes.structure, len(root), least)
    factor = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(root)))
    if push is not None:
        excess += factor.T @ (factor @ push)
    factor.data *= root[columns]
    factor.eliminate_zeros()
    coupled = np.flatnonzero(gamma * np.bincount(factor.indices, factor.data**2, len(root)) > 1e-4)
    scaled = root * excess
    if len(coupled):
        factor = factor[:, coupled]
        matrix = gamma * (factor.T @ factor)
        matrix = matrix + sparse.diags_array(1 + 1e-13 * matrix.diagonal())  # Rounding must not make it indefinite.
        if len(coupled) <= DENSE_LIMIT and matrix.nnz > 0.03 * len(coupled) ** 2:
            factors = linalg.cho_factor(matrix.toarray(), overwrite_a=True, check_finite=False)
            scaled[coupled] = linalg.cho_solve(factors, scaled[coupled], check_finite=False)
        else:
            options = {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": 0,
                "options": {"SymmetricMode": True},
            }
            scaled[coupled] = splu(sparse.csc_array(matrix), **options).solve(scaled[coupled])
    return root * scaled


def newton_step(bushes: Bushes, costs: LinkCosts, gamma: float, delay: Array, offset: Array) -> tuple[float, Array]:
    """Improve `delay` and `offset` in place. Returns the Newton decrement for each trip, and the new flows.

    The dual's values drown in rounding, so the line search looks for a point where its slope has mostly gone.
    """
    flows = bushes.load(offset)
    direction = newton_direction(bushes, costs, gamma, delay, flows)
    start = float((costs.flows_at(delay) - flows) @ direction)
    low, high, at_low, at_high, step = 0.0, 1.0, start, 0.0, 1.0
    for _ in range(30):
        change = np.maximum(step * direction, -0.999 * delay)
        flows = bushes.load(offset - gamma * change)
        slope = float((costs.flows_at(delay + change) - flows) @ change) / step
        if slope <= -0.3 * start and (step == 1 or slope >= 0.7 * start):
            break
        if slope > 0:
            high, at_high = step, slope
        else:
            low, at_low = step, slope
        step = low + (high - low) * min(max(at_low / (at_low - at_high or 1.0), 0.2), 0.8)
    delay += change
    offset -= gamma * change
    return -gamma * start / float(bushes.pairs.trips.sum()), flows
