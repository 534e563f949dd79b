"""Degenerate zero-sum games, with their equilibria of least norm and of greatest entropy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, optimize

import ropex
from experiments.data import Case, distance_from
from ropex.problems.collections.games import GAMES


def cases(names: Any = GAMES) -> Iterator[Case]:
    for name in names:
        payoff = GAMES[name]()
        for task, prefer in (("least norm", 0.0), ("greatest entropy", "entropy")):
            truth = np.concatenate([best_strategy(side, prefer == "entropy") for side in (payoff, -payoff.T)])
            yield Case(name, task, ropex.builders.matrix_game(payoff, prefer), distance_from(truth))


def best_strategy(payoff: Any, by_entropy: bool) -> Any:
    """Of the row player. Linear programs find the optimal face and a point inside, and a barrier method the rest."""
    rows, columns = payoff.shape
    total = {"A_eq": np.ones((1, rows)), "b_eq": [1.0]}
    bounds = [(0, None)] * rows + [(None, None)]
    game = optimize.linprog(
        -np.eye(rows + 1)[-1],
        np.c_[-payoff.T, np.ones(columns)],
        np.zeros(columns),
        np.r_[np.ones(rows), 0][None],
        [1],
        bounds,
    )
    slacks = np.r_[np.eye(rows), payoff.T - game.x[-1]]  # Each must be >= 0.
    ends = np.array([optimize.linprog(-slack, -slacks, np.zeros(len(slacks)), **total).x for slack in slacks])
    x = ends.mean(axis=0)
    open_ = slacks @ x > 1e-9
    basis, support = linalg.null_space(np.r_[slacks[~open_], total["A_eq"]]), open_[:rows]
    basis, slacks, x = basis[support], slacks[open_][:, support], x[support]
    strategy = np.zeros(rows)
    strategy[support] = along_barrier(basis, slacks, x, len(x), by_entropy)
    return strategy


def along_barrier(basis: Any, slacks: Any, x: Any, count: int, by_entropy: bool) -> Any:
    """From x, along `basis` and with slacks x > 0, to where its first `count` entries are preferred most."""
    for weight in np.geomspace(1e-2, 1e-20, 55) if basis.size else ():
        for _ in range(30):
            room = (slacks @ x).clip(1e-300)
            own = x[:count]
            gradient, curvature = (1 + np.log(own), 1 / own) if by_entropy else (own, np.ones(count))
            # As least squares, since the barrier makes the normal equations singular.
            system = np.r_[
                np.sqrt(curvature)[:, None] * basis[:count], np.sqrt(weight) * (slacks @ basis) / room[:, None]
            ]
            right = np.r_[-gradient / np.sqrt(curvature), np.full(len(room), np.sqrt(weight))]
            step = basis @ np.linalg.lstsq(system, right, rcond=None)[0]
            if room.min() < 1e-14 or np.abs(step).max() < 1e-15:
                break
            x = x + step / max(1.0, 2 * float((-(slacks @ step) / room).max()))
    return x
