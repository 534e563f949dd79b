"""Smooth problems on polyhedra whose noise lasts at the solution. The solver was tuned on the first set alone."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg
from sklearn.preprocessing import scale

import ropex
from experiments.noise.oracles import RouteCosts, Scenarios
from ropex.problems.collections import fits, games
from ropex.problems.collections.oracles import SampledPayoffs
from ropex.problems.collections.streams import Blurred, Logistic, Stream
from ropex.runtime.arrays import Array

SCENARIOS = 64


def _distance(point: Array) -> ropex.Operator:
    return ropex.Affine(1.0, -point)


def _zero_sum(payoff: Array) -> Array:
    """F's matrix, if the first player maximises."""
    rows, columns = payoff.shape
    return np.block([[np.zeros((rows, rows)), -payoff], [payoff.T, np.zeros((columns, columns))]])


def poker(cards: int = 3, bet: float = 1.0) -> ropex.Problem:
    """Kuhn's, in sequence form. A sample is one deal.

    With each card the first player bets, checks, checks and calls, or checks and folds. The second calls a bet or
    folds, and after a check bets or checks.
    """
    size, deals = 1 + 4 * cards, []
    for mine, theirs in itertools.permutations(range(cards), 2):
        payoff, won = np.zeros((size, size)), np.sign(mine - theirs)
        hand = [[(1 + bet) * won, 1, 0, 0], [0, 0, 0, won], [0, 0, (1 + bet) * won, 0], [0, 0, -1, 0]]
        payoff[1 + 4 * mine : 5 + 4 * mine, 1 + 4 * theirs : 5 + 4 * theirs] = hand
        deals.append(_zero_sum(payoff))
    choices = np.kron(np.eye(2 * cards), [1, 1])
    second = np.block([[1, np.zeros(size - 1)], [-np.ones((2 * cards, 1)), choices]])
    first = second.copy()
    first[2::2, 0], first[np.arange(2, len(first), 2), np.arange(2, size, 4)] = 0, -1
    domain = ropex.Polyhedron(equations=(linalg.block_diag(first, second), np.tile(np.eye(len(first))[0], 2)), lower=0)
    inner = Scenarios(np.array(deals), np.zeros((len(deals), 2 * size)), ropex.Affine(np.mean(deals, axis=0)))
    return ropex.Problem(inner, _distance(np.zeros(2 * size)), domain)


def blotto(mine: int, theirs: int) -> ropex.Problem:
    """Payoffs against one sampled action, with normal noise."""
    problem = ropex.builders.matrix_game(payoff := games.blotto(mine, theirs, 3))
    return ropex.Problem(Blurred(SampledPayoffs(payoff, problem.inner), 0.5), problem.outer, problem.domain)


def repeated_actions(seed: int = 1, actions: int = 5, repeated: int = 3) -> ropex.Problem:
    """A random zero-sum game in which some actions occur twice. Each payoff is noisy."""
    rng, chosen = np.random.default_rng(seed), np.r_[:actions, :repeated]
    payoff, count = rng.integers(-3, 4, (actions, actions))[np.ix_(chosen, chosen)], len(chosen)
    prefer = rng.random(2 * count) / count
    shocks = np.array([_zero_sum(0.5 * rng.standard_normal((count, count))) for _ in range(SCENARIOS)])
    inner = Scenarios.around(_zero_sum(payoff), np.zeros(2 * count), shocks, np.zeros((SCENARIOS, 2 * count)))
    return ropex.Problem(inner, _distance(prefer), ropex.Simplices([count, count]))


