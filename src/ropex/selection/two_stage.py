"""The two-stage method: find all inner solutions from F's matrices, and solve the outer level on them, with no η."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.operators.priorities import levels_of
from ropex.core.problem import Problem
from ropex.errors import some_of
from ropex.polyhedral.barrier import minimise_on
from ropex.polyhedral.region import Region
from ropex.polyhedral.solve import NoSolution
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.polyhedral.tangent_cones import is_point
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import Attempt, Claim, Leads, Ray
from ropex.selection.cost import AFFORDABLE
from ropex.selection.distances import relative_distance
from ropex.selection.modelling import ellipsoid
from ropex.selection.modelling.on_face import OnFace
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Oracle, OutOfBudget

# If the inner solution is this many times larger than the answer, its rounding costs digits, and both stages run again.
DISTANT = 1e3
ROUNDS = 4
# Short of 1, so that two costs that differ by just their last digit stay different.
WITHIN_DIGIT = 0.9


class Minimised(NamedTuple):
    """What the barrier method tells of an outer level, as a `Stage` does."""

    gap: float
    solutions: Region

    @property
    def is_unique(self) -> bool | None:
        return is_point(self.solutions.reduced())


class _Outer(NamedTuple):
    x: Array
    solved: Stage | Minimised | None  # None if there was nothing to model
    uncertainty: Array
    by_ellipsoids: bool = False
    flattest: Array | None = None


@dataclass(frozen=True)
class Selection:
    """The inner solutions, and the one that the outer level selects."""

    inner: Stage
    x: Array
    outer: Stage | Minimised | None  # None if there was nothing to model
    again: Stage  # the inner level, solved from x
    evidence: dict[str, float]  # how far x may be off on each count, relative to its size
    by_ellipsoids: bool = False  # whether H has kinks
    flattest: Array | None = None  # the direction among the inner solutions in which a modelled H changes least

    @cached_property
    def is_unique(self) -> bool | None:
        return True if self.outer is None or self.inner.is_unique else self.outer.is_unique


def without_solution(problem: Problem, x: Array, proof: NoSolution) -> Attempt:
    """With a message that says which level fails."""
    if proof.ray is None:
        return Attempt(
            x, Claim.NO_SOLUTION, summary="The inner level is infeasible: no point meets all the constraints of X."
        )
    level, operator, where, limits = (
        ("outer", "H", "the inner solutions", "X or F") if proof.level else ("inner", "F", "X", "X")
    )
    summary = (
        f"The {level} level is unbounded: {operator} pushes along a ray of {where} for ever. "
        f"It has a solution only if {limits} bounds that ray."
    )
    summary = problem.shared.contradiction if problem.shared and not proof.level else summary
    ray = Ray(proof.level, problem.start if proof.origin is None else proof.origin, proof.ray)
    return Attempt(x, Claim.NO_SOLUTION, summary=summary, leads=Leads(ray=ray))


def is_within_reach(problem: Problem, work: float) -> bool:
    """Whether the two stages are affordable. On a general polyhedron every projection would cost as much."""
    return (problem.domain.solves_programs and not problem.domain.compiled) or work <= AFFORDABLE


def solve_inner(problem: Problem) -> Stage:
    """Raises `NoSolution` or `Unsolved`."""
    region, mean = problem.domain.region(), problem.inner.expected
    level = None if mean is None or problem.is_implicit else mean.level
    if level is None:
        raise Unsolved("its inner operator is not a monotone Affine or a LeastSquares")
    if region is None:
        raise Unsolved("its domain is not a polyhedron")
    stage = Stage.solve(region, level)
    if problem.has_exact_costs or problem.last_digits is None:
        return stage
    return _with_ties_restored(stage, problem.last_digits)


def _with_ties_restored(stage: Stage, last_digits: Array) -> Stage:
    """A variable whose reduced cost is below the last digit of its own cost ties, as it did before that was rounded."""
    found, count = stage.found, stage.system.row_count
    reduced, (lower, upper) = found.point.y[count:], stage.system.bounds
    real = (np.abs(reduced) > found.significance * found.noise.y[count:]) & (lower < upper)
    # A round cost, such as 1, ties with the rounded costs of the variables in use, and takes on their relative error.
    costs, in_use = np.abs(stage.level.offset), ~real & (last_digits > 0)
    digits = np.where(last_digits > 0, last_digits, costs * np.max(last_digits[in_use] / costs[in_use], initial=0.0))
    change = np.where(real & (np.abs(reduced) < WITHIN_DIGIT * digits), reduced, 0.0)
    if not change.any():
        return stage
    level = dataclasses.replace(stage.level, offset=stage.level.offset + change)
    return dataclasses.replace(stage, level=level).again(stage.x)


def hanging_on_digits(problem: Problem, outer: Oracle, inner: Stage, x: Array) -> tuple[str, ...]:
    """The warning that the selected point x is another if the costs' last digits are read the other way."""
    if (
        problem.last_digits is None
        or problem.inner.expected is None
        or (written := problem.inner.expected.level) is None
    ):
        return ()
    if not problem.has_exact_costs:
        count = np.count_nonzero(inner.level.offset != written.offset)
        text = f"{count} variables tie for the optimum but for the last digit of their costs, and were taken to tie."
        return (f"{text} With exact_costs=true that digit decides.",) if count else ()
    try:
        if (tied := _with_ties_restored(inner, problem.last_digits)) is inner:
            return ()
        distance = relative_distance(select(problem, outer, tied).x, x)
    except (NoSolution, Unsolved, NoModel, OutOfBudget):
        distance = math.inf
    how_far = f"would move by {distance:.2g} of its size" if distance < math.inf else "may move"
    text = f"The answer hangs on the last digit of some costs. If they were rounded from costs that tie, it {how_far}."
    return (f"{text} exact_costs=false takes them to tie.",) if distance > problem.tolerance else ()


