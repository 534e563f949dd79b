"""Random instances of the builders, each with many inner solutions and a known answer.

Each is built around a planted inner solution, so that X_F* is a known polyhedron. x* is then found on that
polyhedron directly, by means that share nothing with the methods. `noise` adds normal noise to both
operators, with that total standard deviation.
"""

import numpy as np
from scipy.optimize import linprog

from ropex.core.operators.affine import Affine, LeastSquares
from ropex.core.operators.finite_sum import FiniteSum
from ropex.core.operators.noise import GaussianNoise
from ropex.core.problem import Constants, Problem, Reference
from ropex.core.sets.base import Box, Reals
from ropex.core.sets.polyhedra import AffineSet, Polyhedron
from ropex.errors import number, whole
from ropex.native.arithmetic import Values, add_multiple
from ropex.native.kernel import Kernel
from ropex.problems import builders
from ropex.problems.small import Kinked
from ropex.runtime import arrays, memory
from ropex.runtime.arrays import Array


def _generator(size: int, seed: int) -> tuple[int, np.random.Generator]:
    size = whole("size", size, least=8, most=2000)
    memory.require("size", 200 * size**2, f"a dense problem of {size} variables")
    return size, np.random.default_rng(whole("seed", seed, least=0))


def _basis(rng: np.random.Generator, size: int, rank: int) -> Array:
    return np.linalg.qr(rng.standard_normal((size, rank)))[0]


def _skew(rng: np.random.Generator, size: int) -> Array:
    entries = rng.standard_normal((size, size)) / np.sqrt(8 * size)
    return entries - entries.T


def _monotone(rng: np.random.Generator, size: int, least: float) -> Array:
    return np.diag(np.geomspace(least, 1, size)) + _skew(rng, size)


def _solve_outer(outer: Affine, face: Polyhedron) -> Array:
    """Projected steps, which contract since H is strongly monotone."""
    regularity = outer.regularity()
    assert regularity.modulus and regularity.lipschitz
    x = face.centre()
    while True:
        x, before = face.project(x - regularity.modulus / regularity.lipschitz**2 * outer(x)), x
        if arrays.norm(x - before) <= 1e-13 * arrays.norm(x):
            return x


def _known(problem: Problem, face: Polyhedron, noise: float, solution: Array | None = None) -> Problem:
    if solution is None:
        assert isinstance(problem.outer, Affine)
        solution = _solve_outer(problem.outer, face)
    problem.reference = Reference(solution, face)
    if number("noise", noise, least=0):
        deviation = noise / np.sqrt(problem.domain.size)
        problem.inner, problem.outer = (GaussianNoise(op, deviation) for op in (problem.inner, problem.outer))
    return problem


