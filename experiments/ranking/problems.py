"""The ranking's problems, each with an answer from `method=exact` or in closed form. docs/ranking.md describes them."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.preprocessing import PolynomialFeatures, scale

import ropex
from experiments.data import games, tables
from experiments.data.oracles import Loss, SampledPayoffs
from experiments.ranking import further
from experiments.ranking.fits import BATCH, RIDGE, Stated, exactly, fit, shuffled
from ropex.problems.small import Kinked
from ropex.runtime.arrays import Array

MOST_COLUMNS, MOST_ROWS, POINTS = 100, 100, 64


def regression(table: str, kind: str, noisy: bool) -> Stated:
    matrix, target = shuffled(*tables.features(table, "one-hot"))
    is_binary, target = np.isin(matrix, (0, 1)).all(axis=0), scale(target)
    matrix, count = np.where(is_binary, matrix, scale(matrix)), MOST_ROWS
    if kind != "one-hot":
        products = PolynomialFeatures(3 if table == "iris" else 2, include_bias=False)
        matrix = np.c_[np.ones(len(target)), scale(products.fit_transform(matrix[:, ~is_binary]))][:, :MOST_COLUMNS]
        count = matrix.shape[1] // 2
    inner, size = Loss(matrix[:count], target[:count], BATCH if noisy else None), matrix.shape[1]
    if kind == "least ℓ1":
        parts = exactly(ropex.builders.least_l1(matrix[:count], target[:count]))
        return fit(inner, Kinked(0, np.zeros(size), np.ones(size))), parts[:size] - parts[size:]
    held, wanted = matrix[count:] / (len(target) - count) ** 0.5, target[count:] / (len(target) - count) ** 0.5
    validation = ropex.Affine(held.T @ held + RIDGE * np.eye(size), -held.T @ wanted)
    problem = fit(inner, validation if kind == "validation loss" else None)
    return problem, exactly(problem)


def classification(table: str, first: int, second: int, noisy: bool) -> Stated:
    """Every separator with a margin of 1 has no squared hinge loss. That of least norm has the widest margin."""
    values, labels = shuffled(*getattr(datasets, f"load_{table}")(return_X_y=True))
    kept = np.flatnonzero(np.isin(labels, (first, second)))[:MOST_ROWS]
    rows = np.c_[scale(values[kept]), np.ones(len(kept))] * np.where(labels[kept] == first, 1, -1)[:, None]
    problem = fit(Loss(-rows, -np.ones(len(rows)), BATCH if noisy else None, hinged=True))
    return problem, exactly(problem)


def game(name: str, noisy: bool) -> Stated:
    problem = ropex.builders.matrix_game(payoff := games.GAMES[name]())
    inner = SampledPayoffs(payoff, problem.inner) if noisy else problem.inner
    return ropex.Problem(inner, problem.outer, problem.domain), exactly(problem)


def river_basin(noisy: bool) -> Stated:
    """Three firms face one demand, and share limits on their pollution at two stations."""
    linear, quadratic, emission = np.array([[0.1, 0.12, 0.15], [0.01, 0.05, 0.01], [0.5, 0.25, 0.75]])
    gradients = ropex.Affine(0.01 * (1 + np.eye(3)) + 2 * np.diag(quadratic), linear - 3)
    transport = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]])
    problem = ropex.builders.shared_inequalities(gradients, (transport * emission, [100, 100]), ropex.Orthant(3))
    return problem, exactly(problem)


def _bump(t: Array) -> Array:
    return (1 + np.cos(np.pi * t / 3)) * (np.abs(t) < 3)


# The kernel K(s, t), the solution, and the ranges of s and of t.
EQUATIONS: dict[str, tuple[Callable[[Array, Array], Array], Callable[[Array], Array], tuple[float, ...]]] = {
    "Phillips": (lambda s, t: _bump(s - t), _bump, (-6, 6, -6, 6)),
    "Baart": (lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi / 2, 0, np.pi)),
    "Fox and Goodwin": (np.hypot, lambda t: t, (0, 1, 0, 1)),
}


def integral_equation(name: str, noisy: bool) -> Stated:
    """By the midpoint rule. The right side is that of the known solution, which is therefore the only one."""
    kernel, solution, ends = EQUATIONS[name]
    s, t = (low + (high - low) * (np.arange(POINTS) + 0.5) / POINTS for low, high in (ends[:2], ends[2:]))
    # The root makes the mean over the rows a sum.
    matrix, differences = kernel(s[:, None], t[None]) * (t[1] - t[0]) * POINTS**0.5, np.diff(np.eye(POINTS), axis=0)
    outer = ropex.Affine(differences.T @ differences + np.eye(POINTS))
    inner = Loss(matrix, matrix @ solution(t), BATCH if noisy else None)
    return ropex.Problem(inner, outer, ropex.Orthant(POINTS)), solution(t)


_FITS = {
    "least norm": tables.TABLES,
    "one-hot": tables.TABLES[:3],
    "validation loss": ("wine", "diabetes"),
    "least ℓ1": ("iris", "wine", "diabetes"),
}
_CLASSES = (("iris", 0, 1), ("wine", 0, 1), ("breast_cancer", 0, 1), ("digits", 3, 8))
_MAKERS: dict[tuple[str, str], Callable[[bool], Stated]] = {
    **{
        ("Sparse regression" if kind == "least ℓ1" else "Regression", f"{table}, {kind}"): functools.partial(
            regression, table, kind
        )
        for kind, names in _FITS.items()
        for table in names
    },
    **{("Classification", choice[0]): functools.partial(classification, *choice) for choice in _CLASSES},
    **{("Zero-sum games", name): functools.partial(game, name) for name in list(games.GAMES)[:4]},
    ("Shared constraints", "river basin"): river_basin,
    **{("Integral equations", name): functools.partial(integral_equation, name) for name in EQUATIONS},
}


class Instance(NamedTuple):
    family: str
    problem: str
    noisy: bool

    @property
    def is_further(self) -> bool:
        return (self.family, self.problem) in further.MAKERS

    def build(self) -> Stated:
        """With the constants that the problem lacks: σ at the start, and a radius within a factor 2 of the truth."""
        key = self.family, self.problem
        problem, truth = further.MAKERS[key]() if self.is_further else _MAKERS[key](self.noisy)
        constants = {}
        if not math.isfinite(problem.domain.radius):
            constants["D_X"] = 2.0 ** math.ceil(math.log2(np.linalg.norm(problem.start - truth)))
        for name, operator in (("sigma_F", problem.inner), ("sigma_H", problem.outer)):
            if operator.noisy:
                constants[name] = float(operator(np.tile(problem.start, (2000, 1))).var(axis=0).sum() ** 0.5)
        return problem.with_constants(**constants), truth


INSTANCES = [
    Instance(*key, noisy) for noisy in (False, True) for key in _MAKERS if not (noisy and "river basin" in key)
]
FURTHER = [Instance(*key, noisy=True) for key in further.MAKERS]