def cournot(seed: int = 0, firms: int = 4, cap: float = 12.0) -> ropex.Problem:
    """Each firm has three plants, two of them at one cost. The demand is random, and H counts the emissions."""
    rng, size = np.random.default_rng(seed), 3 * firms
    costs = np.repeat(rng.uniform(1, 4, firms), 3) + np.tile([0, 0, 1], firms)
    outer, matrix = ropex.Affine(np.diag(rng.uniform(0.5, 2, size))), 1 + np.kron(np.eye(firms), np.ones((3, 3)))
    shocks = rng.uniform(-0.5, 0.5, (SCENARIOS, 1, 1)) * matrix
    inner = Blurred(Scenarios.around(matrix, costs - 20, shocks, rng.normal(0, 3, (SCENARIOS, 1)) + 0 * costs), 1.0)
    return ropex.Problem(inner, outer, ropex.Polyhedron((np.ones((1, size)), [cap]), lower=0, upper=4))


def routes(seed: int, widths: tuple[int, ...], pairs: int = 1) -> ropex.Problem:
    """A route takes one link of each layer. All pairs share the links, so their route flows are not unique."""
    rng, choices = np.random.default_rng(seed), np.array(list(itertools.product(*map(range, widths))))
    uses = np.tile(np.vstack([np.eye(width)[choices[:, layer]].T for layer, width in enumerate(widths)]), pairs)
    times, capacities = rng.uniform(1, 1.3, len(uses)), pairs * rng.uniform(0.25, 0.4, len(uses))
    outer = _distance(rng.random(len(uses.T)) * 2 / len(choices))
    inner = Blurred(RouteCosts(uses, times, capacities, 0.3), 0.3)
    return ropex.Problem(inner, outer, ropex.Simplices([len(choices)] * pairs))


def rotation(seed: int = 14, size: int = 30, rank: int = 12) -> ropex.Problem:
    """A low-rank F that mostly rotates. H holds many bounds of the cube."""
    rng = np.random.default_rng(seed)
    basis, entries = np.linalg.qr(rng.standard_normal((size, rank)))[0], rng.standard_normal((rank, rank))
    matrix = basis @ ((entries - entries.T) / 4 + np.diag(1.0 * (np.arange(rank) < rank // 2))) @ basis.T
    levels = ropex.Affine(matrix, -matrix @ rng.uniform(-0.6, 0.6, size)), _distance(rng.standard_normal(size))
    return ropex.Problem(Blurred(levels[0], 0.5), Blurred(levels[1], 0.5), ropex.Box(-1, 1, size))


def _features(rng: np.random.Generator, size: int, rank: int) -> Array:
    """Rows whose second moments have eigenvalues from 1 down to about 1/10, and zeros."""
    basis = np.linalg.qr(rng.standard_normal((size, rank)))[0]
    return np.asarray(rank**0.5 * np.geomspace(1, 0.3, rank)[:, None] * basis.T)


def nonnegative_stream(seed: int = 15, size: int = 24, rank: int = 8) -> ropex.Problem:
    rng = np.random.default_rng(seed)
    inner = Blurred(Stream(_features(rng, size, rank), rng.random(size), 0.5, 1), 0.2)
    return ropex.Problem(inner, _distance(rng.standard_normal(size)), ropex.Orthant(size))


def sampled_outer(seed: int = 2, size: int = 20, rank: int = 8) -> ropex.Problem:
    rng = np.random.default_rng(seed)
    rows = _features(rng, size, rank)
    inner = ropex.LeastSquares(rows, rows @ rng.standard_normal(size))
    return ropex.Problem(inner, Stream(_features(rng, size, size), rng.standard_normal(size), 1, 1), ropex.Reals(size))


def _table(name: str) -> tuple[Array, Array]:
    matrix, target = fits.features(name, "one-hot")
    return np.where(np.isin(matrix, (0, 1)).all(axis=0), matrix, scale(matrix)), scale(target)


def bounded_fit(table: str, bound: float) -> ropex.Problem:
    """Least squares on a stream with the table's second moments."""
    matrix, target = _table(table)
    inner, size = (
        Blurred(Stream(matrix, np.linalg.lstsq(matrix, target, rcond=1e-10)[0].astype(float), 0.5, 4), 0.1),
        matrix.shape[1],
    )
    return ropex.Problem(inner, _distance(np.zeros(size)), ropex.Box(-bound, bound, size))


def bounded_logistic(table: str) -> ropex.Problem:
    matrix, target = _table(table)
    inner, size = Blurred(Logistic(matrix, np.where(target > 0, 0.8, 0.2), 4), 0.05), matrix.shape[1]
    return ropex.Problem(inner, _distance(np.zeros(size)), ropex.Box(-0.5, 0.5, size))


def river_basin() -> ropex.Problem:
    """Krawczyk and Uryasev's three firms share two limits on pollution. Here their marginal profits are noisy."""
    linear, quadratic, emission = np.array([[0.1, 0.12, 0.15], [0.01, 0.05, 0.01], [0.5, 0.25, 0.75]])
    gradients = Blurred(ropex.Affine(0.01 * (1 + np.eye(3)) + 2 * np.diag(quadratic), linear - 3), 0.5)
    limits = np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]]) * emission, [100, 100]
    return ropex.builders.shared_inequalities(gradients, limits, ropex.Orthant(3))