def undetermined(problem: Problem, selection: Selection) -> tuple[str, ...]:
    """The warning that the columns which H leaves alone are not settled by the others, if that is so."""
    if not problem.unselected or selection.is_unique:
        return ()
    names = some_of(problem.unselected)
    verb = "may not determine" if selection.is_unique is None else "does not determine"
    return (
        f"The selection {verb} every column. Of those outside select ({names}), some have one of many possible values.",
    )


def select(problem: Problem, outer: Oracle, inner: Stage) -> Selection:
    """`outer` evaluates H's last level if that has no matrices. Raises `NoSolution`, `Unsolved` or `NoModel`."""
    assert problem.outer.expected is not None
    *earlier, mean = levels_of(problem.outer.expected)
    for _ in range(ROUNDS):
        face, passed_on = inner.solutions, np.zeros(problem.domain.size)
        for number, level in enumerate(earlier, 1):
            found = _solve_outer(number, level, outer, face)
            assert isinstance(found.solved, Stage)
            face, passed_on = found.solved.solutions, passed_on + found.uncertainty
        x, stage, uncertainty, by_ellipsoids, flattest = _solve_outer(len(earlier) + 1, mean, outer, face)
        uncertainty = uncertainty + passed_on
        if isinstance(stage, Stage) and mean.level is not None and stage.is_origin and not inner.again(0 * x).x.any():
            x, uncertainty = 0 * x, 0 * x
        if norm(abs(inner.region.basis) @ np.abs(inner.found.point.x)) <= DISTANT * norm(x) or not x.any():
            break
        inner = inner.again(x)
    # The answer must solve the inner level as the user stated it, and not only lie on the face derived from it.
    again = inner.checked_at(x, uncertainty + inner.uncertainty)
    size, moved, error_bound = norm(x) or norm(inner.x) or 1.0, norm(again.x - x), norm(uncertainty)
    evidence = {
        "inner_residual": norm(inner.uncertainty) / size + inner.angle,
        "outer_residual": error_bound / size,
        "change": moved / size,
    }
    return Selection(inner, x, stage, again, evidence, by_ellipsoids, flattest)


def _solve_outer(number: int, mean: Operator, outer: Oracle, face: Region) -> _Outer:
    try:
        if mean.level is not None:
            stage = Stage.solve(face, mean.level)
            return _Outer(stage.x, stage, stage.uncertainty + stage.angle * np.abs(stage.x))
        with contextlib.suppress(Unsolved):
            return _solve_separable(mean, outer, face)
        first, _ = (on_face := OnFace(outer, face, outer.remaining)).solve()
        x, last = (first, None) if on_face.by_ellipsoids else on_face.solve()
        uncertainty = np.abs(x - first) + on_face.by_ellipsoids * ellipsoid.ACCURACY * np.abs(x)
        return _Outer(x, last, uncertainty, on_face.by_ellipsoids, on_face.flattest())
    except NoSolution as proof:
        if proof.infeasible:
            raise Unsolved("the inner solutions are too thin a set for the second stage") from None
        if mean.level is None:
            raise NoModel("it seems to push along a ray of the inner solutions for ever") from None
        assert face.inside is not None
        raise NoSolution(proof.ray, face.point(face.inside), number) from None


def _solve_separable(mean: Operator, outer: Oracle, face: Region) -> _Outer:
    """For an operator that knows its diagonal Jacobian, such as the entropy's, with or without an ℓ1 term."""
    assert face.inside is not None
    smooth, kinks = mean.parts
    is_plain = np.diff(face.basis.indptr).max() <= 1 and (kinks is None or kinks.level is not None)
    if smooth is None or not is_plain or smooth.curvature(face.point(face.inside)) is None:
        raise Unsolved("it is not separable")
    size = face.polyhedron.size
    if kinks is not None and kinks.level is not None and kinks.level.kinks is not None:
        face = face.split(kinks.level.kinks)
    back, cost = face.basis.T.tocsr(), np.arange(face.polyhedron.size) >= size

    def derivatives(v: Array) -> tuple[Array, Array]:
        outer.charge()
        return back @ smooth(x := face.point(v)) + cost, back.multiply(back) @ smooth.curvature(x)

    v, error_bound, gap = minimise_on(face, derivatives)
    # Other answers can differ only in variables without curvature, and must have the same cost in those.
    (gradient, curvature), system = derivatives(v), face.polyhedron
    limits = {
        side: np.where(np.r_[np.zeros(system.row_count), curvature] > 0, system.values(v), getattr(system, side))
        for side in ("lower", "upper")
    }
    flat = (gradient * (curvature == 0))[None]
    answers = face.with_polyhedron(system.replace(**limits).with_rows(flat, flat @ v, flat @ v), v)
    return _Outer(face.point(v), Minimised(gap, answers), abs(face.basis) @ error_bound)