def least_norm(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """Inconsistent least squares of rank size / 2 on [0, 1]ⁿ, with singular values from 1 down to 1/10."""
    size, rng = _generator(size, seed)
    rank = size // 2
    left, right = _basis(rng, 3 * size // 4, rank + 1), _basis(rng, size, rank)
    matrix = left[:, :rank] * np.geomspace(1, 0.1, rank) @ right.T
    planted = rng.uniform(0, 1, size) ** 2
    problem = builders.least_norm(matrix, matrix @ planted + left[:, rank], Box(0, 1, size))
    return _known(problem, Polyhedron(equations=(right.T, right.T @ planted), lower=0, upper=1), noise)


def _sparse_recovery(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Half as many equations as unknowns, with the parts of the least-ℓ1 solution by the simplex method."""
    matrix = rng.standard_normal((size // 2, size)) / np.sqrt(size)
    target = matrix[:, : max(size // 6, 1)] @ rng.standard_normal(max(size // 6, 1))
    return (
        matrix,
        target,
        linprog(np.ones(2 * size), A_eq=np.c_[matrix, -matrix], b_eq=target, method="highs-ds").x,
    )


def least_l1(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """Sparse recovery of size / 2 coefficients, each split into two parts."""
    size, rng = _generator(size, seed)
    matrix, target, parts = _sparse_recovery(size // 2, rng)
    face = Polyhedron(equations=(np.c_[matrix, -matrix], target), lower=0)
    return _known(builders.least_l1(matrix, target), face, noise, parts)


def kinked_l1(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """Sparse recovery without the split, so that H = sign x is discontinuous."""
    size, rng = _generator(size, seed)
    matrix, target, parts = _sparse_recovery(size, rng)
    problem = Problem(LeastSquares(matrix, target), Kinked(0, np.zeros(size), np.ones(size)), Reals(size))
    return _known(problem, AffineSet(matrix, target), noise, parts[:size] - parts[size:])


def optimal_face(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """A linear program on [0, 1]ⁿ with size / 2 inequalities, a quarter of which hold its optimal face."""
    size, rng = _generator(size, seed)
    rows, tight = rng.standard_normal((size // 2, size)) / np.sqrt(size), size // 8
    bounds = rows @ rng.uniform(0.2, 0.8, size)
    bounds[tight:] += rng.uniform(0, 0.3, len(bounds) - tight)
    cost = -rng.uniform(0.2, 1, tight) @ rows[:tight]
    feasible = Polyhedron((rows, bounds), lower=0, upper=1)
    face = Polyhedron((rows[tight:], bounds[tight:]), (rows[:tight], bounds[:tight]), lower=0, upper=1)
    return _known(builders.optimal_face(cost, feasible, rng.uniform(-0.2, 1.2, size)), face, noise)


def matrix_game(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """A zero-sum game of value 0 with size / 2 actions a player, and a payoff of a third of that rank."""
    size, rng = _generator(size, seed)
    actions = size // 2
    factors = []
    for mixed in rng.dirichlet(np.full(actions, 4.0), 2):  # Against these, every action pays 0.
        factor = rng.standard_normal((actions, actions // 3)) / np.sqrt(actions)
        factors.append(factor - mixed @ factor)
    rows = [np.kron(side, np.c_[np.ones(actions), factor].T) for side, factor in zip(np.eye(2), factors, strict=True)]
    face = Polyhedron(equations=(np.vstack(rows), np.tile(np.eye(1, actions // 3 + 1)[0], 2)), lower=0)
    prefer = rng.dirichlet(np.ones(actions), 2).ravel()
    return _known(builders.matrix_game(factors[0] @ factors[1].T, prefer), face, noise)


def _degenerate(rng: np.random.Generator, core: Array, planted: Array) -> tuple[Affine, tuple[Array, Array]]:
    """An operator of the rank of `core` that is zero at `planted`, and the equations of all its zeros."""
    basis = _basis(rng, len(planted), len(core))
    matrix = basis @ core @ basis.T
    return Affine(matrix, -matrix @ planted), (basis.T, basis.T @ planted)


def monotone_game(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """A quadratic game of rank size / 2, with an action in [0, 1] for each player. H is a social cost's gradient."""
    size, rng = _generator(size, seed)
    gradients, zeros = _degenerate(rng, _monotone(rng, size // 2, 0.02), rng.uniform(0.1, 0.9, size))
    social = Affine(rng.uniform(0.5, 2, size), rng.uniform(-2, 1, size))
    problem = builders.monotone_game(gradients, Box(0, 1, size), social)
    return _known(problem, Polyhedron(equations=zeros, lower=0, upper=1), noise)


def skew(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """A random skew-symmetric F of rank size / 2 on [−1, 1]ⁿ: pure rotation, with no pull towards a solution."""
    size, rng = _generator(size, seed)
    inner, zeros = _degenerate(rng, _skew(rng, size // 4 * 2), rng.uniform(-0.8, 0.8, size))
    inner = Affine((inner.matrix - inner.matrix.T) / 2, inner.offset)  # skew to the last bit
    problem = builders.monotone_game(inner, Box(-1, 1, size), rng.standard_normal(size))
    return _known(problem, Polyhedron(equations=zeros, lower=-1, upper=1), noise)


def shared_equations(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """A quadratic game of `size` players, who share size / 2 linear equations."""
    size, rng = _generator(size, seed)
    equations = rng.standard_normal((size // 2, size)) / np.sqrt(size), rng.standard_normal(size // 2)
    gradients = Affine(_monotone(rng, size, 0.5), rng.standard_normal(size))
    return _known(builders.shared_equations(gradients, equations), AffineSet(*equations), noise)


def shared_complementarity(size: int = 40, seed: int = 0, noise: float = 0.0) -> Problem:
    """A quadratic game of `size` players, who share a linear complementarity constraint of rank size / 3."""
    size, rng = _generator(size, seed)
    idle = np.arange(size) < size // 4
    operator, (rows, levels) = _degenerate(rng, _monotone(rng, size // 3, 0.05), ~idle * rng.uniform(0.1, 1, size))
    constraint = Affine(operator.matrix, operator.offset + idle * rng.uniform(0.1, 1, size))
    gradients = Affine(_monotone(rng, size, 0.5), rng.standard_normal(size))
    face = Polyhedron(equations=(rows, levels), lower=0, upper=np.where(idle, 0, np.inf))
    return _known(builders.shared_complementarity(gradients, constraint), face, noise)


@Kernel
def _row_gradient(x: Values, out: Values, rows: Values) -> None:
    """The mean of a (⟨a, x⟩ − b) over rows (a, b)."""
    for i in range(len(x)):
        out[i] = 0.0
    for j in range(len(rows)):
        residual = -rows[j, len(x)]
        for i in range(len(x)):
            residual += rows[j, i] * x[i]
        add_multiple(out, residual / len(rows), rows[j, : len(x)])


def regression(size: int = 20, seed: int = 0, rows: int = 200, batch_size: int | None = 4) -> Problem:
    """Least squares on collinear features as a finite sum, sampled `batch_size` rows at a time."""
    size, rng = _generator(size, seed)
    rows = whole("rows", rows, least=size, most=10**5)
    basis = _basis(rng, size, size // 2)
    features = rng.standard_normal((rows, size // 2)) @ basis.T
    labels = features @ rng.uniform(-1, 1, size) + 0.1 * rng.standard_normal(rows)
    fit = np.linalg.lstsq(features, labels, rcond=1e-10)[0]
    domain = Box(-3, 3, size)
    # One row's term is ‖a‖ |⟨a, x⟩ − b|, whose mean square on X the largest ‖x‖ bounds.
    lengths = np.linalg.norm(features, axis=1)
    weighted = features * lengths[:, None] / np.sqrt(rows)
    spread = np.linalg.norm(weighted, 2) * domain.radius + arrays.norm(lengths * labels) / np.sqrt(rows)
    lipschitz = np.linalg.norm(features, 2) ** 2 / rows
    inner = FiniteSum(_row_gradient, np.c_[features, labels], batch_size)
    constants = Constants(L_F=float(lipschitz), sigma_F=float(spread / np.sqrt(batch_size)) if batch_size else 0.0)
    problem = Problem(inner, Affine(1.0, -rng.uniform(-1, 1, size)), domain, constants=constants)
    return _known(problem, Polyhedron(equations=(basis.T, basis.T @ fit), lower=-3, upper=3), 0.0)
