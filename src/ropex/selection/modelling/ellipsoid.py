"""The ellipsoid method, for an operator with kinks on a face of few dimensions.

Every solution lies where ⟨G(y), x − y⟩ <= 0, for any y and any monotone G. So an ellipsoid that has been cut down to a
point is a proof, whatever the kinks and the units. It takes about 2k² steps for each factor e in k dimensions.
"""

import numpy as np
from scipy import sparse

from ropex.polyhedral.region import Region
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion
from ropex.selection.oracle import Function

# The first ellipsoid reaches this many units. The answer must end up well within it.
FIRST_REACH, WELL_WITHIN = 1e3, 0.5
# It is cut until it is this share of the answer's size.
ACCURACY = 1e-9
SPARE_FACTOR = 1e3  # by which the volume's radius may fall beyond that, before the ellipsoid is taken to be a needle


def cost(dimension: int) -> int:
    return int(2 * (dimension + 1) ** 2 * np.log(FIRST_REACH * SPARE_FACTOR / ACCURACY))


def solve_by_ellipsoids(function: Function, probe_region: ProbeRegion, face: Region) -> Array:
    """In the variables of a face, whose x is what must be accurate. `function` takes that x. Raises `NoModel`."""
    system, start, basis = probe_region.polyhedron, probe_region.x, probe_region.basis.toarray()
    size, shown = basis.shape[1], face.basis @ basis
    rows = sparse.vstack([system.rows, sparse.eye_array(system.size)], format="csr") @ basis
    values, open_ = system.values(start), (system.lower < system.upper) & rows.any(axis=1)
    normals = np.concatenate([rows[open_], -rows[open_]])
    limits = np.concatenate([(system.upper - values)[open_], (values - system.lower)[open_]])
    normals, limits = normals[np.isfinite(limits)], limits[np.isfinite(limits)]
    reach = np.minimum(
        FIRST_REACH * probe_region.first_units(),
        4 * np.sqrt(size) * probe_region.widths[probe_region.coordinates],
    )
    centre, axes = np.zeros(size), np.diag(reach)  # The ellipsoid is centre + axes × (the unit ball).
    stretch = size / np.sqrt(size**2 - 1.0) if size > 1 else 1.0
    for step in range(cost(size)):
        point, excess = start + basis @ centre, normals @ centre - limits
        if (excess > 0).any():
            along, rounding = normals[excess.argmax()] @ axes, 0.0
        else:  # A cut that is rounding alone proves nothing.
            value, spans = function(face.point(point)), shown @ axes
            along, rounding = value @ spans, EPS * norm(np.abs(value) @ np.abs(spans))
        if not rounding < norm(along) < np.inf:
            break
        along /= norm(along)
        move = axes @ along
        centre = centre - move / (size + 1)
        axes = stretch * axes + (size / (size + 1) - stretch) * np.outer(move, along)
        if step % size == 0 and np.linalg.norm(shown @ axes) <= ACCURACY * norm(face.point(point)):
            if norm(centre / reach) > WELL_WITHIN:
                break
            return np.clip(point, *system.bounds)
    raise NoModel("it has kinks, and cuts do not close in on one answer")
