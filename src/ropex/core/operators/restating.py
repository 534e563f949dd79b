"""An operator in a form that solvers can do more with: with the entries of its matrix, or without their rounding."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ropex.core import rounding
from ropex.core.operators.affine import Affine, LeastSquares
from ropex.core.operators.base import Operator, Sum
from ropex.core.operators.linear_maps import diagonal_of, is_formed
from ropex.core.operators.priorities import Priorities, levels_of
from ropex.polyhedral.level import thresholded
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS


def terms_of(operator: Operator) -> Iterator[Any]:
    for level in levels_of(operator):
        yield from [one for _, one in level.summands] if isinstance(level, Sum) else [level]


def _each_term(operator: Operator, change: Callable[[Any], Operator]) -> Operator:
    if isinstance(operator, Priorities):
        return operator.each(lambda level: _each_term(level, change))
    return operator.each(change) if isinstance(operator, Sum) else change(operator)


def unformed_terms(operator: Operator) -> list[Any]:
    return [term for term in terms_of(operator) if not is_formed(getattr(term, "matrix", None))]


def formed(operator: Operator, charge: Callable[[], None]) -> Operator:
    """From the product with each axis, which is charged. Entries as small as the rounding of a product are zeros."""

    def of_term(term: Any) -> Operator:
        if not unformed_terms(term):
            return term

        def times(point: Array) -> Array:
            charge()
            return np.asarray(term.matrix @ point, dtype=float)

        axes, probe = np.eye(term.size), np.random.default_rng(0).standard_normal(term.size)
        entries = np.array([times(axis) for axis in axes]).T
        of_rows = np.abs(entries @ probe - times(probe))
        # That rounding is the largest column's. A column in smaller units shows its own when its axis is stretched.
        for j in np.flatnonzero((thresholded(entries, of_rows[:, None]) != entries).any(axis=0)):
            of_column = np.abs(times(np.pi * axes[j]) / np.pi - entries[:, j]).max()
            entries[:, j] = thresholded(entries[:, j], np.minimum(of_rows, of_column))
        made = Affine(entries, term.offset) if isinstance(term, Affine) else type(term)(entries, term.target)
        return made.in_precision(term.precision)

    return _each_term(operator, of_term) if unformed_terms(operator) else operator


def without_rounding(operator: Operator) -> tuple[Operator, float]:
    """And the leeway that this leaves in an answer. A matrix that is too large to decompose keeps its rounding."""
    leeways = [0.0]

    def of_term(term: Any) -> Operator:
        if term.precision == EPS or not isinstance(term, Affine | LeastSquares) or not term.has_matrices:
            return term
        is_diagonal = diagonal_of(term.matrix) is not None
        if not is_diagonal and min(term.matrix.shape) > rounding.LARGEST_SIDE:
            return term
        found = rounding.Cleaned(term.matrix, term.offset if isinstance(term, Affine) else term.target, 0.0)
        if not is_diagonal:
            found = (rounding.cleaned_affine if isinstance(term, Affine) else rounding.cleaned_fit)(*found[:2])
        leeways.append(found.leeway)
        return type(term)(found.matrix, found.vector)

    if all(term.precision == EPS for term in terms_of(operator)):
        return operator, 0.0
    return _each_term(operator, of_term), max(leeways)
