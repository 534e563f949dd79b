"""Newton's method on both levels at once, at η = 0.

A round fits models of F and H, finds all inner solutions of the model, and selects among them. The models see every
direction in units of their own and need no η, so neither a flat direction nor a plateau hides from them. An answer
stands when a round with fresh probes leaves it where it is.
"""

import math
from dataclasses import replace

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.problem import Problem
from ropex.core.sets.balls import Ball
from ropex.polyhedral.level import L1Term, Level
from ropex.polyhedral.region import Region
from ropex.polyhedral.solve import NoSolution, solve
from ropex.polyhedral.stage import Stage, Unsolved
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS
from ropex.selection.attempt import NO_GAP, Attempt, Claim, Leads
from ropex.selection.distances import apart, relative_distance
from ropex.selection.modelling.fit import AffineModel, Modeller
from ropex.selection.modelling.newton import Model, descend, solve_within, with_jumps, with_pull
from ropex.selection.modelling.on_face import OnFace
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion
from ropex.selection.oracle import Function, Oracle, OutOfBudget, without_zeros
from ropex.selection.two_stage import without_solution

ROUNDS = 8
# Where rounding keeps the answers apart, three within this many tolerances are as good as two within one.
NEARLY = 10.0
# Answers that keep moving by more than this share of their size are not limited by rounding alone.
UNSETTLED = 0.01
# An answer that shrinks to this share in a round may be zero, beside which no error is small. So zero is tried.
VANISHED = 1e-9
# The side of F that H leans on is tried at this share of the η that balances the two.
SIDE_ETA = 1e-4


