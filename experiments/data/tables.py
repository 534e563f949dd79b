"""Selection among the fits to scikit-learn's bundled tables, in their raw units."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import clarabel
import numpy as np
from scipy import linalg, optimize, sparse, special

import ropex
from experiments.data import Case, distance_from
from ropex.problems.collections.fits import TABLES, features

TASKS = ("least norm", "least ℓ1", "validation loss", "validation loss in an ℓ1 ball", "logistic loss")
# The share of the way from the least ℓ1 norm of a fit to that of the best one, at which the ball lies.
BALL_SHARE = 0.3


def cases(splits: Iterable[int], tables: Iterable[str] = TABLES) -> Iterator[Case]:
    """Polynomial features have fewer training rows than columns, and one-hot ones have dependent columns."""
    for split in splits:
        for table in tables:
            for kind in ("polynomial", "one-hot"):
                matrix, target = features(table, kind)
                order = np.random.default_rng(split).permutation(len(target))
                count = min(matrix.shape[1] // 2, 100) if kind == "polynomial" else len(target) // 2
                train, rest = order[:count], order[count:]
                name = f"{table}, {kind}, split {split}"
                for task, problem, error in _regressions(matrix[train], target[train], matrix[rest], target[rest]):
                    yield Case(name, task, problem, error)
                if kind == "one-hot":
                    yield Case(name, TASKS[4], *_logistic(matrix[train], target[train]))


def squares_gradient(x: Any, matrix: Any, target: Any) -> Any:
    return matrix.T @ (matrix @ x - target) / len(target)


def logistic_gradient(x: Any, matrix: Any, labels: Any) -> Any:
    return matrix.T @ (special.expit(matrix @ x) - labels) / len(labels)


def in_batches(case: Case, batch_size: int) -> ropex.Problem:
    """With F as a finite sum in NumPy."""
    inner: Any = case.problem.inner
    function, *data = case.rows or (squares_gradient, inner.matrix, inner.target)
    return ropex.Problem(ropex.FiniteSum(function, tuple(data), batch_size), case.problem.outer, case.problem.domain)


def _fits(matrix: Any, target: Any) -> tuple[Any, Any, Any]:
    """One best fit, the directions that keep it so, and orthonormal equations for them in the scaled columns."""
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    left, values, right = np.linalg.svd(matrix / lengths)
    rank = int((values > 1e-13 * values[0]).sum())
    fit = right[:rank].T @ (left[:, :rank].T @ target / values[:rank])
    return fit / lengths, right[rank:].T / lengths[:, None], right[:rank] * lengths


def least_norm_fit(matrix: Any, target: Any) -> Any:
    """A tall table is first reduced to its triangle."""
    triangle: Any = np.linalg.qr(np.c_[matrix, target], mode="r")
    return _shortest(*_fits(triangle[:, :-1], triangle[:, -1])[:2])


def _shortest(point: Any, directions: Any) -> Any:
    """The rows go in by size, which keeps the QR factors accurate when they differ by many orders."""
    order = np.argsort(-np.linalg.norm(directions, axis=1))
    basis = linalg.qr(directions[order], mode="economic", pivoting=True)[0][np.argsort(order)]
    return point - basis @ (basis.T @ point)


def _regressions(A: Any, b: Any, B: Any, c: Any) -> Iterator[tuple[str, ropex.Problem, Callable[[Any], float]]]:
    fit, free, equations = _fits(A, b)
    size = len(fit)
    yield TASKS[0], ropex.builders.least_norm(A, b), distance_from(_shortest(fit, free))

    sparsest = [_least_l1(equations, fit, 1 + sign * 1e-6 * np.cos(np.arange(size))) for sign in (1, -1)]
    yield TASKS[1], ropex.builders.least_l1(A, b), lambda x: _from_sparsest(A, x[:size] - x[size:], *sparsest)

    # The validation loss cannot see what both tables ignore, so errors leave that out.
    ignored = _fits(np.r_[A, B], np.r_[b, c])[1]
    lengths = np.linalg.norm(np.r_[A, B], axis=0).clip(1e-3)[:, None]
    seen = free @ linalg.null_space((ignored * lengths).T @ (free * lengths), rcond=1e-9) if ignored.size else free
    best = fit + seen @ _fits(B @ seen, c - B @ fit)[0] if seen.size else fit
    best = _shortest(best, ignored)
    inner, outer = ropex.LeastSquares(A, b), ropex.LeastSquares(B, c)
    yield TASKS[2], ropex.Problem(inner, outer, ropex.Reals(size)), _apart_from(best, ignored)

    least = np.abs(sparsest[0]).sum()
    if seen.size and not ignored.size:
        radius = least + BALL_SHARE * (min(np.abs(best).sum(), 10 * least) - least)
        truth = _best_in_ball(equations, fit, B, c, radius)
        yield TASKS[3], ropex.Problem(inner, outer, ropex.L1Ball(np.zeros(size), radius)), distance_from(truth)


def _apart_from(truth: Any, ignored: Any) -> Callable[[Any], float]:
    return lambda x: distance_from(truth)(_shortest(x, ignored))


def _from_sparsest(matrix: Any, x: Any, a: Any, b: Any) -> float:
    """Equal columns may share a weight in any way, so theirs are added up. What cancels in a sum is error."""
    groups = np.unique(matrix, axis=1, return_inverse=True)[1].ravel()
    summed, a, b = (np.bincount(groups, point) for point in (x, a, b))
    return _from_segment(summed, a, b) + float(abs(np.abs(x).sum() - np.abs(summed).sum()) / np.linalg.norm(a))


def _from_segment(x: Any, a: Any, b: Any) -> float:
    """Where costs that differ a little pick different vertices, the edge between them is optimal."""
    share = np.clip((x - a) @ (b - a) / ((b - a) @ (b - a) or 1.0), 0, 1)
    return distance_from(a + share * (b - a))(x)


def _least_l1(equations: Any, fit: Any, costs: Any) -> Any:
    """HiGHS finds the support, and a solve on it gives the digits."""
    lengths = np.linalg.norm(equations, axis=0).clip(1e-8)
    rows, costs = equations / lengths, costs / lengths * np.median(lengths)
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    parts = optimize.linprog(np.r_[costs, costs], A_eq=np.c_[rows, -rows], b_eq=equations @ fit, options=options).x
    support, x = np.flatnonzero(np.subtract(*np.split(parts, 2))), np.zeros(len(fit))
    x[support] = _fits(equations[:, support], equations @ fit)[0]
    return x


def _best_in_ball(equations: Any, fit: Any, B: Any, c: Any, radius: float) -> Any:
    """Clarabel comes near, and exchanges of single columns then meet the optimality conditions."""
    lengths, size = np.linalg.norm(B, axis=0), len(fit)
    rows, weights, count = equations / lengths, 1 / (lengths * radius), len(c)
    blocks = [[rows, -rows, None], [B / lengths, -B / lengths, -np.eye(count)], [weights[None], weights[None], None]]
    matrix = sparse.vstack([sparse.block_array(blocks), -sparse.eye_array(2 * size, 2 * size + count)], format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-13, 1e-13, 1e-13
    cones = [clarabel.ZeroConeT(len(rows) + count + 1), clarabel.NonnegativeConeT(2 * size)]
    curvature = sparse.diags_array(np.r_[np.zeros(2 * size), np.ones(count)], format="csc")
    limits = np.r_[equations @ fit, c, 1.0, np.zeros(2 * size)]
    found = clarabel.DefaultSolver(curvature, np.zeros(2 * size + count), matrix, limits, cones, settings).solve()
    x = np.subtract(*np.split(np.array(found.x)[: 2 * size], 2)) / lengths
    signs = np.sign(x) * (np.abs(x) * lengths > 1e-7 * np.abs(x * lengths).max())
    for _ in range(10 * size):
        support, goal = np.flatnonzero(signs), np.zeros(size)
        held = np.r_[equations, signs[None] * np.median(lengths)][:, support]
        start, free, _ = _fits(held, np.r_[equations @ fit, radius * np.median(lengths)])
        goal[support] = start + free @ _fits(B[:, support] @ free, c - B[:, support] @ start)[0] if free.size else start
        if (crossing := np.flatnonzero(goal * signs < 0)).size:
            shares = x[crossing] / (x - goal)[crossing]
            x, signs[crossing[shares.argmin()]] = x + shares.min() * (goal - x), 0
            continue
        x, gradient = goal, B.T @ (B @ goal - c)
        multipliers = np.linalg.lstsq((held / lengths[support]).T, -(gradient / lengths)[support], rcond=None)[0]
        pull = -(gradient + multipliers[:-1] @ equations) / (multipliers[-1] * np.median(lengths)) * (signs == 0)
        if np.abs(pull).max() <= 1 + 1e-6:
            return x
        signs[np.abs(pull).argmax()] = np.sign(pull[np.abs(pull).argmax()])
    raise ArithmeticError("the reference for an ℓ1 ball did not settle")


def _logistic(matrix: Any, target: Any) -> tuple[ropex.Problem, Callable[[Any], float], Any]:
    """Is the target above its median? Labels are smoothed to 0.05 and 0.95, so that a best fit exists."""
    labels = np.where(target > np.median(target), 0.95, 0.05)
    problem = ropex.Problem(
        lambda x: matrix.T @ (special.expit(matrix @ x) - labels), lambda x: x, ropex.Reals(matrix.shape[1])
    )
    return problem, distance_from(logistic_fit(matrix, labels)), (logistic_gradient, matrix, labels)


def logistic_fit(matrix: Any, labels: Any) -> Any:
    """Of least norm, by Newton's method on independent columns."""
    reduced: Any = np.linalg.qr(matrix, mode="r")
    _, free, equations = _fits(reduced, reduced[:, 0])
    basis = (equations / np.where(matrix.any(axis=0), (matrix**2).sum(axis=0), 1.0)).T
    columns, triangle = np.linalg.qr(matrix @ basis)
    weights = np.zeros(columns.shape[1])
    for step in range(100):
        chances = special.expit(columns @ weights)
        curvature = columns.T @ (columns * (chances * (1 - chances))[:, None])
        weights -= min(1.0, (step + 1) / 20) * np.linalg.solve(curvature, columns.T @ (chances - labels))
    return _shortest(basis @ np.linalg.solve(triangle, weights), free)
