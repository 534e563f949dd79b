"""Both levels of a problem whose inner matrices can be seen, solved in two stages with no η."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ropex.core.arrays import Array, norm
from ropex.core.modelling import cuts
from ropex.core.modelling.on_face import OnFace
from ropex.core.modelling.oracle import Oracle
from ropex.core.modelling.room import NoModel
from ropex.core.operators import Operator
from ropex.core.polyhedral.level import DECOMPOSE_SHARE, DECOMPOSE_WORK, Level
from ropex.core.polyhedral.region import Region
from ropex.core.polyhedral.solve import NoSolution
from ropex.core.polyhedral.stage import Stage, Unsolved
from ropex.core.problem import Problem

# If the inner solution is this many times larger than the answer, its rounding costs digits, and both stages run again.
DISTANT = 1e3
ROUNDS = 4
# Short of 1, so that two costs that differ by just their last digit stay different.
WITHIN_DIGIT = 0.9
# The most variables of a dense matrix, and entries of a sparse one, that are factorised unasked.
DENSE_LIMIT, SPARSE_LIMIT = 3000, 2_000_000
VARIABLE_LIMIT = 200_000


class Unsolvable(Exception):
    """The problem is proved to have no solution. The message says which level fails."""


@dataclass(frozen=True)
class Selection:
    """The inner solutions, and the one that the outer level selects."""

    inner: Stage
    x: Array
    outer: Stage | None  # None if there was nothing to model
    again: Stage  # the inner level, solved from x
    evidence: dict[str, float]  # how far x may be off on each count, relative to its size
    by_cuts: bool = False  # whether H has kinks

    @cached_property
    def is_unique(self) -> bool | None:
        return True if self.outer is None or self.inner.is_unique else self.outer.is_unique


def unbounded(problem: Problem, level: str) -> str:
    """The message for a level whose operator pushes along a ray."""
    if level == "inner" and problem.shared is not None:
        return problem.shared.contradiction
    operator, where, limits = ("F", "X", "X") if level == "inner" else ("H", "the inner solutions", "X or F")
    return (
        f"The {level} level is unbounded: {operator} pushes along a ray of {where} for ever. "
        f"It has a solution only if {limits} bounds that ray."
    )


def is_affordable(operator: Operator) -> bool:
    """Whether factorising its matrix is sure to take no more than a minute or so. One that has none is no obstacle."""
    matrix = getattr(operator, "matrix", None)
    if matrix is None:
        return True
    if not sparse.issparse(matrix) or matrix.nnz >= DECOMPOSE_SHARE * matrix.shape[0] * matrix.shape[1]:
        return bool(matrix.shape[1] <= DENSE_LIMIT and matrix.shape[0] * matrix.shape[1] ** 2 <= DECOMPOSE_WORK)
    if min(matrix.shape) <= DENSE_LIMIT or matrix.nnz <= min(matrix.shape):
        return bool(matrix.nnz <= SPARSE_LIMIT)
    return bool(matrix.nnz <= SPARSE_LIMIT and _envelope_work(matrix) <= DECOMPOSE_WORK)


def _envelope_work(matrix: Any) -> float:
    """A bound on the work of factorising, from the band that a reordering leaves. Random patterns leave no band."""
    both = sparse.csr_array(sparse.block_array([[None, abs(matrix)], [abs(matrix).T, None]]))
    order = reverse_cuthill_mckee(both, symmetric_mode=True)
    places, entries = np.argsort(order), both.tocoo()
    widths = np.zeros(len(order))
    np.maximum.at(widths, places[entries.row], places[entries.row] - places[entries.col])
    return float(widths @ widths)


def inner_structure(problem: Problem) -> tuple[Region, Level] | str:
    """The domain and F's mean as matrices, or why they cannot be had."""
    region, mean = problem.domain.region(), problem.inner.expected
    level = None if mean is None or problem.is_implicit else mean.level
    if level is None:
        return "its inner operator is not a monotone Affine or a LeastSquares"
    return "its domain is not a polyhedron" if region is None else (region, level)


