"""Noisy problems that were fixed before `adaptive` was tuned, and were not used for that."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from ropex.core.operators.base import Operator
from ropex.core.problem import Problem
from ropex.core.sets.base import Orthant
from ropex.problems import builders
from ropex.problems.collections import games
from ropex.problems.collections.fits import BATCH, RIDGE, features, fit, loaded, products, scale, shuffled
from ropex.problems.collections.oracles import Loss, SampledPayoffs
from ropex.problems.collections.streams import Blurred, Dealt, Logistic, Stream
from ropex.runtime.arrays import Array

LABEL_NOISE, GRADIENT_NOISE, PAYOFF_NOISE = 0.1, 0.01, 0.5


def _one_hot(table: str, rows: int | None = None) -> tuple[Array, Array]:
    matrix, target = shuffled(*features(table, "one-hot"), seed=1)
    return np.where(np.isin(matrix, (0, 1)).all(axis=0), matrix, scale(matrix))[:rows], scale(target)[:rows]


def _products(table: str, columns: int, degree: int = 2) -> tuple[Array, Array]:
    """Of the first columns that vary and are no indicators."""
    matrix, target = _one_hot(table)
    varying = matrix[:, ~np.isin(matrix, (0, 1)).all(axis=0)][:, :columns]
    return np.c_[np.ones(len(target)), scale(products(varying, degree))], target


def stream(table: str, noise: float = 0.0, nonnegative: bool = False) -> Problem:
    matrix, target = _one_hot(table)
    weights = np.linalg.lstsq(matrix, target, rcond=1e-10)[0].astype(float)
    if not nonnegative:
        return fit(Stream(matrix, weights, noise, BATCH))
    free = fit(Stream(matrix, weights.clip(0), noise, BATCH))
    return Problem(free.inner, free.outer, Orthant(len(weights)), start=np.abs(free.start))


def blurred(matrix: Array, target: Array) -> Problem:
    return fit(Blurred(Loss(matrix, target, BATCH), GRADIENT_NOISE))


def logistic(matrix: Array, target: Array, from_teacher: bool = False) -> Problem:
    """Labels are 0.05 or 0.95, or else the chances that a linear fit gives, as in distillation."""
    labels = np.where(target > np.median(target), 0.95, 0.05)
    if from_teacher:
        labels = special.expit(matrix @ np.linalg.lstsq(matrix, target, rcond=1e-10)[0])
    return fit(Logistic(matrix, labels, BATCH))


def sampled_outer(table: str, columns: int, batch_size: int | None) -> Problem:
    """H samples the validation rows, among which are those of its ridge."""
    matrix, target = _products(table, columns)
    size = matrix.shape[1]
    count, held = size // 2, len(target) - size // 2
    rows = np.r_[matrix[count:], (RIDGE * held) ** 0.5 * np.eye(size)]
    inner, outer = (
        Loss(matrix[:count], target[:count], batch_size),
        Loss(rows, np.r_[target[count:], [0] * size], BATCH),
    )
    return fit(inner, outer).with_constants(mu_H=RIDGE * held / len(rows))


def noisy_game(name: str) -> Problem:
    problem = builders.matrix_game(payoff := games.GAMES[name]())
    inner: Operator = Blurred(SampledPayoffs(payoff, problem.inner), PAYOFF_NOISE)
    if name == "Kuhn poker":
        inner = Dealt(games.kuhn_deals(), problem.inner)
    return Problem(inner, problem.outer, problem.domain)


def wide_fit() -> Problem:
    matrix, target = _products("digits", 45)
    return fit(Loss(matrix[:100], target[:100], BATCH))


def wide_separator() -> Problem:
    values, labels = shuffled(*loaded("breast_cancer"), seed=1)
    columns = scale(products(scale(values[:, :17]), 3))
    rows = (np.c_[columns, np.ones(len(labels))] * (2 * labels[:, None] - 1))[:100]
    return fit(Loss(-rows, -np.ones(len(rows)), BATCH, hinged=True))


def _first(count: int, matrix: Array, target: Array) -> tuple[Array, Array]:
    return matrix[:count], target[:count]


MAKERS: dict[tuple[str, str], Callable[[], Problem]] = {
    ("Streams", "breast_cancer"): partial(stream, "breast_cancer"),
    ("Streams", "diabetes, noisy labels"): partial(stream, "diabetes", LABEL_NOISE),
    ("Streams", "wine, nonnegative"): partial(stream, "wine", nonnegative=True),
    ("Both kinds of noise", "wine, products"): lambda: blurred(*_first(22, *_products("wine", 8))),
    ("Both kinds of noise", "iris, one-hot"): lambda: blurred(*_one_hot("iris")),
    ("Logistic loss", "wine, one-hot"): lambda: logistic(*_one_hot("wine")),
    ("Logistic loss", "diabetes, distilled"): lambda: logistic(*_one_hot("diabetes"), from_teacher=True),
    ("Logistic loss", "digits, products"): lambda: logistic(*_first(33, *_products("digits", 10))),
    ("Sampled H", "diabetes, exact F"): partial(sampled_outer, "diabetes", 6, None),
    ("Sampled H", "wine, sampled F"): partial(sampled_outer, "wine", 6, BATCH),
    **{("Noisy payoffs", name): partial(noisy_game, name) for name in list(games.GAMES)[:2]},
    ("Over 1,000 variables", "digits, least norm"): wide_fit,
    ("Over 1,000 variables", "breast_cancer, widest margin"): wide_separator,
}
