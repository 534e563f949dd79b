"""Crossover: a simplex or interior-point guess, refined on its active set, and surer methods where that fails."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ropex.polyhedral import backends
from ropex.polyhedral.active_set import Candidate, primal_weight_of, refine
from ropex.polyhedral.central_path import CentralPath
from ropex.polyhedral.equilibration import equilibrated
from ropex.polyhedral.kkt import DENSE_SHARE
from ropex.polyhedral.multipliers import without_negligible_multipliers
from ropex.polyhedral.proximal import proximal_step
from ropex.polyhedral.residuals import LOOSE_ALLOWANCE, rounding
from ropex.polyhedral.system import Point, System, largest
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS

# A good guess is a few constraints from the truth. After more exchanges than this, another guess is the surer way.
EXCHANGES = 4
# The weights of the proximal steps. They stay far above rounding, so that where there is no solution x cannot run
# so far that its rounding hides the residual.
WEIGHTS = (1e-6, 1e-6, 1e-8, 1e-8, 1e-10)
# In equilibrated units the data are near 1, so a far shorter length is that of rounding errors.
LEAST_LENGTH = 1e-3
# An answer this many lengths out may pass the check only because its rounding hides the residual.
RUNAWAY = 1e9
DENSE_ENTRIES = 20_000  # below which Clarabel is quick on any matrix
# A point that holds only loosely, or is sensitive, will do once this many more have been no better.
SECOND_OPINIONS = 1

# A point, and its active sides if the library knows them.
Guess = tuple[Point | None, Array | None]


class NoSolution(Exception):
    """Proved: the constraints contradict each other, or else the operator pushes along a ray for ever."""

    def __init__(self, ray: Array | None = None, origin: Array | None = None, level: int = 0) -> None:
        super().__init__()
        self.ray, self.origin, self.level = ray, origin, level

    @property
    def infeasible(self) -> bool:
        return self.ray is None


@contextlib.contextmanager
def rays_mapped(to_outside: Callable[[Array], Array]) -> Iterator[None]:
    """Take the ray of a `NoSolution` out of the variables that the block works in."""
    try:
        yield
    except NoSolution as proof:
        proof.ray = None if proof.ray is None else to_outside(proof.ray)
        raise


def solve(system: System, near: Array | None = None, start: Point | None = None, prove: bool = True) -> Candidate:
    """The best point that was found, which is a solution only if it `holds`. May raise `NoSolution`, if `prove`.

    `near` is a point about as large as the answer. `start` is tried before any library, and kept if it is a solution.
    """
    if (system.lower > system.upper).any() and prove:
        raise NoSolution()
    scaled, units = equilibrated(system)
    of_x = units[system.row_count :]
    attempts = _attempts(
        scaled,
        None if near is None else near / of_x,
        None if start is None else Point(start.x / of_x, start.y * units),
        prove,
    )
    best, held = None, 0
    with np.errstate(all="ignore"), rays_mapped(lambda ray: ray * of_x):
        for found in attempts:
            best = found if best is None or found.rank < best.rank else best
            held += found.holds
            if best.holds_strictly or held > (SECOND_OPINIONS if start is None or best.is_sensitive else 0):
                break
        assert best is not None
        if prove and best.holds and largest(best.point.x) > RUNAWAY * _length_of(scaled, np.zeros(scaled.size)):
            _refuse_if_unbounded(scaled)
        best = without_negligible_multipliers(scaled, best) if best.holds else best
    x = best.point.x
    is_roundoff = (np.abs(x) <= np.minimum(best.noise.x, EPS * largest(x))) & (np.clip(0.0, *scaled.bounds) == 0)
    cleaned = Point(np.where(is_roundoff, 0.0, x), best.point.y)
    point, noise = (Point(part.x * of_x, part.y / units) for part in (cleaned, best.noise))
    return best._replace(point=point, noise=noise)


def _attempts(system: System, near: Array | None, start: Point | None, prove: bool) -> Iterator[Candidate]:
    """From the cheapest to the surest. The caller stops asking when one is good."""
    cold = Point(np.clip(0.0, *system.bounds) if near is None else near, np.zeros(len(system.lower)))
    only_equations = ((system.lower == system.upper) | np.isinf(system.lower) & np.isinf(system.upper)).all()
    if start is not None or only_equations:
        yield refine(system, start or cold, EXCHANGES)
    library = _library_for(system) if not only_equations else None
    guess, sides = library(system, near) if library else (None, None)
    if guess is not None:
        yield refine(system, guess, EXCHANGES, sides)
    elif prove and library is not None:
        _refuse_if_unsolvable(system)
    point = cold
    for point, sides in _along_central_path(system, cold.x):
        yield refine(system, point, 1, sides)
    if prove and (guess is not None or library is None):
        _refuse_if_unsolvable(system)
    yield from _search(system, point if guess is None else guess, WEIGHTS)


def _length_of(system: System, near: Array) -> float:
    return max(largest(near), largest(np.clip(0.0, system.lower, system.upper)), LEAST_LENGTH)


def _along_central_path(system: System, near: Array) -> Iterator[tuple[Point, Array]]:
    length = _length_of(system, near)
    slope = largest(system.sizes.operator(np.full(system.size, length))) / length
    primal_weight = max(slope, largest(1 / system.softness[system.softness > 0])) or 1.0
    return CentralPath(system, near, length, primal_weight).follow()


def _refuse_if_unsolvable(system: System) -> None:
    if is_empty(system):
        raise NoSolution()
    _refuse_if_unbounded(system)


def _refuse_if_unbounded(system: System) -> None:
    # Least squares alone always has a solution.
    if (system.matrix.nnz or system.offset.any()) and (proof := _farkas(gap_program(system)[0])) is not None:
        raise NoSolution(-proof[system.row_count :])


def _search(system: System, point: Point, weights: tuple[float, ...]) -> Iterator[Candidate]:
    primal_weight = primal_weight_of(system, point)
    for weight in weights:
        point, sides = proximal_step(system, point, primal_weight, weight)
        yield refine(system, point, 1, sides)


def _library_for(system: System) -> Callable[[System, Array | None], Guess] | None:
    """Neither takes a matrix that is not symmetric, and Clarabel's sparse factors are slow on dense ones."""
    if system.linear:
        return _by_simplex
    entries = system.matrix.nnz + 2 * system.rows.nnz
    dense = entries >= max(DENSE_ENTRIES, DENSE_SHARE * len(system.lower) ** 2)
    return _by_interior_point if system.symmetric and not dense else None


