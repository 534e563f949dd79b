"""The field's standard problems at their real size, each with the specialist that one would otherwise use."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, optimize, sparse
from scipy.linalg import null_space
from scipy.sparse import linalg
from sklearn import datasets
from sklearn.preprocessing import PolynomialFeatures, scale

import ropex
from experiments.data import distance_from, games, poker, programs
from ropex.problems.worked import differences, grey_levels, marginals, picture

SIDE = 256


class Contest(NamedTuple):
    """Both contenders start from the same arrays, and their times include stating the problem."""

    problem: Callable[[], ropex.Problem]
    specialist: Callable[[], Any]
    error: Callable[[Any], float]  # against an independent answer


def _lazily(truth: Callable[[], Any]) -> Callable[[Any], float]:
    once = functools.cache(truth)
    return lambda x: distance_from(once())(x)


def deblurring(photograph: str, widths: tuple[int, int], side: int = SIDE) -> Contest:
    """A periodic box blur whose widths divide the side, so that some frequencies vanish."""
    kernel = np.zeros((side, side))
    kernel[: widths[0], : widths[1]] = 1 / np.prod(widths)
    spectrum = fft.rfft2(kernel)

    def filtered(x: Any, factors: Any) -> Any:
        return fft.irfft2(factors * fft.rfft2(x.reshape(side, side)), (side, side)).ravel()

    turned = spectrum.conj()
    blur = linalg.LinearOperator(
        (side**2,) * 2, lambda x: filtered(x, spectrum), lambda y: filtered(y, turned), dtype=float
    )
    blurred = blur @ (sharp := picture(photograph, side).ravel())
    return Contest(
        lambda: ropex.builders.least_norm(blur, blurred),
        lambda: linalg.lsqr(blur, blurred, atol=1e-11, btol=1e-11, iter_lim=10**5)[0],
        distance_from(filtered(sharp, np.abs(spectrum) > 1e-12)),
    )


def _damaged(photograph: str, side: int) -> tuple[Any, Any]:
    return picture(photograph, side).ravel(), np.random.default_rng(0).random(side**2) < 0.5


def total_variation(photograph: str, side: int = SIDE) -> Contest:
    (image, known), steps, best = _damaged(photograph, side), differences(side), []
    picks = sparse.eye_array(side**2, format="csr")[known]

    def by_highs() -> Any:
        parts, count = sparse.eye_array(steps.shape[0]), 2 * steps.shape[0]
        bounds = np.c_[
            np.r_[np.where(known, image, 0), np.zeros(count)], np.r_[np.where(known, image, 1), np.full(count, np.inf)]
        ]
        rows = sparse.hstack([steps, -parts, parts])
        found = optimize.linprog(np.r_[0 * image, np.ones(count)], A_eq=rows, b_eq=np.zeros(count // 2), bounds=bounds)
        best.append(found.fun)
        return found.x[: side**2]

    def error(x: Any) -> float:
        least = best[0] if best else np.abs(steps @ by_highs()).sum()
        return float(max(abs(np.abs(steps @ x).sum() / least - 1), np.abs(x - image)[known].max()))

    return Contest(
        lambda: ropex.builders.least_norm(picks, image[known], ropex.Box(0, 1, side**2), ropex.L1(steps)),
        by_highs,
        error,
    )


def smooth_inpainting(photograph: str, side: int = SIDE) -> Contest:
    (image, known), steps = _damaged(photograph, side), differences(side)
    laplacian = (steps.T @ steps).tocsr()

    def filled(solve: Callable[[Any, Any], Any]) -> Any:
        rows, x = laplacian[~known], image * known
        x[~known] = solve(rows[:, ~known], -(rows @ x))
        return x

    return Contest(
        lambda: ropex.Problem(lambda x: known * (x - image), lambda x: laplacian @ x, ropex.Reals(side**2)),
        lambda: filled(lambda matrix, right: linalg.cg(matrix, right, rtol=1e-8)[0]),
        _lazily(lambda: filled(lambda matrix, right: linalg.spsolve(matrix.tocsc(), right))),
    )


def _products(table: str, degree: int, rows: int, columns: int, seed: int) -> tuple[Any, Any]:
    """A random choice among the rows and among the products of a table's standardised columns, and its labels."""
    values, labels = getattr(datasets, f"load_{table}")(return_X_y=True)
    random = np.random.default_rng(seed)
    chosen = random.permutation(len(labels))[:rows]
    matrix = PolynomialFeatures(degree).fit_transform(
        scale(values[:, values.std(axis=0) > (table == "digits")])[chosen]
    )
    return matrix[:, random.permutation(matrix.shape[1])[:columns]], scale(labels)[chosen]


