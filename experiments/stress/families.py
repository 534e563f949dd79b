"""Each family draws a problem of one hard kind. Its answer is chosen first, and the data are made to fit it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse, special

from experiments.stress.planted import EVERY_FORM, MATRICES, ROWS, Map, Planted

# The sizes at which the route changes.
THRESHOLDS = (500, 1000, 2500)
LINKS: tuple[Map, ...] = (np.sinh, np.tanh, np.expm1, lambda t: np.expm1(4 * t), lambda t: t + t**3, lambda t: t**3)


def _orthonormal(random: Generator, count: int, size: int) -> Any:
    return np.linalg.qr(random.standard_normal((size, count)))[0].T


def _wide(random: Generator) -> Any:
    size = int(random.integers(4, 25))
    return _orthonormal(random, int(random.integers(2, size)), size)


def _fit(random: Generator, rows: Any, span: Any, decades: float = 0.0, **more: Any) -> Planted:
    """An exact fit. `span` spans the rows and is well conditioned, and their singular values cover `decades`.

    Every form but least squares has the squares of those as its slopes, which must stay above the rounding.
    """
    truth, forms = random.standard_normal(rows.shape[1]), EVERY_FORM if decades <= 6 else MATRICES
    pull = random.standard_normal(span.shape[0]) @ span
    return Planted(truth, pull, **{"forms": forms, "rows": rows, "target": rows @ truth} | more)


def ill_conditioned(random: Generator) -> Planted:
    span, decades = _wide(random), random.uniform(1, 8)
    left = _orthonormal(random, len(span), len(span) + int(random.integers(0, 30))).T
    return _fit(random, left * np.logspace(0, -decades, len(span)) @ span, span, decades)


def nearly_dependent(random: Generator) -> Planted:
    span, decades = _wide(random), random.uniform(2, 9)
    rows = span.copy()
    rows[-1] = span[0] + 10**-decades * span[-1]
    return _fit(random, rows, span, decades)


def uneven_rows(random: Generator) -> Planted:
    span, decades = _wide(random), random.uniform(2, 8)
    rows = (np.eye(len(span)) + 0.2 * random.standard_normal((len(span),) * 2) / len(span) ** 0.5) @ span
    return _fit(random, rows * np.logspace(decades / 2, -decades / 2, len(span))[:, None], span, decades)


def _regression(random: Generator, count: int) -> Planted:
    """A constant, shares that add up to it, and other columns, with noisy labels."""
    shares = random.dirichlet(np.ones(random.integers(2, 6)), count)
    rows = np.c_[np.ones(count), shares, random.standard_normal((count, random.integers(0, 5)))]
    planted, noise = _fit(random, rows, rows[:20] / 5), 0.1 * random.standard_normal(count)
    planted.target += noise - rows @ np.linalg.lstsq(rows, noise, rcond=1e-10)[0]
    return planted


def dependent_columns(random: Generator) -> Planted:
    return _regression(random, int(random.integers(30, 300)))


def _with_bounds(random: Generator, planted: Planted) -> Planted:
    """Some variables end at a bound: held there by F, by H alone, or by neither."""
    size = len(planted.truth)
    holder = random.choice(["nothing", "F", "H", "neither"], size, p=[0.5, 0.2, 0.2, 0.1])
    planted.lower = planted.truth - np.where(holder == "nothing", random.uniform(0.5, 3, size), 0.0)
    planted.upper = planted.truth + np.where(random.random(size) < 0.5, random.uniform(0.5, 3, size), np.inf)
    planted.cost = planted.cost + (holder == "F") * 10 ** random.uniform(-4, 1, size)
    planted.pull += (holder == "F") * random.standard_normal(size) + (holder == "H") * random.uniform(0.1, 1, size)
    return planted


def degenerate_complementarity(random: Generator) -> Planted:
    span = _wide(random)
    span = span[: max(1, len(span) // 2)]
    return _with_bounds(random, _fit(random, np.logspace(0, -random.uniform(0, 2), len(span))[:, None] * span, span))


def tied_program(random: Generator) -> Planted:
    size = int(random.integers(5, 30))
    equations = random.integers(-2, 3, (random.integers(1, size // 2), size)).astype(float)
    pull, cost = random.standard_normal(len(equations)) @ equations, random.integers(-3, 4, len(equations)) @ equations
    planted = Planted(random.integers(1, 5, size).astype(float), pull, ("matrix", "function"), cost=cost)
    planted.equations = equations
    return _with_bounds(random, planted)


def monotone_game(random: Generator) -> Planted:
    """With a pure rotation on all of Rⁿ, and otherwise with some damping, which keeps the inner solutions known."""
    span = _wide(random)
    span = span[: len(span) // 2 * 2]
    turn = _orthonormal(random, len(span), len(span))
    rotation = (
        turn.T @ np.kron(np.diag(np.logspace(0, -random.uniform(0, 3), len(span) // 2)), [[0, 1], [-1, 0]]) @ turn
    )
    planted = _fit(random, span, span, mixing=(rotation - rotation.T) / 2, forms=(*MATRICES, "function"))
    if random.random() < 0.3:
        return planted
    planted.mixing += 10 ** random.uniform(-3, 0) * np.eye(len(span))
    return _with_bounds(random, planted)


def matrix_game(random: Generator) -> Planted:
    """A game with one, completely mixed equilibrium, in which some strategies are then given twice."""
    count = int(random.integers(2, 7))
    copies = [np.eye(count)[np.r_[:count, random.integers(count, size=random.integers(1, 5))]] for _ in range(2)]
    mixed = [random.dirichlet(np.full(len(one), 3.0)) for one in copies]
    row, column = (np.eye(count) - strategy @ one for strategy, one in zip(mixed, copies, strict=True))
    payoff = copies[0] @ row @ random.standard_normal((count, count)) @ column.T @ copies[1].T
    matrix = sparse.block_array([[None, -payoff], [payoff.T, None]]).toarray()
    pull = np.concatenate([one @ random.standard_normal(count) for one in copies])
    sums = sparse.block_diag([np.ones((1, len(one))) for one in copies]).toarray()
    truth, forms = np.concatenate(mixed), (*MATRICES, "function")
    return Planted(truth, pull, forms, np.eye(len(truth)), 0 * truth, matrix, lower=0.0, equations=sums)


def market(random: Generator) -> Planted:
    """Plants ship to markets at costs that tie. x has the shipments, the rents and the prices, of least norm."""
    plants, markets = int(random.integers(2, 5)), int(random.integers(2, 6))
    quantity, money = 10 ** random.uniform(0, 3), 10 ** random.uniform(-1, 1)
    used = random.random((plants, markets)) < 0.4
    used[random.integers(plants, size=markets), np.arange(markets)] = True
    is_full = (random.random(plants) < 0.3) & used.any(axis=1)
    rent, price = money * is_full * random.integers(1, 3, plants), money * random.integers(3, 9, markets)
    cost = price - rent[:, None] + money * ~used * random.integers(1, 4, used.shape)
    shipped = quantity * used * (random.uniform(1, 4, markets) - (is_full * random.uniform(0, 0.9, plants))[:, None])
    capacity, demand = shipped.sum(axis=1) + quantity * ~is_full * random.uniform(1, 5, plants), shipped.sum(axis=0)
    sold, bought = np.kron(np.eye(plants), np.ones(markets)), np.kron(np.ones(plants), np.eye(markets))
    elasticity, is_linear = random.uniform(1.1, 2.5, markets), random.random() < 0.5

    def inner(z: Any) -> Any:
        x, rents, prices = np.split(z, [used.size, used.size + plants])
        wanted = demand * (1 - elasticity * (prices / price - 1) if is_linear else (price / prices) ** elasticity)
        return np.r_[cost.ravel() + rents @ sold - prices @ bought, capacity - sold @ x, bought @ x - wanted]

    truth = np.r_[shipped.ravel(), rent, price]
    lower = np.r_[np.zeros(used.size + plants), np.full(markets, 1e-3)]
    return Planted(truth, truth, ("function",), inner=inner, lower=lower, start=np.ones(len(truth)))


def cournot(random: Generator) -> Planted:
    """Each firm has plants whose costs tie, and the least norm shares its output among the cheapest."""
    firms, quantity, money = int(random.integers(2, 7)), 10 ** random.uniform(0, 4), 10 ** random.uniform(-1, 2)
    owner = np.repeat(np.arange(firms), random.integers(1, 4, firms))
    owns = np.eye(firms)[owner]
    is_cheap = (random.random(len(owner)) < 0.7) | (np.diff(owner, prepend=-1) > 0)
    output = quantity * random.uniform(0.5, 2, firms) * ((random.random(firms) < 0.8) | (np.arange(firms) == 0))
    wear = random.uniform(0, 1, firms) * random.integers(2)

    def margin(made: Any) -> Any:
        return money * ((made.sum() + made) / quantity + wear * (made / quantity) ** 2 - 30)

    extra = money * ~is_cheap * random.uniform(0.1, 2, len(owner))
    cost, truth = extra - margin(output)[owner], is_cheap * (output / (is_cheap @ owns))[owner]
    return Planted(truth, truth, ("function",), inner=lambda x: cost + margin(x @ owns)[owner], lower=0.0)


def shared_constraints(random: Generator) -> Planted:
    size = int(random.integers(4, 13))
    rows, truth, active = random.standard_normal((2 * size, size)), random.standard_normal(size), size // 2
    pull = -random.random(active) @ rows[:active]
    target, lengths = rows @ truth + (np.arange(2 * size) >= active) * random.random(2 * size), random.uniform(0, 2)
    scale = 10 ** random.uniform(-lengths, lengths, 2 * size)
    rows, target, forms = rows * scale[:, None], target * scale, (*MATRICES, "function")
    return Planted(truth, pull, forms, rows, target, link=lambda t: np.maximum(t, 0), is_shared=True)


def curved_inner(random: Generator) -> Planted:
    span = _wide(random)
    rows = span * 10 ** random.uniform(-1, 0.7, (len(span), 1))
    planted = _fit(random, rows, span, link=LINKS[random.integers(len(LINKS))], forms=("function", *ROWS))
    return _with_bounds(random, planted) if random.random() < 0.3 else planted


def curved_outer(random: Generator) -> Planted:
    """H may be so flat at the answer that its rounding hides where that is."""
    span = _wide(random)
    turn, kind = _orthonormal(random, span.shape[1], span.shape[1]), random.integers(5)
    weights, levels = np.logspace(0, -random.uniform(2, 9), len(turn)), random.uniform(0, 30) * random.random(len(turn))
    shapes: tuple[Map, ...] = (
        lambda d: d**3,
        lambda d: d**5,
        lambda d: np.sinh(3 * d),
        lambda d: weights * (turn @ d) @ turn,
        lambda d: (special.softmax(levels + 5 * turn @ d) - special.softmax(levels)) @ turn,
    )
    if kind == 4:  # A soft maximum does not change if all its arguments do, so F must hold their sum.
        span = np.r_[span[1:], [turn.sum(axis=0) / len(turn) ** 0.5]]
    return _fit(random, span, span, shape=shapes[kind], forms=("matrix", "operator", "function"))


def single_data(random: Generator) -> Planted:
    planted = _regression(random, int(random.integers(30, 300)))
    planted.single, planted.tolerance, planted.forms = "data", 1e-4, (*MATRICES, "gram", "table")
    return planted


def single_arithmetic(random: Generator) -> Planted:
    span, decades = _wide(random), random.uniform(0, 2.3)
    rows = np.float32(_orthonormal(random, len(span), len(span)) * np.logspace(0, -decades, len(span)) @ span)
    rows, target = rows.astype(float), np.float32(rows @ random.standard_normal(rows.shape[1])).astype(float)
    preferred = random.standard_normal(rows.shape[1])
    pull, tolerance = np.linalg.lstsq(rows, target - rows @ preferred)[0], float(random.choice([1e-4, 1e-6]))
    forms = ("operator", "function", *ROWS)
    return Planted(preferred + pull, pull, forms, rows, target, single="arithmetic", tolerance=tolerance)


def rare_rows(random: Generator) -> Planted:
    """One row alone fixes a direction."""
    count = int(10 ** random.uniform(2.5, 4.5))
    rows = np.c_[np.ones(count), random.standard_normal((count, 2)), np.zeros((count, 2))]
    rows[random.integers(count), 3:] = 1.0
    span = np.r_[np.eye(5)[:3], [[0, 0, 0, 1, 1]]]
    return _fit(random, rows, span, forms=("matrix", "function", *ROWS), batch_size=int(random.choice([1, 16, 64])))


def not_monotone(random: Generator) -> Planted:
    """F is monotone near the start and has further zeros, of which H prefers one."""
    turn, period = _orthonormal(random, *[int(random.integers(2, 7))] * 2), 10 ** random.uniform(-0.3, 0.7)
    truth = np.r_[2 * np.pi * period * random.integers(1, 3), random.standard_normal(len(turn) - 1)] @ turn

    def inner(x: Any) -> Any:
        return np.sin(turn[0] @ x / period) * turn[0]

    return Planted(truth, 0 * truth, ("function",), inner=inner, expects="a refusal")


def unbounded(random: Generator) -> Planted:
    span = _wide(random)
    return _fit(random, span[1:], span[1:], cost=span[0], forms=(*MATRICES, "function"), expects="no solution")


def nearly_unbounded(random: Generator) -> Planted:
    """Least squares whose answer lies far out along a faint direction."""
    span, decades = _wide(random), random.uniform(3, 6)
    rows = _orthonormal(random, len(span), 40).T * np.r_[np.ones(len(span) - 1), 10**-decades] @ span
    planted = _fit(random, rows, span, decades)
    planted.truth = planted.truth + 10**decades * span[-1]
    planted.target = rows @ planted.truth
    return planted


def large(random: Generator) -> Planted:
    """The sums of pairs are given, some in small units, at a size just below or above a threshold."""
    pairs = (random.choice(THRESHOLDS) + random.choice([-2, 2])) // 2
    span = sparse.kron(sparse.eye_array(pairs), [[1.0, 1.0]], format="csr")
    faint = random.choice([1.0, 1e-2, 1e-8])
    rows = sparse.diags_array(np.where(random.random(pairs) < 0.2, faint, 1.0)) @ span
    planted = _fit(random, rows, span, forms=("sparse", "operator", "function"))
    return _with_bounds(random, planted) if faint == 1 else planted


# Each with its share of the draws.
FAMILIES: dict[Callable[[Generator], Planted], int] = {
    **dict.fromkeys((ill_conditioned, nearly_dependent, uneven_rows, dependent_columns), 2),
    **dict.fromkeys((degenerate_complementarity, tied_program, monotone_game, matrix_game), 3),
    **dict.fromkeys((market, cournot), 8),
    **dict.fromkeys((shared_constraints, curved_inner, curved_outer), 4),
    **dict.fromkeys((single_data, single_arithmetic), 3),
    **dict.fromkeys((rare_rows, not_monotone, unbounded, nearly_unbounded, large), 1),
}
