"""Selection in two stages and with no η, where the inner level's matrices can be seen. docs/exact.md describes it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.operators.base import Function, Operator
from ropex.core.operators.priorities import ONLY_EXACT, Priorities, levels_of
from ropex.core.problem import Problem
from ropex.core.sets.base import Box
from ropex.core.sets.nuclear import NuclearBall
from ropex.core.sets.polyhedra import Polyhedron
from ropex.driver.method import Method, Plan, Request, Run
from ropex.driver.truth import TRUTH_LIMIT
from ropex.errors import InputError, NumericalError
from ropex.methods.adaptive import Adaptive
from ropex.methods.adaptive.general import GeneralRun
from ropex.native.workspace import Workspace
from ropex.polyhedral.region import Region
from ropex.polyhedral.stage import Unsolved
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS
from ropex.selection.cost import SECOND, direct_work, evaluations_worth
from ropex.selection.finding import Finding
from ropex.selection.matrix_free.attempt import MatrixFree, suits_matrix_free
from ropex.selection.matrix_free.jacobian import exact_product
from ropex.selection.modelling.jumps import Jumps
from ropex.selection.modelling.oracle import Oracle, OutOfBudget
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.two_stage import Unsolvable, is_within_reach, restored_ties, select, solve_inner, undetermined

# On a general polyhedron each step takes a costly projection, so `auto` falls back for no more than this many: with
# dense factors, and with sparse ones.
STEPS_ON_SMALL, STEPS_ON_LARGE = 20_000, 200
# Factorising comes first if it is this quick, since it gives the gaps too. Otherwise products get a share of its cost.
QUICK = SECOND / 3
PRODUCTS_SHARE, PRODUCTS_LEAST = 0.5, 200


def obstacle(problem: Problem) -> str | None:
    """Why the method does not apply, or None if it does."""
    if problem.noisy:
        return "it is noisy, and its means are for measures only"
    if _has_products(problem) or _has_matrices(problem):
        return None
    if not problem.inner.has_matrices or problem.is_implicit:
        return "its inner operator is not a monotone Affine, a LeastSquares or an L1 with its matrix"
    return "its domain is not a polyhedron"


def _has_matrices(problem: Problem) -> bool:
    return problem.inner.has_matrices and not problem.is_implicit and problem.domain.region() is not None


def _has_products(problem: Problem) -> bool:
    """Whether both levels show their form, and the problem is of a kind that factorisations cannot take."""
    has_form = suits_matrix_free(problem) and all(
        exact_product(level.parts[0]) for level in (problem.inner, problem.outer)
    )
    is_unformed = not (problem.inner.has_matrices and problem.outer.has_matrices)
    return bool(has_form and (is_unformed or isinstance(problem.domain, NuclearBall)))


def _on_face(outer: Operator, face: Region) -> Problem:
    """The outer level alone, in the variables of the inner solutions."""
    assert face.inside is not None
    back, nothing = face.basis.T.tocsr(), Affine(0.0, 0 * face.inside)
    domain = Polyhedron.of(face.polyhedron) if face.polyhedron.row_count else Box(*face.polyhedron.bounds)
    problem = Problem(nothing, Function(lambda v: back @ outer(face.point(v))), domain)
    problem.start = face.inside
    return problem


@dataclass(frozen=True)
class Exact(Method):
    """Finds the set of all inner solutions, and then solves the outer level on it. It checks its own answer."""

    name = "exact"
    takes_priorities = True
    supports_mirror_steps = True  # It takes no steps, so their geometry is no obstacle.

    def plan(self, problem: Problem, request: Request) -> Plan:
        if (reason := obstacle(problem)) is not None:
            if isinstance(problem.outer, Priorities):
                raise InputError("outer", f"{ONLY_EXACT}. Here {reason}")
            raise InputError("method", f"exact does not apply to this problem: {reason}. Use adaptive or auto")
        return Adaptive().plan(problem, request)

    def start(self, problem: Problem, plan: Plan, workspace: Workspace) -> Run:
        return ExactRun(problem, plan, workspace, falls_back=False)


class ExactRun(Run):
    """The two stages are one step, which a checkpoint does not hold. What they cannot do is left to a `helper`.

    That is an adaptive run: on the inner solutions if H is too rough to model, or on the problem if `falls_back`.
    """

    status = "budget_exhausted"
    averages = False
    _factorised = False
    _takes_box = True  # A checkpoint that does not say so has its helper on all the variables.

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace, falls_back: bool) -> None:
        # It takes no steps itself, and so does without the projection that `Run` would prepare.
        self.problem, self.plan, self.workspace, self._falls_back = problem, plan, workspace, falls_back
        self.iteration, self.method = 1, "exact"
        self.x = np.clip(0.0, *problem.domain.outline().bounds)
        self._message = "The budget ran out before the first step. Raise the number of iterations."
        self._evidence, self._spent = dict[str, float](), 0
        self._helper: Run | None = None
        self._face: Region | None = None
        self._attempt: MatrixFree | None = None  # until it is over
        self._finding: Finding | None = None  # its answer, if that stands
        self._products = 0, 0  # its calls of F and of H

    def advance(self, stop: int) -> None:
        try:
            if self._helper is None and not self.finished:
                self._solve()
            if (helper := self._helper) is not None:
                helper.advance(stop - self._spent)
                self._follow(helper)
        except NumericalError:
            # With matrices, only a projection can fail. A set that defeats it leaves the verdict of the two stages.
            if self.problem.outer.level is None:
                raise
            self._helper, self.finished, self.status = None, True, "stalled"

    def give_up(self) -> None:
        if self._helper is not None:
            self._helper.give_up()
            self._follow(self._helper)
        elif self._attempt is not None:
            self.x, self._products = self._attempt.finding.x, (self._attempt.inner.calls, self._attempt.outer.calls)
            self.iteration = 1 + max(self._products)

    def _solve(self) -> None:
        """By products, for a share of what factorising is expected to cost, and then by that."""
        problem, budget = self.problem, self.plan.iterations - 1
        can_factorise = _has_matrices(problem) and (problem.outer.has_matrices or not _has_products(problem))
        work = direct_work(problem) if can_factorise else math.inf
        is_costly = work > QUICK and (
            problem.domain.size > TRUTH_LIMIT or any(level.parts[1] for level in (problem.inner, problem.outer))
        )
        can_factorise &= not self._falls_back or isinstance(problem.outer, Priorities) or is_within_reach(problem, work)
        if (is_costly or work == math.inf) and suits_matrix_free(problem):
            allowed = evaluations_worth(problem, PRODUCTS_SHARE * work) if can_factorise else budget
            self._try_products(
                min(max(allowed, PRODUCTS_LEAST), budget // 2 if can_factorise or self._falls_back else budget)
            )
        self._spent = max(self._products)
        if self._finding is None and can_factorise:
            self._factorise(Oracle(levels_of(problem.outer)[-1], budget - self._spent))
        self.iteration = max(2, 1 + self._spent)
        is_open = self._finding is None and (self.status == "stalled" or not can_factorise)
        wanted = self._face is not None or (self._falls_back and is_open and not isinstance(problem.outer, Priorities))
        self.finished = not wanted or self.iteration >= self.plan.iterations
        if not self.finished:
            self._helper = self._start_helper()

    def _try_products(self, budget: int) -> None:
        attempt = self._attempt = MatrixFree(
            self.problem, self.problem.start, (budget, budget), self.plan.request.tolerance
        )
        found, self._attempt, self._products = attempt.run(), None, (attempt.inner.calls, attempt.outer.calls)
        self.x, self._message = found.x, f"{found.reason[:1].upper()}{found.reason[1:]}."
        self.status = "budget_exhausted" if found.rounds else "stalled"
        if found.status:
            self._finding, self._evidence = found, found.evidence
            self.inner_unique, self.solves_itself = found.inner_unique, True
            self._judge(max(found.evidence.values()))
            if self.status == "converged" and self.problem.shared is not None and self.problem.shared.broken_at(self.x):
                self.status, self._message = "no_solution", self.problem.shared.contradiction

    def _factorise(self, outer: Oracle) -> None:
        inner, self._factorised = None, True
        try:
            with np.errstate(all="ignore"):
                inner = solve_inner(self.problem)
                self.x = inner.x
                selection = select(self.problem, outer, inner)
                self.warnings = restored_ties(self.problem, inner)
                self.warnings += undetermined(self.problem, selection)
                self.inner_unique = selection.inner.is_unique
            self.x, self._evidence, self.selection = selection.x, selection.evidence, selection
            self._judge(max(selection.evidence.values()))
        except Unsolvable as proof:
            self.status, self._message = "no_solution", str(proof)
        except Unsolved as failure:
            level = "inner" if inner is None else "outer"
            self.status, self._message = "stalled", f"The {level} level did not pass the check: {failure}."
        except OutOfBudget:
            self.status = "budget_exhausted"
            self._message = "The budget ran out while H was probed. Raise the number of evaluations."
        except NoModel as failure:
            self.status, self._message = "stalled", f"Newton's method failed on H, since {failure}."
            if inner is not None and not isinstance(self.problem.outer, Priorities):
                self._choose_face(inner.solutions, isinstance(failure, Jumps))
        self._spent, self._products = self._spent + outer.calls, (self._products[0], self._products[1] + outer.calls)

    def _choose_face(self, solutions: Region, jumps: bool) -> None:
        """Where the helper steps. A box costs no more than the whole problem, and there F stays solved."""
        self._face, self.warnings = None if self._falls_back else solutions, (self._message,) * jumps
        if jumps and self._takes_box and not (box := solutions.reduced()).polyhedron.row_count:
            self._face = box

    def _judge(self, error: float) -> None:
        tolerance = self.plan.request.tolerance
        if error <= tolerance:
            self.status, self._message = "converged", f"Both levels are solved to the tolerance {tolerance:g}."
            return
        self.status = "stalled"
        self._message = (
            f"Rounding may have moved the answer by {error:.0e} of its size. "
            "Raise the tolerance if that will do, or state the problem with fewer near dependences."
        )

    def _start_helper(self) -> Run:
        problem, iterations = self.problem, self.plan.iterations - self._spent
        if self._face is not None:
            problem = _on_face(problem.outer, self._face)
        elif problem.domain.solves_programs:
            iterations = min(iterations, STEPS_ON_SMALL if problem.domain.compiled else STEPS_ON_LARGE)
        method = Adaptive(polish=self._face is None)
        plan = method.plan(problem, replace(self.plan.request, iterations=iterations, evaluations=None))
        run = method.start(problem, plan, self.workspace)
        assert isinstance(run, GeneralRun)
        run.tries_matrix_free = not self._products[0]
        return run

    def _follow(self, helper: Run) -> None:
        """An answer that passed the check, if not the tolerance, gives way only to one that has converged."""
        helper = self._helper = helper.successor or helper
        self.iteration, self.finished = helper.iteration + self._spent, helper.finished
        if self.selection is not None and helper.status not in ("converged", "no_solution"):
            return
        self.x, self.status, self.selection = helper.answers()[0], helper.status, None
        if self._face is None:
            self.method, self.inner_unique = "adaptive", helper.inner_unique
            self.warnings = (f"exact gave way to adaptive. {self._message}",) * (self._spent > 0 or self._factorised)
        else:
            self.x = self._face.point(self.x)

    def answers(self) -> Array:
        return self.x[None].copy()

    def last(self) -> Array:
        return self.answers()

    def calls(self) -> tuple[float, float]:
        inner, outer = self._helper.calls() if self._helper else (0.0, 0.0)
        return inner * (self._face is None) + self._products[0], outer + self._products[1]

    def explain(self) -> str:
        return self._helper.explain() if self._helper and self.selection is None else self._message

    def error_estimate(self) -> float | None:
        if self.selection is not None or self._finding is not None:
            return max(*self._evidence.values(), EPS)
        return self._helper.error_estimate() if self._helper and self._face is None else None

    def why_no_estimate(self) -> str:
        return self._helper.why_no_estimate() if self._helper and self._face is None else "no answer passed the check"

    def details(self) -> dict[str, Any]:
        if self._helper is not None and self.selection is None:
            return self._helper.details()
        return {
            "regime": "rough" if self.selection and self.selection.by_ellipsoids else "exact",
            "step_size": 0.0,
            "eta": 0.0,
            "stages": 2,
            "polish_steps": 0,
            "evidence": self._evidence,
        }

    def snapshot(self) -> dict[str, Any]:
        helper = self._helper and self._helper.snapshot()
        return {"solved": self.iteration > 1, "helper": helper, "takes_box": self._takes_box}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """The two stages give the same again."""
        if snapshot["solved"]:
            self._takes_box = snapshot.get("takes_box", False)
            self._solve()
        if self._helper is not None and snapshot["helper"] is not None:
            self._helper.restore(snapshot["helper"])
            self._follow(self._helper)
