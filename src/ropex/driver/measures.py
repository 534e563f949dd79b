"""Everything that is measured at a point. Measuring uses the expected operators, and is not counted."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Collection

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.operators.priorities import Priorities
from ropex.core.problem import Measure, Problem
from ropex.core.sets.base import Domain
from ropex.driver.gaps import EXACT_LIMIT, concave_program, gap, linear_bound
from ropex.driver.relative_error import RELATIVE_ERROR, RelativeError
from ropex.driver.truth import TRUSTED, TRUTH_LIMIT, Truth, find_truth, outer_level
from ropex.errors import RopexError
from ropex.runtime.arrays import Array, norm
from ropex.selection.two_stage import Selection

EFFORTS = ("auto", "exact", "bound", "distance", "none")


class Measures:
    """The measures that a problem allows. `gap_kinds` tells exact gaps from upper bounds.

    `truth` spares solving the problem for them, where the run has done that or there is no time.
    """

    def __init__(self, problem: Problem, effort: str = "auto", truth: Truth | None = None) -> None:
        self._problem, self._effort = problem, effort
        self._functions: dict[str, Measure] = {}
        self.gap_kinds: dict[str, str] = {}
        self.truth, self._latest = Truth(), (b"", dict[str, Array]())
        self._relative_error: RelativeError | None = None
        self._own_answer: Array | None = None  # x*, if the run itself has found it
        if effort == "none":
            return
        reference, domain, inner = problem.reference, problem.domain, problem.inner.expected
        if effort == "distance" and reference.solution is not None:
            self._functions["distance"], self._with_objectives = _distance_from(reference.solution), False
            self._relative_error = RelativeError.of(problem, self._functions, self._some)
            return
        self._effort = effort = "auto" if effort == "distance" else effort
        own = reference.solution is None or not (reference.inner_solutions or "optimality_gap" in reference.measures)
        if own:
            self.truth = truth or find_truth(problem, effort)
        for name, find in (("optimality_gap", self._optimality_gap), ("feasibility_gap", self._feasibility_gap)):
            if found := (reference.measures[name], "exact") if name in reference.measures else find():
                self._functions[name], self.gap_kinds[name] = found
        if (solution := self.truth.solution if reference.solution is None else reference.solution) is not None:
            self._functions["distance"] = _distance_from(solution)
        # At a kink, one subgradient leaves a residual even at a solution.
        if reference.solution is None and inner is not None and domain.euclidean and inner.parts[1] is None:
            self._functions["inner_residual"] = lambda points: _residuals(inner, domain, points)
        if truth is not None and truth.selection is not None and own:
            self._read_from(truth.selection)
        self._functions |= reference.measures
        self._with_objectives = own and not problem.is_implicit
        if RELATIVE_ERROR not in self._functions and not problem.is_implicit:
            self._relative_error = RelativeError.of(problem, self._functions, self._some)

    def _optimality_gap(self) -> tuple[Measure, str] | None:
        problem, outer, inner = self._problem, self._problem.outer.expected, self.truth.inner
        if outer is None or isinstance(outer, Priorities):
            return None
        if (given := problem.reference.inner_solutions) is not None:
            affordable = self._effort == "auto" and given.solves_programs and given.size <= TRUTH_LIMIT
            return gap(outer, given, "exact" if affordable else self._effort)
        if inner is None:
            return None
        level = None if self._effort == "bound" else outer_level(problem, inner.x)
        if level is not None and level.is_affine:
            return _lazily(lambda: concave_program(level, inner.solutions)), "exact"
        if self.truth.selection is not None and (excess := _excess(outer, self.truth.selection.x)):
            return excess, "upper_bound"
        if inner.is_unique and outer.parts[1] is None:
            value = outer(inner.x)
            return (lambda points: (points - inner.x) @ value), "exact"
        return _lazily(lambda: linear_bound(outer, inner.solutions)), "upper_bound"

    def _feasibility_gap(self) -> tuple[Measure, str] | None:
        inner, domain, stage = self._problem.inner.expected, self._problem.domain, self.truth.inner
        if inner is None:
            return None
        if stage is not None and (excess := _excess(inner, stage.x)):
            return excess, "upper_bound"
        # On an unbounded set the bound is infinite, and on a general polyhedron it costs as much as the gap.
        has_bound = not domain.solves_programs and domain.radius < np.inf and domain.size > EXACT_LIMIT
        if stage is not None and stage.level.is_affine and self._effort != "bound" and not has_bound:
            return _lazily(lambda: concave_program(stage.level, stage.region.around(stage.x))), "exact"
        return gap(inner, domain, self._effort)

    def _read_from(self, selection: Selection) -> None:
        """At a point that comes with its multipliers, no further program is needed."""
        problem, again = self._problem, selection.again
        if problem.reference.solution is None and max(selection.evidence.values()) <= TRUSTED:
            self._own_answer = selection.x
        known = {"feasibility_gap": again.gap}
        if selection.outer is not None and problem.reference.inner_solutions is None:
            known["optimality_gap"] = selection.outer.gap
        if problem.domain.solves_programs:
            known["inner_residual"] = again.residual
        for name in known.keys() & self._functions.keys():
            self._functions[name] = _but_at(selection.x, known[name], self._functions[name])

    def _some(self, points: Array, names: Collection[str]) -> dict[str, Array]:
        return {name: _unless_overflowing(self._functions[name], points) for name in names}

    def at_start(self) -> dict[str, Array]:
        """A run that has solved the problem directly took no step from there, and the gaps would cost as much again."""
        if self._own_answer is not None:
            return {RELATIVE_ERROR: np.ones(1)} if self._relative_error else {}
        return self(start := self._problem.start[None], start) if self._effort != "none" else {}

    def __call__(self, answers: Array, last: Array) -> dict[str, Array]:
        """Each measure of the answers and, under `<name>_last`, of the last iterates. NaN means absent."""
        if self._effort == "none":
            return {}
        same = np.array_equal(answers, last)
        points = answers if same else np.concatenate([answers, last])
        digest = hashlib.sha1(np.ascontiguousarray(points).data, usedforsecurity=False).digest()
        if digest != self._latest[0]:  # An answer may stand for many rows of the trace.
            with np.errstate(all="ignore"):
                found = self._some(points, self._functions)
                if self._relative_error is not None:
                    is_solution = self._own_answer is not None and (points == self._own_answer).all()
                    found[RELATIVE_ERROR] = np.zeros(len(points)) if is_solution else self._relative_error(found)
                found |= self._problem.objectives(points) if self._with_objectives else {}
            self._latest = digest, {name: np.where(np.isfinite(row), row, np.nan) for name, row in found.items()}
        results, count = self._latest[1], len(answers)
        return {name: values[:count] for name, values in results.items()} | {
            f"{name}_last": values[-count:] for name, values in results.items()
        }


def _unless_overflowing(measure: Measure, points: Array) -> Array:
    """A diverging run passes points at which no program can be solved. The run itself then says where it overflowed."""
    try:
        return measure(points)
    except OverflowError:
        return np.full(len(points), np.nan)


def _distance_from(solution: Array) -> Measure:
    return lambda points: np.linalg.norm(points - solution, axis=1)


def _excess(operator: Operator, best: Array) -> Measure | None:
    """g(x) − g(best) bounds the gap of a convex g. At kinks it falls to 0, which the linear bound need not."""
    if operator.parts[1] is None or (least := operator.objective(best[None])) is None:
        return None
    return lambda points: np.asarray(operator.objective(points)) - least


def _lazily(make: Callable[[], Measure]) -> Measure:
    made = functools.cache(make)
    return lambda points: made()(points)


def _but_at(x: Array, value: float, otherwise: Measure) -> Measure:
    return lambda points: np.full(len(points), value) if (points == x).all() else otherwise(points)


def _residuals(operator: Operator, domain: Domain, points: Array) -> Array:
    """‖x − proj(x − F(x))‖, which is zero just at the inner solutions and is finite on any set."""
    residuals = np.full(len(points), np.nan)
    for row, step in enumerate(points - operator(points)):
        with contextlib.suppress(RopexError):  # A measure that cannot be had must not end the run.
            residuals[row] = norm(points[row] - domain.nearest(step))
    return residuals
