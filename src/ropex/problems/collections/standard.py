"""The problems on real data that come with and without noise. docs/ranking.md describes them."""

import functools
from collections.abc import Callable

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.problem import Problem, Reference
from ropex.core.sets.base import Orthant
from ropex.problems import builders
from ropex.problems.collections import games
from ropex.problems.collections.fits import BATCH, RIDGE, TABLES, features, fit, loaded, products, scale, shuffled
from ropex.problems.collections.oracles import Loss, SampledPayoffs
from ropex.problems.small import Kinked
from ropex.runtime.arrays import Array

MOST_COLUMNS, MOST_ROWS, POINTS = 100, 100, 64


def regression(table: str, kind: str, noisy: bool) -> Problem:
    matrix, target = shuffled(*features(table, "one-hot"))
    is_binary, target = np.isin(matrix, (0, 1)).all(axis=0), scale(target)
    matrix, count = np.where(is_binary, matrix, scale(matrix)), MOST_ROWS
    if kind != "one-hot":
        columns = scale(products(matrix[:, ~is_binary], 3 if table == "iris" else 2))
        matrix = np.c_[np.ones(len(target)), columns][:, :MOST_COLUMNS]
        count = matrix.shape[1] // 2
    inner, size = Loss(matrix[:count], target[:count], BATCH if noisy else None), matrix.shape[1]
    if kind == "least ℓ1":
        return fit(inner, Kinked(0, np.zeros(size), np.ones(size)), _least_l1(matrix[:count], target[:count]))
    held, wanted = matrix[count:] / (len(target) - count) ** 0.5, target[count:] / (len(target) - count) ** 0.5
    validation = Affine(held.T @ held + RIDGE * np.eye(size), -held.T @ wanted)
    return fit(inner, validation if kind == "validation loss" else None)


def _least_l1(matrix: Array, target: Array) -> Array:
    """By a linear program, since H hides its kinks from the methods, and so from a study too."""
    from scipy.optimize import linprog

    fitted = matrix @ np.linalg.lstsq(matrix, target)[0]
    parts = linprog(np.ones(2 * matrix.shape[1]), A_eq=np.c_[matrix, -matrix], b_eq=fitted).x
    return np.asarray(np.subtract(*np.split(parts, 2)))


def classification(table: str, first: int, second: int, noisy: bool) -> Problem:
    """Every separator with a margin of 1 has no squared hinge loss. That of least norm has the widest margin."""
    values, labels = shuffled(*loaded(table))
    kept = np.flatnonzero(np.isin(labels, (first, second)))[:MOST_ROWS]
    rows = np.c_[scale(values[kept]), np.ones(len(kept))] * np.where(labels[kept] == first, 1, -1)[:, None]
    return fit(Loss(-rows, -np.ones(len(rows)), BATCH if noisy else None, hinged=True))


def game(name: str, noisy: bool) -> Problem:
    problem = builders.matrix_game(payoff := games.GAMES[name]())
    inner = SampledPayoffs(payoff, problem.inner) if noisy else problem.inner
    return Problem(inner, problem.outer, problem.domain)


def river_basin(noisy: bool) -> Problem:
    """Three firms face one demand, and share limits on their pollution at two stations."""
    linear, quadratic, emission = np.array([[0.1, 0.12, 0.15], [0.01, 0.05, 0.01], [0.5, 0.25, 0.75]])
    gradients = Affine(0.01 * (1 + np.eye(3)) + 2 * np.diag(quadratic), linear - 3)
    transport = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]])
    return builders.shared_inequalities(gradients, (transport * emission, [100, 100]), Orthant(3))


def _bump(t: Array) -> Array:
    return (1 + np.cos(np.pi * t / 3)) * (np.abs(t) < 3)


# The kernel K(s, t), the solution, and the ranges of s and of t.
EQUATIONS: dict[str, tuple[Callable[[Array, Array], Array], Callable[[Array], Array], tuple[float, ...]]] = {
    "Phillips": (lambda s, t: _bump(s - t), _bump, (-6, 6, -6, 6)),
    "Baart": (lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi / 2, 0, np.pi)),
    "Fox and Goodwin": (np.hypot, lambda t: t, (0, 1, 0, 1)),
}


def integral_equation(name: str, noisy: bool) -> Problem:
    """By the midpoint rule. The right side is that of the known solution, which is therefore the only one."""
    kernel, solution, ends = EQUATIONS[name]
    s, t = (low + (high - low) * (np.arange(POINTS) + 0.5) / POINTS for low, high in (ends[:2], ends[2:]))
    # The root makes the mean over the rows a sum.
    matrix, differences = kernel(s[:, None], t[None]) * (t[1] - t[0]) * POINTS**0.5, np.diff(np.eye(POINTS), axis=0)
    outer = Affine(differences.T @ differences + np.eye(POINTS))
    inner = Loss(matrix, matrix @ solution(t), BATCH if noisy else None)
    return Problem(inner, outer, Orthant(POINTS), reference=Reference(solution(t)))


_FITS = {
    "least norm": TABLES,
    "one-hot": TABLES[:3],
    "validation loss": ("wine", "diabetes"),
    "least ℓ1": ("iris", "wine", "diabetes"),
}
_CLASSES = (("iris", 0, 1), ("wine", 0, 1), ("breast_cancer", 0, 1), ("digits", 3, 8))
MAKERS: dict[tuple[str, str], Callable[[bool], Problem]] = {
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