class Polish:
    """One attempt. `attempt` is kept up to date, so that it has a value if the attempt is cut short."""

    def __init__(
        self, problem: Problem, x: Array, budgets: tuple[int, int], tolerance: float, second_start: Array | None = None
    ) -> None:
        self._problem, self._domain, self._tolerance = problem, problem.domain, tolerance
        self._second_start = second_start
        smooth, self._kinks = zip(*(_smooth_and_kinks(level) for level in (problem.inner, problem.outer)), strict=True)
        self.inner, self.outer = (
            Oracle(without_zeros(function, problem.domain), budget)
            for function, budget in zip(smooth, budgets, strict=True)
        )
        self._ball = problem.domain if isinstance(problem.domain, Ball) else None
        self._polyhedral = (region := problem.domain.region()) is not None
        self._region = region or Region.plain(problem.domain.outline())
        self._start_at(x)

    def _start_at(self, x: Array) -> None:
        self._modellers = (
            Modeller(self.inner, of_data=self._problem.inner.precision),
            Modeller(self.outer, needs_rank=False, of_data=self._problem.outer.precision),
        )
        self._on_face: OnFace | None = None  # once H is modelled on the inner solutions alone
        self._has_outer_model = True
        self._is_sensitive = False  # whether the last selection hangs on the errors of the model
        self._level = "inner"
        self.attempt, self.rounds, self.is_rough = Attempt(x, Claim.FAILED), 0, False

    def run(self) -> Attempt:
        """Where F's slopes fall to its rounding, models that fail at x may hold at the second start."""
        may_be_rounding, first = self._try(), self.attempt
        if self._second_start is not None and may_be_rounding and self.inner.remaining >= self.inner.calls:
            self._start_at(self._second_start)
            self._try()
        self.attempt = first if self.attempt.claim is Claim.FAILED else self.attempt
        return self.attempt

    def _try(self) -> bool:
        """Fill in `attempt`. Returns whether it failed in a way that the rounding of F's slopes can cause."""
        attempt = self.attempt
        try:
            if any(
                not np.array_equal(oracle(attempt.x), oracle(attempt.x), equal_nan=True)
                for oracle in (self.inner, self.outer)
            ):
                raise NoModel("it is noisy")
            self._repeat()
        except NoModel as failure:
            attempt.reason = f"no model of {'F' if self._level == 'inner' else 'H'} holds, since {failure}"
            return self._level == "inner"
        except Unsolved:
            attempt.reason = f"the model of the {self._level} level could not be solved to rounding"
            return True
        except OutOfBudget:
            attempt.claim = Claim.UNFINISHED
            attempt.reason = "the evaluations did not suffice to model the operators"
        except NoSolution as proof:
            if proof.infeasible:
                attempt.reason = "the inner solutions are too thin a set to select from"
            else:
                proof.level = int(self._level == "outer")
                self.attempt = without_solution(self._problem, attempt.x, proof)
        return False

    def _repeat(self) -> None:
        attempt, before = self.attempt, math.inf
        while self.rounds < ROUNDS:
            x = attempt.x
            self._level = "inner"
            model, inner, nearest = descend(
                self.inner, self._inner_model, self._solve_inner, self._inner_goal, x, self._kinks[0]
            )
            assert isinstance(model, AffineModel)
            self._level, attempt.doubt = "outer", NO_GAP if model.ill_posed and not model.curved else attempt.doubt
            attempt.x = np.clip(self._select(inner, nearest, model.curved), *self._domain.outline().bounds)
            if norm(attempt.x) <= VANISHED * norm(x) and not self._domain.nearest(0 * x).any():
                attempt.x = 0 * x
            self.rounds, attempt.leads = self.rounds + 1, Leads([*attempt.leads.rivals[:1], nearest])
            change = max(apart(point, x, 1 / model.units) for point in (attempt.x, model.x))
            attempt.evidence = {
                "inner_residual": min(change, relative_distance(nearest, x)),
                "outer_residual": min(change, relative_distance(attempt.x, nearest)),
                "change": change,
            }
            if change <= self._tolerance or max(change, before) <= NEARLY * self._tolerance:
                self._level = "inner"
                self._check_leaning(model)
                return self._settle(model, inner, math.inf)
            if before <= 2 * change and self.rounds > ROUNDS // 2:
                if max(change, before) > UNSETTLED:
                    break
                return self._settle(model, inner, self._tolerance)
            before = change
        raise NoModel("each one moves the answer again")

    def _settle(self, model: AffineModel, inner: Stage, tolerance: float) -> None:
        attempt, x = self.attempt, self.attempt.x
        if self._is_sensitive and not model.ill_posed:
            self._level = "outer"
            raise Unsolved
        attempt.settle(attempt.evidence, tolerance)
        attempt.precision = max(modeller.precision for modeller in self._modellers)
        attempt.leads.units = model.units
        attempt.inner_unique = None if model.curved else inner.is_unique
        attempt.leads.flattest = self._on_face.flattest() if self._on_face else None
        if attempt.inner_unique is False and all(apart(y, x, 1.0) < UNSETTLED for y in attempt.leads.rivals):
            away = model.units * np.random.default_rng(0).standard_normal(len(x))
            attempt.leads.rivals = [self._domain.nearest(inner.nearest(x + away, model.units))]
        if model.ill_posed:
            self.attempt = attempt.ill_posed()

    def _inner_model(self, x: Array) -> AffineModel:
        self.attempt.x = x
        return self._modellers[0].fit(ProbeRegion.of(self._domain, x))

    def _outer_model(self, x: Array) -> AffineModel:
        fit = self._modellers[1].fit(ProbeRegion.of(self._domain, x))
        if fit.curved and self._polyhedral:
            raise NoModel("it is curved")
        return fit

    def _solve_inner(self, level: Level, x: Array) -> Stage:
        return solve_within(self._region.around(x), level, self._ball, warm=self.rounds > 0)

    def _inner_goal(self, stage: Stage, x: Array, model: Model) -> Array:
        """An affine model holds everywhere, so on a polyhedron any of its solutions will do."""
        return self._goal(stage, x, model) if model.curved or not self._polyhedral else stage.x

    def _goal(self, stage: Stage, x: Array, model: Model) -> Array:
        units = model.units
        goal = stage.nearest(x, units)
        if self._ball is not None and norm(goal - self._ball.centre()) > self._ball.radius:
            goal = (
                solve_within(stage.solutions, Level.distance(x, units), self._ball).x
                if stage.solutions.basis.nnz
                else goal
            )
            return self._ball.nearest(goal)
        if not self._polyhedral and norm(self._domain.nearest(goal) - goal) > 1e3 * EPS * norm(goal):
            raise NoModel("the answer lies on a curved part of the boundary of X")
        return goal if self._domain.constraints() is not None else self._domain.nearest(goal)

    def _select(self, inner: Stage, solution: Array, curved: bool) -> Array:
        """Where H allows several answers, the one nearest to the last, so that a right one stays in place."""
        face, warm = inner.solutions, self.rounds > 0
        if not face.basis.nnz:
            return solution
        x = self.attempt.x if self._polyhedral and not curved else solution

        def solve(level: Level, _: Array) -> Stage:
            return solve_within(face, level, self._ball, warm)

        if self._has_outer_model:
            try:
                _, outer, goal = descend(self.outer, self._outer_model, solve, self._goal, x, self._kinks[1])
            except (NoModel, Unsolved):
                if not self._polyhedral:
                    raise
                self._has_outer_model = False
            else:
                self._is_sensitive = outer.found.is_sensitive and norm(outer.uncertainty) > self._tolerance * norm(goal)
                return 0 * goal if outer.is_origin and norm(solution) <= norm(goal) else goal
        budget = self.outer.remaining if self.is_rough else self.outer.remaining // 2
        on_face = self._on_face = OnFace(
            with_jumps(self.outer, self._kinks[1]), inner.near(x) if warm else face, budget
        )
        goal, self.is_rough = on_face.solve()[0], on_face.by_ellipsoids
        return goal

    def _check_leaning(self, model: AffineModel) -> None:
        """Probes from one side miss a kink at x. What matters is the side towards which η H would push x."""
        if not model.one_sided:
            return
        x, units = self.attempt.x, model.units
        push = np.nan_to_num(self.outer(x), posinf=0.0, neginf=0.0)
        slope = largest(model.level(x + units) * units - model.level(x) * units)
        if not push.any() or not slope:
            return
        # A pull back to x bounds the step. It is as weak as rounding allows, so that it turns no multiplier's sign.
        weak = max(modeller.precision for modeller in self._modellers) ** 0.5
        level = with_pull(model.level, x, weak * SIDE_ETA * slope / units**2)
        level = replace(level, offset=level.offset + SIDE_ETA * slope * push / largest(push * units))
        region = self._region.around(x)
        step = region.point(solve(region.pose(level), region.inside, prove=False).point.x) - x
        # As long as a probe if X allows, so that a kink shows above the noise. Projecting it would turn it.
        longer = step / (2 * model.extent(step) or largest(step / units) or 1.0)
        longer *= ProbeRegion.of(self._domain, x).limits(x, longer[:, None], both_ways=False)[0]
        leaning = self._domain.nearest(x + max(longer, step / max(1.0, model.extent(step)), key=norm))
        if not model.predicts(leaning, self.inner(leaning)):
            raise NoModel("it has a kink at the answer")


def _smooth_and_kinks(operator: Operator) -> tuple[Function, L1Term | None]:
    """An ℓ1 term with its matrix needs no model."""
    smooth, term = operator.parts
    if term is None or term.level is None:
        return operator, None
    return smooth or np.zeros_like, term.level.kinks