def _solved(objective: Any, constraints: list[Any], solver: str = "CLARABEL", **options: Any) -> float:
    import cvxpy

    program = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    try:
        return float(program.solve(solver, **options))
    except cvxpy.SolverError:  # A second stage has no interior, which Clarabel does not always survive.
        return float(program.solve("SCS"))


TIGHT: dict[str, Any] = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def elastic_net(rows: int, columns: int, seed: int, ridge: float = 0.02) -> Contest:
    matrix, target = _products(*(("breast_cancer", 2) if columns < 496 else ("digits", 3)), rows, columns, seed)

    def in_two_stages(**options: Any) -> Any:
        import cvxpy

        x = cvxpy.Variable(columns)
        _solved(cvxpy.sum_squares(matrix @ x - target), [])
        _solved(cvxpy.norm1(x) + ridge / 2 * cvxpy.sum_squares(x), [matrix @ x == matrix @ x.value], **options)
        return x.value

    def problem() -> ropex.Problem:
        return ropex.builders.least_norm(
            matrix, target, prefer=ropex.L1() + ridge * ropex.Affine(1.0, np.zeros(columns))
        )

    return Contest(problem, in_two_stages, _lazily(lambda: in_two_stages(**TIGHT)))


def wide_least_norm(seed: int, columns: int = 20_000) -> Contest:
    matrix, target = _products("breast_cancer", 4, 300, columns, seed)

    def by_lstsq() -> Any:
        return np.linalg.lstsq(matrix, target)[0]

    return Contest(lambda: ropex.builders.least_norm(matrix, target), by_lstsq, _lazily(by_lstsq))


def completion(photograph: str, side: int = 60, share: float = 0.7) -> Contest:
    """The ball has a share of the picture's own nuclear norm, too little for an exact fit. So the answer is unique."""
    image, known = _damaged(photograph, side)
    radius, picks = (
        share * np.linalg.norm(image.reshape(side, side), "nuc"),
        sparse.eye_array(side**2, format="csr")[known],
    )

    def by_scs(accuracy: float = 1e-7) -> Any:
        import cvxpy

        x = cvxpy.Variable((side, side))
        misfit = cvxpy.sum_squares(picks @ cvxpy.vec(x, "C") - image[known])
        _solved(misfit, [cvxpy.normNuc(x) <= radius], "SCS", eps=accuracy)
        return x.value.ravel()

    return Contest(
        lambda: ropex.builders.least_norm(picks, image[known], ropex.NuclearBall((side, side), radius)),
        by_scs,
        _lazily(lambda: by_scs(1e-10)),
    )


def transport(source: Any, sink: Any) -> Contest:
    """On a line, with the distance as the cost. A plan is cheapest just if no two moves run against each other."""
    places = np.arange(len(source))
    cost, rows, masses = np.abs(places[:, None] - places), marginals(len(source), len(sink)), np.r_[source, sink]

    def in_two_stages() -> Any:
        import cvxpy

        x = cvxpy.Variable(cost.size, nonneg=True)
        least = _solved(cost.ravel() @ x, [rows @ x == masses])
        _solved(-cvxpy.sum(cvxpy.entr(x)), [rows @ x == masses, cost.ravel() @ x <= least + 1e-7])
        return x.value

    def by_sinkhorn() -> Any:
        potential = np.r_[0, np.cumsum(np.sign(np.cumsum(source - sink)[:-1]))]
        allowed = (potential - potential[:, None] == cost) & np.outer(source > 0, sink > 0)
        left = np.ones(len(source))
        for _ in range(100_000):
            right = sink / np.maximum(left @ allowed, 1e-300)
            left = source / np.maximum(allowed @ right, 1e-300)
        return (left[:, None] * allowed * right).ravel()

    def problem() -> ropex.Problem:
        return ropex.builders.optimal_face(cost.ravel(), ropex.Polyhedron(equations=(rows, masses), lower=0), "entropy")

    return Contest(problem, in_two_stages, _lazily(by_sinkhorn))