def tied_transport(seed: int = 5, sides: int = 5) -> ropex.Problem:
    """A transport plan with costs of 1, 2 or 3, which are noisy. Many plans are cheapest."""
    rng, ones = np.random.default_rng(seed), np.ones(sides)
    sums = np.r_[np.kron(np.eye(sides), ones), np.kron(ones, np.eye(sides))]
    domain = ropex.Polyhedron(equations=(sums, rng.dirichlet(5 * ones, 2).ravel()), lower=0)
    inner = Blurred(ropex.Affine(0.0, rng.integers(1, 4, sides**2)), 1.0)
    return ropex.Problem(inner, _distance(np.zeros(sides**2)), domain)


def portfolio(seed: int = 6, assets: int = 15, factors: int = 4) -> ropex.Problem:
    """Of those with the least variance, the one that H prefers, which samples the returns too."""
    rng = np.random.default_rng(seed)
    inner = Blurred(Stream(rng.standard_normal((factors, assets)), np.zeros(assets), 0.0, 1), 0.2)
    return ropex.Problem(inner, Blurred(_distance(rng.uniform(0, 0.2, assets)), 0.2), ropex.Simplex(assets))


Makers = dict[str, Callable[[], ropex.Problem]]
FIRST: Makers = {
    "the paper's traffic": ropex.traffic,
    "the paper's traffic, n_a = 2": partial(ropex.traffic, 2),
    "the paper's game": ropex.game,
    "Kuhn poker": poker,
    "Blotto, 5 against 5": partial(blotto, 5, 5),
    "repeated actions": repeated_actions,
    "Cournot with a cap": cournot,
    "nine routes": partial(routes, 0, (3, 3)),
    "rotation in a cube": rotation,
    "nonnegative stream": nonnegative_stream,
    "sampled H": sampled_outer,
}
SECOND: Makers = {
    "poker with four cards and bets of 2": partial(poker, 4, 2.0),
    "Blotto, 4 against 4": partial(blotto, 4, 4),
    "Cournot with six firms": partial(cournot, 7, 6, 25.0),
    "24 routes of two pairs": partial(routes, 3, (2, 3, 2), 2),
    "iris, bounded fit": partial(bounded_fit, "iris", 0.6),
    "diabetes, bounded fit": partial(bounded_fit, "diabetes", 0.25),
    "wine, bounded logistic fit": partial(bounded_logistic, "wine"),
    "river basin": river_basin,
    "transport with tied costs": tied_transport,
    "portfolio": portfolio,
    "monotone game": partial(ropex.gallery.monotone_game, 30, 11, 1.0),
    "shared complementarity": partial(ropex.gallery.shared_complementarity, 24, 12, 1.0),
}
SHOWN = tuple(FIRST)[:4]  # in the report's figure