def is_within_reach(problem: Problem) -> bool:
    """Whether the two stages are affordable. On a general polyhedron every projection would cost as much."""
    means = problem.inner.expected, problem.outer.expected
    small = problem.domain.size <= VARIABLE_LIMIT and all(mean and is_affordable(mean) for mean in means)
    return small or (problem.domain.solves_programs and not problem.domain.compiled)


def solve_inner(problem: Problem) -> Stage:
    """Raises `Unsolvable` or `Unsolved`."""
    structure = inner_structure(problem)
    assert not isinstance(structure, str)
    try:
        stage = Stage.solve(*structure)
    except NoSolution as proof:
        infeasible = "The inner level is infeasible: no point meets all the constraints of X."
        raise Unsolvable(infeasible if proof.infeasible else unbounded(problem, "inner")) from None
    if problem.shared is not None and problem.shared.broken_at(stage.x):
        raise Unsolvable(problem.shared.contradiction)
    return stage if problem.last_digits is None else _with_ties_restored(stage, problem.last_digits)


def _with_ties_restored(stage: Stage, last_digits: Array) -> Stage:
    """A variable whose reduced cost is below the last digit of its own cost ties, as it did before that was rounded."""
    found, count = stage.found, stage.system.row_count
    reduced, (lower, upper) = found.point.y[count:], stage.system.bounds
    real = (np.abs(reduced) > found.significance * found.noise.y[count:]) & (lower < upper)
    change = np.where(real & (np.abs(reduced) < WITHIN_DIGIT * last_digits), reduced, 0.0)
    if not change.any():
        return stage
    level = dataclasses.replace(stage.level, offset=stage.level.offset + change)
    return dataclasses.replace(stage, level=level).again(stage.x)


def restored_ties(problem: Problem, inner: Stage) -> tuple[str, ...]:
    """The warning that goes with them, if there were any."""
    mean = problem.inner.expected
    count = np.count_nonzero(inner.level.offset != mean.level.offset) if mean and mean.level else 0
    text = (
        f"{count} variables tie for the optimum but for the last digit of their costs, and were taken to tie. "
        "With exact_costs=true that digit decides."
    )
    return (text,) if count else ()


def select(problem: Problem, outer: Oracle, inner: Stage) -> Selection:
    """`outer` evaluates H, where its matrices cannot be seen. Raises `Unsolvable`, `Unsolved` or `NoModel`."""
    mean = problem.outer.expected
    assert mean is not None
    for _ in range(ROUNDS):
        x, stage, uncertainty, by_cuts = _solve_outer(problem, mean, outer, inner)
        if stage is not None and mean.level is not None and stage.is_origin and not inner.again(0 * x).x.any():
            x, uncertainty = 0 * x, 0 * x
        if norm(abs(inner.region.basis) @ np.abs(inner.found.point.x)) <= DISTANT * norm(x) or not x.any():
            break
        inner = inner.again(x)
    # The answer must solve the inner level as the user stated it, and not only lie on the face derived from it.
    again = inner.checked_at(x, uncertainty + inner.uncertainty)
    size, moved, doubt = norm(x) or norm(inner.x) or 1.0, norm(again.x - x), norm(uncertainty)
    evidence = {
        "inner_residual": norm(inner.uncertainty) / size + inner.tilt,
        "outer_residual": doubt / size,
        "change": moved / size,
    }
    return Selection(inner, x, stage, again, evidence, by_cuts)


def _solve_outer(
    problem: Problem, mean: Operator, outer: Oracle, inner: Stage
) -> tuple[Array, Stage | None, Array, bool]:
    try:
        if mean.level is not None:
            stage = Stage.solve(inner.solutions, mean.level)
            return stage.x, stage, stage.uncertainty + stage.tilt * np.abs(stage.x), False
        first, _ = (on_face := OnFace(outer, inner.solutions, mean.tangent, outer.remaining)).solve()
        x, last = (first, None) if on_face.by_cuts else on_face.solve()
        return x, last, np.abs(x - first) + on_face.by_cuts * cuts.ACCURACY * np.abs(x), on_face.by_cuts
    except NoSolution as proof:
        if proof.infeasible:
            raise Unsolved("the inner solutions are too thin a set for the second stage") from None
        if mean.level is None:
            raise NoModel("it seems to push along a ray of the inner solutions for ever") from None
        raise Unsolvable(unbounded(problem, "outer")) from None