def between_photographs(bins: int = 100) -> Contest:
    return transport(grey_levels("china", bins), grey_levels("flower", bins))


def leduc(prefer: Any, **rules: Any) -> Contest:
    game = poker.leduc(**rules)
    roots = [np.eye(1, tree.shape[0])[0] for tree in game.trees]

    def plan(own: int, exactly: bool) -> Any:
        import cvxpy

        payoff, (tree, other) = (game.payoff, -game.payoff.T)[own], game.trees[:: 1 - 2 * own]
        size, both = payoff.shape[0], cvxpy.Variable(payoff.shape[0] + other.shape[0])
        # Beside the plan are the values of the other's decisions. The first is the game's, and no reply gains on them.
        slacks = sparse.block_array([[sparse.eye_array(size), None], [payoff.T, -other.T]], format="csr")
        secure = [slacks @ both >= 0, tree @ both[:size] == roots[own]]
        least = _solved(-both[size], secure, **TIGHT if exactly else {})
        if not exactly:
            outer = -cvxpy.sum(cvxpy.entr(both[:size])) if prefer == "entropy" else cvxpy.sum_squares(both[:size]) / 2
            _solved(outer, [*secure, -both[size] <= least + 1e-8])
            return both.value[:size]
        # An interior point shows which slacks vanish on the whole face.
        closed = slacks @ both.value < secure[0].dual_value
        equations = np.r_[np.c_[tree.toarray(), np.zeros((len(roots[own]), other.shape[0]))], slacks[closed].toarray()]
        misfit = equations @ both.value - np.eye(1, len(equations))[0]
        kept, start = (
            np.r_[~closed[:size], np.ones(other.shape[0], bool)],
            both.value - np.linalg.lstsq(equations, misfit, 1e-10)[0],
        )
        basis, open_ = null_space(equations, 1e-10)[kept], slacks[~closed][:, kept].toarray()
        start[kept] = games.along_barrier(basis, open_, start[kept], int(kept[:size].sum()), prefer == "entropy")
        return start[:size]

    def in_two_stages(exactly: bool = False) -> Any:
        return np.r_[plan(0, exactly), plan(1, exactly)]

    def problem() -> ropex.Problem:
        plans = ropex.Polyhedron(equations=(sparse.block_diag(game.trees), np.concatenate(roots)), lower=0)
        gradients = ropex.Affine(sparse.block_array([[None, -game.payoff], [game.payoff.T, None]]))
        return ropex.builders.monotone_game(gradients, plans, prefer)

    return Contest(problem, in_two_stages, _lazily(lambda: in_two_stages(exactly=True)))


def correlated(coins: int = 5) -> Contest:
    deviations = poker.blotto_deviations(coins)
    count, size = deviations.shape
    rows = sparse.vstack([np.ones((1, size)), deviations, sparse.eye_array(size)], format="csr")
    limits = np.r_[1, np.full(count, -np.inf), np.zeros(size)], np.r_[1, np.zeros(count), np.full(size, np.inf)]

    def by_clarabel(accuracy: float = 1e-10) -> Any:
        return programs.by_clarabel(
            programs.Plain(size * sparse.eye_array(size), np.zeros(size), rows, *limits), accuracy
        )[0]

    def problem() -> ropex.Problem:
        equilibria = ropex.Polyhedron((deviations, np.zeros(count)), (np.ones((1, size)), [1]), lower=0)
        return ropex.builders.optimal_face(np.zeros(size), equilibria)

    return Contest(problem, by_clarabel, _lazily(lambda: by_clarabel(1e-14)))


def public_program(name: str, unit: float) -> Contest:
    path = programs.FOLDER / name
    by_script = functools.partial(programs.plain_script, path, unit=unit)
    return Contest(lambda: ropex.program(path), by_script, _lazily(lambda: by_script(1e-13)))
