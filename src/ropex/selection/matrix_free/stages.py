"""The two-stage method without matrices. It takes the first of its solvers that suits the problem."""

import contextlib

import numpy as np

from ropex.core.operators.affine import LeastSquares
from ropex.core.problem import Problem
from ropex.core.sets.base import Box
from ropex.polyhedral.stage import Unsolved
from ropex.runtime.arrays import Array, norm
from ropex.selection.attempt import Attempt, Claim
from ropex.selection.cost import is_decomposable
from ropex.selection.matrix_free import splitting
from ropex.selection.matrix_free.jacobian import Jacobian, is_free
from ropex.selection.matrix_free.null_space import select_among
from ropex.selection.matrix_free.separable import is_separable, select_separable
from ropex.selection.matrix_free.zeros import OfDecomposed, OfFunction, OfSquares, Zeros
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Oracle, OutOfBudget


class MatrixFree:
    """`attempt` is kept up to date, so that it has a value if the attempt is cut short."""

    def __init__(self, problem: Problem, x: Array, budgets: tuple[int, int], tolerance: float) -> None:
        self._problem, self._domain, self._tolerance = problem, problem.domain, tolerance
        (self._inner, self._inner_kinks), (self._smooth, self._kinks) = problem.inner.parts, problem.outer.parts
        self.inner, self.outer = (
            Oracle(self._inner or np.zeros_like, budgets[0]),
            Oracle(self._smooth or np.zeros_like, budgets[1]),
        )
        self._x, self._attempt, self._level = x.copy(), Attempt(x, Claim.FAILED), "F"

    @property
    def attempt(self) -> Attempt:
        if self._attempt.claim is not Claim.FAILED and np.isfinite(self._x).all():
            self._attempt.x = self._domain.nearest(self._x)
        return self._attempt

    def run(self) -> Attempt:
        attempt = self._attempt
        try:
            with np.errstate(all="ignore"):
                attempt.settle(self._solve(), self._tolerance)
        except NoModel as failure:
            attempt.claim, attempt.reason = (
                Claim.FAILED,
                f"products with {self._level} did not solve it, since {failure}",
            )
        except OutOfBudget:
            attempt.reason = "the evaluations did not suffice to solve it by products with the Jacobians"
        return self.attempt

    def _solve(self) -> dict[str, float]:
        x, domain, zeros = self._x, self._domain, self._zeros()
        self._attempt.claim = Claim.UNFINISHED
        has_kinks = bool(self._kinks or self._inner_kinks)
        if isinstance(zeros, OfDecomposed) and isinstance(domain, Box) and self._suits_barrier(domain):
            with contextlib.suppress(Unsolved):
                return select_separable(zeros, self._smooth, self._kinks, domain, x)
        self._level = "H"
        outer = Jacobian(self._smooth, self.outer, domain, self._problem.start)
        self._level = "F and H"
        evidence = None if has_kinks else self._without_constraints(zeros, outer)
        if evidence is None:
            evidence = self._by_splitting(zeros, outer)
        for slope in (zeros.slope, outer):
            slope.confirm_at(domain.nearest(x))
        if zeros.slope.is_fitted_to_rounding(zeros.least if isinstance(zeros, OfFunction) else zeros.least**2):
            raise NoModel("it has slopes as faint as the rounding of its data")
        self._attempt.precision = max(zeros.slope.precision, outer.precision)
        self._attempt.is_from_matrices = isinstance(zeros, OfDecomposed)
        self._attempt.leads.flattest = outer.last_step
        return evidence

    def _suits_barrier(self, box: Box) -> bool:
        has_limits = self._kinks is not None or not box.is_free
        return has_limits and self._inner_kinks is None and is_separable(self._smooth, self._kinks, self._x)

    def _zeros(self) -> Zeros:
        inner = self._inner
        slope = Jacobian(inner, self.inner, self._domain, self._problem.start)
        if isinstance(inner, LeastSquares) and slope.diagonal is None and is_decomposable(inner.matrix):
            return OfDecomposed(slope, inner)
        slope.require_even()
        return OfSquares(slope, inner, self.inner) if isinstance(inner, LeastSquares) else OfFunction(slope)

    def _without_constraints(self, zeros: Zeros, outer: Jacobian) -> dict[str, float] | None:
        """An answer that ignores X and lies in it is the answer. Unless F is a gradient, it must be well inside."""
        x, domain = self._x, self._domain
        if is_free(domain):
            evidence = select_among(zeros, outer, x)
            self._attempt.inner_unique = zeros.is_point
            return evidence
        try:
            evidence = select_among(zeros, outer, x)
        except NoModel:
            if not (zeros.slope.is_affine and outer.is_affine):
                raise
            x[:] = self._problem.start
            return None
        error = max(evidence.values()) * norm(x)
        if zeros.slope.is_symmetric:
            is_inside = norm(domain.nearest(x) - x) <= min(
                error + splitting.STEP_ROUNDINGS * outer.precision * norm(x), self._tolerance * norm(x)
            )
        else:
            is_inside = isinstance(domain, Box) and bool((np.minimum(x - domain.lower, domain.upper - x) > error).all())
        return evidence if is_inside else None

    def _by_splitting(self, zeros: Zeros, outer: Jacobian) -> dict[str, float]:
        x, domain, zeros.units = self._x, self._domain, 1.0
        if not all(slope.is_affine and slope.is_symmetric for slope in (zeros.slope, outer)):
            raise NoModel("X or a kink binds, and one of them is not the gradient of a quadratic")
        zeros.slope.require_even()
        outer.require_even()
        if isinstance(zeros, OfDecomposed):
            zeros.restore(x)
        x[:] = domain.nearest(x)
        inner = splitting.InnerStage(zeros, self._inner_kinks, domain)
        return splitting.select_by_splitting(inner, outer, self._kinks, domain, x)
