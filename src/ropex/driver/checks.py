"""Look for evidence that an operator is unfit, before any budget is spent on it."""

import contextlib
import itertools

import numpy as np

from ropex.core.operators.affine import Affine, LeastSquares, Violation
from ropex.core.operators.base import Function, OnColumns, Operator, Sum
from ropex.core.operators.entropy import Entropy
from ropex.core.operators.l1 import L1
from ropex.core.operators.priorities import levels_of
from ropex.core.problem import Problem
from ropex.errors import InputError
from ropex.runtime.arrays import Array, norm
from ropex.selection.cost import SECOND, factor_work
from ropex.selection.modelling.probe_region import NoModel, ProbeRegion

PROBES = 6
INSIDE_LIMIT = 2500  # A point inside takes dense matrices to find.
REPEATS = 1e-4  # Two values at one point may differ by this share, as parallel sums in single precision do.
NOT_MONOTONE = "is not monotone: {}. Check its sign; check=False goes ahead regardless"
RANDOM = (
    "returns different values at the same point, as a function that draws mini-batches does. Wrap it as "
    "ropex.Stochastic(lambda x, generator: ...), or give its table to ropex.FiniteSum(function, data, batch_size)"
)


def with_usable_start(problem: Problem) -> Problem:
    """A copy that starts inside X, if the default start is on its boundary and an operator is infinite there."""
    operators = [mean for operator in (problem.inner, problem.outer) if isinstance(mean := operator.expected, Function)]
    if not operators or problem.has_own_start or problem.domain.size > INSIDE_LIMIT or problem.is_implicit:
        return problem
    with np.errstate(all="ignore"), contextlib.suppress(InputError, NoModel):
        if not all(np.isfinite(operator(problem.start)).all() for operator in operators):
            region, problem = ProbeRegion.of(problem.domain, problem.start), problem.with_constants()
            problem.start = region.deep_base(region.first_units())
    return problem


def check_operators(problem: Problem) -> list[str]:
    """Raise if an operator has the wrong shape, is not finite at the start, or is seen not to be monotone.

    Returns the warnings.
    """
    if problem.objection is not None:
        raise problem.objection
    warnings = []
    for key, operator in (("inner", problem.inner), *(("outer", level) for level in levels_of(problem.outer))):
        exact = operator.expected
        if is_plainly_monotone(exact):
            continue
        try:
            with np.errstate(all="ignore"):
                value = (exact or operator)(problem.start)
        except InputError as error:
            raise InputError(key, error.reason) from None
        for at in np.flatnonzero(~np.isfinite(value))[:1]:
            raise InputError(key, f"entry {at} of its value at the start is {value[at]}, and must be finite")
        with np.errstate(all="ignore"):
            is_random = isinstance(exact, Function) and norm(exact(problem.start) - value) > REPEATS * norm(value)
        try:
            if isinstance(exact, Affine | Function | Sum | OnColumns):
                _check_monotone(key, exact, problem)
        except InputError:
            if is_random:
                raise InputError(key, RANDOM) from None
            raise
        warnings += [f"{key}: {RANDOM}"] * is_random
    return warnings


def is_plainly_monotone(operator: Operator | None) -> bool:
    if isinstance(operator, Sum):
        return all(is_plainly_monotone(one) for _, one in operator.summands)
    if isinstance(operator, Affine):
        return operator.has_matrices and factor_work(operator.matrix) <= SECOND and operator.level is not None
    return isinstance(operator, LeastSquares | Violation | L1 | Entropy)


def _check_monotone(key: str, operator: Operator, problem: Problem) -> None:
    directions = np.random.default_rng(0).standard_normal((PROBES, problem.domain.size))
    if isinstance(operator, Affine) and operator.least_curvature is not None:
        curvature, vector = operator.least_curvature
        if curvature >= 0:
            return
        directions[:2] = vector, -vector
    # Monotonicity matters on X alone, so the evidence must be two points of X.
    reach = 0.1 * (norm(problem.start) or 1.0)
    points = [problem.domain.nearest(problem.start + reach / norm(d) * d) for d in directions]
    with np.errstate(all="ignore"):
        samples = [(point, operator(point)) for point in [problem.start, *points]]
        for (x, at_x), (y, at_y) in itertools.combinations(samples, 2):
            refuse_if_decreasing(key, x, y, at_x, at_y)


def refuse_if_decreasing(key: str, x: Array, y: Array, at_x: Array, at_y: Array) -> None:
    if evidence := decrease(x, y, at_x, at_y):
        raise InputError(key, NOT_MONOTONE.format(evidence))


def decrease(x: Array, y: Array, at_x: Array, at_y: Array) -> str:
    """The evidence, if the values of an operator at two points contradict monotonicity by more than rounding."""
    step = x - y
    product = float((at_x - at_y) @ step)
    # The margin allows for operators that compute in single precision.
    rounding = 1e-5 * (norm(at_x) + norm(at_y)) * norm(step)
    if not (product < -rounding and norm(step) > 1e-6 * norm(x)):
        return ""
    with np.printoptions(precision=4, threshold=8, edgeitems=2):
        return f"<G(x) - G(y), x - y> = {product:.3g} < 0 at x = {x} and y = {y}"
