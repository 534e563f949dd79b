"""Linear programs on a tangent cone: whether a polyhedron is one point, and which inequalities are equations."""

import numpy as np
from scipy import sparse

from ropex.polyhedral.backends import Simplex, by_simplex
from ropex.polyhedral.equilibration import equilibrated
from ropex.polyhedral.region import Region
from ropex.polyhedral.residuals import LOOSE_ALLOWANCE
from ropex.polyhedral.system import System, largest, row_maxima
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS

# Within a unit box a cone is either a point or about as wide as the box. This is far from both.
LEAST_WIDTH = 1e-6


def tangent_cone(polyhedron: System, point: Array) -> System:
    """The directions in which one can leave the point. A limit within rounding of it counts as reached."""
    local = polyhedron.seen_from(point)
    entries = np.maximum(np.abs(point), EPS * largest(point))
    margin = LOOSE_ALLOWANCE * (polyhedron.limit_error + EPS * polyhedron.sizes.values(entries))
    lower, upper = np.where(local.lower >= -margin, 0.0, -np.inf), np.where(local.upper <= margin, 0.0, np.inf)
    return System.of(polyhedron.rows, lower, upper)


def is_point(region: Region) -> bool | None:
    """Whether a region with a known point has no other, or None if that cannot be told."""
    assert region.inside is not None
    if not region.basis.nnz:
        return True
    polyhedron, units = equilibrated(region.polyhedron)
    count = polyhedron.row_count
    cone, of_v = tangent_cone(polyhedron, region.inside / units[count:]), units[count:]
    plain = (
        np.array_equal(np.diff(region.basis.tocsc().indptr), np.ones(cone.size))
        and np.diff(region.basis.indptr).max() == 1
    )
    if plain and (np.isfinite(cone.lower) | np.isfinite(cone.upper)).sum() < cone.size:
        return False
    cone.lower[count:], cone.upper[count:] = np.maximum(cone.bounds[0], -1), np.minimum(cone.bounds[1], 1)
    # A random direction is not orthogonal to any step that shows in x.
    weights = np.random.default_rng(0).uniform(1, 2, len(region.origin)) / row_maxima(abs(region.basis), of_v).clip(
        1e-300
    )
    direction, program = of_v * (region.basis.T @ weights), Simplex(cone)
    for cost in (direction, -direction):
        if (found := program.minimise(cost)) is None:
            return None
        if cost @ found.x < -LEAST_WIDTH:
            return False
    return True


def with_interior(polyhedron: System, point: Array) -> tuple[System, Array] | None:
    """The polyhedron with its implied equations made explicit, and a direction that leaves every other active limit."""
    scaled, units = equilibrated(polyhedron)
    cone = tangent_cone(scaled, point / units[scaled.row_count :])
    open_ = np.flatnonzero(np.isfinite(cone.lower) != np.isfinite(cone.upper))
    inward = np.where(np.isfinite(cone.lower[open_]), 1.0, -1.0)
    direction, left = np.zeros(cone.size), np.ones(len(open_), bool)
    if not cone.row_count:
        direction[open_] = inward
    elif len(open_):
        # In a cone any slack can be scaled up to 1, so the greatest sum of slacks, each capped at 1, finds them all.
        rows = sparse.vstack([cone.rows, sparse.eye_array(cone.size)], format="csr")[open_]
        slack, zeros = sparse.eye_array(len(open_)), np.zeros(len(open_))
        program = System.of(
            sparse.block_array([[sparse.diags_array(inward) @ rows, -slack], [cone.rows, None]], format="csr"),
            np.concatenate([zeros, cone.lower, zeros]),
            np.concatenate([zeros + np.inf, cone.upper, zeros + 1]),
        )
        found = by_simplex(program.replace(offset=np.concatenate([np.zeros(cone.size), zeros - 1])))
        if found is None:
            return None
        direction, left = found.x[: cone.size], found.x[cone.size :] > 0.5
    lower, upper = polyhedron.lower.copy(), polyhedron.upper.copy()
    stuck = np.concatenate([open_[~left], np.flatnonzero(cone.lower == cone.upper)])
    lower[stuck] = upper[stuck] = np.where(np.isfinite(cone.lower), lower, upper)[stuck]
    return polyhedron.replace(lower=lower, upper=upper), direction * units[cone.row_count :]
