"""The solvers that need no η: by products, by factorisation, and by Newton's method on finite differences."""

from dataclasses import replace
from typing import Any

import numpy as np

from ropex.core.operators.priorities import Priorities, levels_of
from ropex.core.operators.restating import formed, without_rounding
from ropex.driver import messages
from ropex.methods.routing.facts import Facts
from ropex.methods.routing.solver import Direct, Task
from ropex.polyhedral.solve import NoSolution
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.runtime.arrays import norm
from ropex.selection.attempt import Attempt, Claim, Leads
from ropex.selection.cost import evaluations_worth
from ropex.selection.distances import relative_distance
from ropex.selection.matrix_free.stages import MatrixFree
from ropex.selection.modelling.jumps import Jumps
from ropex.selection.modelling.polish import Polish
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Oracle, OutOfBudget
from ropex.selection.two_stage import Selection, hanging_on_digits, select, solve_inner, undetermined, without_solution

# Products get this share of the budget, and of what factorising is expected to cost. They get at least the second
# number of evaluations, and before a LinearOperator is formed, the third for each variable.
PRODUCTS_SHARE, PRODUCTS_LEAST, PRODUCTS_BEFORE_FORMING = 0.5, 200, 10
# On a general polyhedron each step takes a costly projection, so no more than this many follow a factorisation: with
# dense factors, and with sparse ones.
STEPS_ON_SMALL, STEPS_ON_LARGE = 20_000, 200
# On full passes, Newton's method may take this share of what is left, up to so many times its usual cost.
PASSES_SHARE, PASSES_COSTS = 0.9, 6
# The usual cost has a margin for H, whose calls are cheap beside a pass. F's calls are this share of it.
INNER_SHARE = 0.6


class Products(Direct):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        facts = task.facts
        budget = int(facts.remaining * (PRODUCTS_SHARE if facts.can_factorise or facts.is_adaptive else 1))
        if facts.must_be_formed:
            budget = min(budget, max(PRODUCTS_BEFORE_FORMING * facts.size, PRODUCTS_LEAST))
        elif facts.can_factorise:
            worth = evaluations_worth(facts.problem, PRODUCTS_SHARE * facts.direct_work)
            budget = min(budget, max(worth, PRODUCTS_LEAST))
        self._stages = MatrixFree(facts.problem, facts.problem.start, (budget, budget), self.tolerance)
        self.oracles = self._stages.inner, self._stages.outer

    def solve(self) -> None:
        self._stages.run().leads.angle = self.facts.leeway

    def attempt(self) -> Attempt:
        return self._stages.attempt


class Factorisation(Direct):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        problem, budget = task.facts.problem, task.facts.remaining
        self.oracles = Oracle(problem.inner, budget), Oracle(levels_of(problem.outer)[-1], budget)
        self._attempt = Attempt(np.clip(0.0, *problem.domain.outline().bounds), Claim.FAILED, is_from_matrices=True)
        self.selection: Selection | None = None

    def solve(self) -> None:
        self._factorise()
        facts, domain = self.facts, self.facts.given.domain
        if domain.solves_programs and facts.face is None:
            facts.limit = min(facts.limit, self.iteration + (STEPS_ON_SMALL if domain.compiled else STEPS_ON_LARGE))

    def _factorise(self) -> None:
        attempt, problem, inner, leeway = self._attempt, self.facts.problem, None, self.facts.leeway
        try:
            with np.errstate(all="ignore"):
                if self.facts.must_be_formed:
                    levels = zip((problem.inner, problem.outer), self.oracles, strict=True)
                    operators, leeways = zip(*(without_rounding(formed(a, b.charge)) for a, b in levels), strict=True)
                    problem, leeway = problem.with_operators(*operators), max(leeway, *leeways)
                attempt.x = (inner := solve_inner(problem)).x
                selection = select(problem, self.oracles[1], inner)
                self.warnings = hanging_on_digits(problem, self.oracles[1], inner, selection.x)
                self.warnings += undetermined(problem, selection)
                attempt.x, attempt.inner_unique = selection.x, selection.inner.is_unique
        except NoSolution as proof:
            self._attempt = without_solution(problem, attempt.x, proof)
        except Unsolved as failure:
            attempt.reason = f"the {'inner' if inner is None else 'outer'} level did not pass the check: {failure}"
        except (NoModel, OutOfBudget) as failure:
            attempt.claim, attempt.reason = Claim.UNFINISHED, "the evaluations did not suffice to probe the operators"
            if isinstance(failure, NoModel):
                attempt.claim, attempt.reason = Claim.FAILED, f"no model of H holds, since {failure}"
            if inner is not None and not isinstance(problem.outer, Priorities):
                self._note_face(inner, isinstance(failure, Jumps))
        else:
            self.selection, attempt.leads = selection, Leads([], selection.flattest, angle=max(inner.angle, leeway))
            attempt.settle(selection.evidence, self.tolerance)

    def _note_face(self, inner: Stage, jumps: bool) -> None:
        """Steps on a box of inner solutions cost no more than on the whole problem, and there F stays solved."""
        self.warnings = (messages.sentence(self._attempt.reason),) * jumps
        if jumps and not (box := inner.solutions.reduced()).polyhedron.row_count:
            self.facts.face = box
        elif not self.facts.is_adaptive:
            self.facts.face = inner.solutions

    def attempt(self) -> Attempt:
        return self._attempt

    def details(self) -> dict[str, Any]:
        return {"regime": "rough"} if self.selection and self.selection.by_ellipsoids else {}


def newton_cost(facts: Facts) -> float:
    """In evaluations, for affine operators."""
    return (14 * facts.size + 100) * max(facts.wholes.prices) * (INNER_SHARE if facts.is_noisy else 1)


def newton_budget(facts: Facts) -> float:
    return min(PASSES_SHARE * facts.remaining, PASSES_COSTS * newton_cost(facts)) if facts.is_noisy else facts.remaining


class Newton(Direct):
    """With `polish=false` it never moves the point that it is given, and only says whether that is right."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        facts, problem = task.facts, task.facts.problem
        self._point = problem.start if task.point is None else task.point
        if facts.is_noisy:
            problem = problem.with_operators(*filter(None, facts.wholes.operators))
        inner, outer = (int(newton_budget(facts) / price) for price in facts.wholes.prices)
        second_start = problem.start if facts.is_noisy and not facts.found.polished_at else None
        self._polish = Polish(problem, self._point, (inner, outer), self.tolerance, second_start)
        self.oracles = self._polish.inner, self._polish.outer

    def solve(self) -> None:
        self._polish.run().leads.angle = self.facts.leeway

    def attempt(self) -> Attempt:
        found = self._polish.attempt
        if self.facts.polishes or found.claim is Claim.NO_SOLUTION:
            return found
        if not found.is_settled:
            return Attempt(self._point, Claim.FAILED, found.reason, doubt=found.doubt)
        distance = relative_distance(found.x, self._point, norm(found.x) or self.facts.found.least_size)
        if found.claim is not Claim.SOLVED or distance > self.tolerance:
            return Attempt(self._point, Claim.REFUTED, f"models of the operators put the solution {distance:.1e} away")
        evidence, found.leads.least_size = found.evidence | {"change": distance}, self.facts.found.least_size
        return replace(found, x=self._point, evidence=evidence, error=max(found.error or 0.0, distance))

    def details(self) -> dict[str, Any]:
        rough = {"regime": "rough"} if self._polish.is_rough else {}
        return rough | ({"polish_steps": self._polish.rounds} if self.facts.polishes else {})