def _by_simplex(system: System, near: Array | None) -> Guess:
    program = backends.Simplex(system)
    point = program.minimise(system.offset)
    return point, None if point is None else np.where(system.lower == system.upper, 1.0, program.sides())


def _by_interior_point(system: System, near: Array | None) -> Guess:
    origin = np.zeros(system.size) if near is None else near
    local = system.seen_from(origin)
    step = backends.InteriorPoint(local, largest(origin)).minimise(local.offset)
    return step and Point(origin + step.x, step.y), None


def gap_program(system: System) -> tuple[System, Any]:
    """A convex program in x and the multipliers, whose objective is the complementarity gap, and the map to y.

    A monotone system has a solution just if this program has a feasible point.
    """
    size, total = system.size, len(system.lower)
    equal = system.lower == system.upper
    above, below = np.flatnonzero(np.isfinite(system.upper)), np.flatnonzero(np.isfinite(system.lower) & ~equal)
    owners, signs = np.concatenate([above, below]), np.repeat([1.0, -1.0], [len(above), len(below)])
    multipliers = sparse.csr_array((signs, (owners, np.arange(len(owners)))), (total, len(owners)))
    count, rows = system.row_count, sparse.vstack([system.rows, sparse.eye_array(size)], format="csr")
    give = sparse.diags_array(system.softness) @ multipliers
    conditions = sparse.block_array([[system.rows, -give[:count]], [system.matrix, rows.T @ multipliers]], format="csr")
    least, most = np.where(equal[owners], -np.inf, 0.0), np.full(len(owners), np.inf)
    program = System.of(
        conditions,
        np.concatenate([system.lower[:count], -system.offset, system.bounds[0], least]),
        np.concatenate([system.upper[:count], -system.offset, system.bounds[1], most]),
        np.concatenate(
            [system.limit_error[:count], system.value_error, system.limit_error[count:], np.zeros(len(owners))]
        ),
    )
    curvature = sparse.block_diag([system.matrix + system.matrix.T, 2 * multipliers.T @ give], format="csr")
    curvature.eliminate_zeros()
    cost = np.concatenate([system.offset, system.upper[above], -system.lower[below]])
    return program.replace(matrix=curvature, offset=cost), multipliers


def is_empty(polyhedron: System) -> bool:
    return _farkas(polyhedron) is not None


def _farkas(polyhedron: System) -> Array | None:
    """Multipliers of the rows that prove a contradiction, if their least violation is far above its noise."""
    hard = np.flatnonzero(polyhedron.softness[: polyhedron.row_count] == 0)
    kept = np.concatenate([hard, np.arange(polyhedron.row_count, len(polyhedron.lower))])
    system = System.of(
        polyhedron.rows[hard], polyhedron.lower[kept], polyhedron.upper[kept], polyhedron.limit_error[kept]
    )
    system, units = equilibrated(system)
    count, size = system.row_count, system.size
    slack, zeros = sparse.eye_array(count), np.zeros(2 * count)
    elastic = System.of(
        sparse.hstack([system.rows, slack, -slack], format="csr"),
        np.concatenate([system.lower, zeros]),
        np.concatenate([system.upper, zeros + np.inf]),
        np.concatenate([system.limit_error, zeros]),
    )
    found = solve(elastic.replace(offset=np.concatenate([np.zeros(size), zeros + 1])), prove=False)
    # By duality, the multipliers tell how much of the violation a rounding of the limits could remove.
    alike = Point(np.full(elastic.size, largest(found.point.x)), found.point.y)
    excuse = np.abs(found.point.y[:count]) @ rounding(elastic, alike).of_values[:count]
    is_proved = found.holds and found.point.x[size:].sum() > LOOSE_ALLOWANCE * excuse
    return found.point.y[:count] / units[:count] if is_proved else None
