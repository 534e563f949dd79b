"""Problems whose answer is known, with each variable then put in a unit of its own from 1e-6 to 1e6."""

from collections.abc import Callable
from typing import Any

import numpy as np

import ropex
from experiments.data import Case, distance_from

FAMILIES = (
    *("least_norm", "least_l1", "optimal_face", "matrix_game", "monotone_game", "skew"),
    *("shared_equations", "shared_complementarity"),
)


def case(family: str, seed: int, size: int = 12, decades: float = 6.0) -> Case:
    """The error is the larger of those in the new units and in the old."""
    known = getattr(ropex.gallery, family)(size, seed)
    units = 10.0 ** np.random.default_rng(seed).uniform(-decades, decades, known.domain.size)
    truth = np.where(np.abs(known.reference.solution) < 1e-13, 0.0, known.reference.solution)
    problem = ropex.Problem(_operator(known.inner, units), _operator(known.outer, units), _domain(known.domain, units))
    errors: tuple[Callable[[Any], float], ...] = distance_from(truth / units), lambda u: distance_from(truth)(units * u)
    return Case(f"{family}, seed {seed}", family, problem, lambda u: max(error(u) for error in errors))


def _operator(operator: Any, units: Any) -> ropex.Operator:
    if isinstance(operator, ropex.LeastSquares):
        return ropex.LeastSquares(operator.matrix * units, operator.target)
    return ropex.Affine(units[:, None] * operator.matrix * units, units * operator.offset)


def _domain(domain: Any, units: Any) -> ropex.Domain:
    if isinstance(domain, ropex.Box):
        return ropex.Box(domain.lower / units, domain.upper / units)
    matrix, lower, upper = domain.constraints()
    count = len(lower) - len(units)
    rows, equal = matrix.toarray()[:count] * units, (lower == upper)[:count]
    parts = [(rows[kind], upper[:count][kind]) if kind.any() else None for kind in (~equal, equal)]
    return ropex.Polyhedron(parts[0], parts[1], lower[count:] / units, upper[count:] / units)
