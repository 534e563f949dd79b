"""Fits to the tables that come with scikit-learn, which is imported only when one is read."""

from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.operators.base import Operator
from ropex.core.problem import Problem, Reference
from ropex.core.sets.base import Reals
from ropex.runtime.arrays import Array

TABLES = ("iris", "wine", "diabetes", "breast_cancer", "digits")
BATCH = 8
RIDGE = 0.1  # with the validation loss, which alone need not have one best point


def loaded(table: str, **options: bool) -> tuple[Any, Any]:
    from sklearn import datasets

    return getattr(datasets, f"load_{table}")(return_X_y=True, **options)


def scale(columns: Array) -> Any:
    from sklearn import preprocessing

    return preprocessing.scale(columns)


def products(columns: Array, degree: int, with_constant: bool = False) -> Any:
    from sklearn import preprocessing

    return preprocessing.PolynomialFeatures(degree, include_bias=with_constant).fit_transform(columns)


def features(table: str, kind: str) -> tuple[Any, Any]:
    """One column is to be predicted: from products of the others, or from them, a constant and the one-hot class."""
    values, labels = loaded(table, scaled=False) if table == "diabetes" else loaded(table)
    if table == "diabetes":  # Its class is the sex.
        values, labels = np.c_[labels, np.delete(values, 1, axis=1)], values[:, 1]
    elif table == "digits":  # The first pixel is always blank, so a central one is predicted.
        values = np.roll(values, -28, axis=1)
    target, rest = values[:, 0], values[:, 1:]
    if kind == "one-hot":
        return np.c_[rest, np.ones(len(rest)), labels[:, None] == np.unique(labels)], target
    degree, columns = {"iris": (4, 3), "digits": (2, 20)}.get(table, (2, 30))
    return products(rest[:, :columns], degree, with_constant=True), target


def fit(inner: Operator, outer: Operator | None = None, solution: Array | None = None) -> Problem:
    """From the origin, steps on F alone would find the least norm. So the start is elsewhere."""
    size = inner.size
    assert size is not None
    start, outer = np.random.default_rng(0).standard_normal(size) / size**0.5, outer or Affine(1.0, np.zeros(size))
    return Problem(inner, outer, Reals(size), start=start, reference=Reference(solution))


def shuffled(matrix: Array, target: Array, seed: int = 0) -> tuple[Array, Array]:
    order = np.random.default_rng(seed).permutation(len(target))
    return matrix[order], target[order]
