"""Estimates of the constants that a problem lacks, from probes between its start and its solution."""

import contextlib
import itertools
import math
from collections.abc import Callable

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.problem import Problem
from ropex.errors import RopexError
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array, norm

SAMPLES, MOST_ENTRIES = 2000, 10**7  # for σ. A large problem gets fewer.
DRAWS = 64  # whose mean stands for a sampler without one
DIRECTIONS, RANDOM_CORNERS = 60, 4
STEP = 1e-3  # of a difference, as a share of the way to the solution
# Below these shares of L, a modulus is 0, and so is a jump over the length of its chord.
FLAT, SMOOTH = 1e-5, 0.1
Map = Callable[[Array], Array]


def estimated_constants(problem: Problem, near: Array | None) -> dict[str, float]:
    """Those that the built-in methods need. `near` is x*, or a point near it."""
    if problem.is_implicit or not problem.domain.euclidean or not problem.outer.has_value:
        return {}
    known, found = problem.constants.known(), dict[str, float]()
    distance = 0.0 if near is None else norm(near - problem.start)
    if distance:  # Rounded up, so that it tells a method little of x*.
        found["D_X"] = 2.0 ** math.ceil(math.log2(distance))
    reach = distance or known.get("D_X") or norm(problem.start) or 1.0
    for level, operator in (("F", problem.inner), ("H", problem.outer)):
        with np.errstate(all="ignore"), contextlib.suppress(RopexError, np.linalg.LinAlgError):
            if f"sigma_{level}" not in known:
                count = max(20, min(SAMPLES, MOST_ENTRIES // problem.domain.size))
                found[f"sigma_{level}"] = math.sqrt(operator(np.tile(problem.start, (count, 1))).var(axis=0).sum())
            if {f"L_{level}", f"M_{level}", "mu_H" if level == "H" else "L_F"} - known.keys():
                slopes = _slopes_of(operator, problem, _bases(problem, near, reach), reach)
                found |= dict(zip((f"L_{level}", f"M_{level}", f"mu_{level}"), slopes, strict=False))
    found.pop("mu_F", None)
    return {name: value for name, value in found.items() if name not in known and math.isfinite(value)}


def _slopes_of(operator: Operator, problem: Problem, bases: Array, reach: float) -> tuple[float, ...]:
    """L, M and μ. L is a typical sample's where that is steeper, since a step for the mean's would be unstable."""
    if (mean := operator.expected or _replayed(operator, problem, 0, DRAWS)) is None:
        return ()
    lipschitz, jump, modulus = _slopes(mean, problem, bases, reach)
    samples = (_replayed(operator, problem, seed, 1) for seed in range(len(bases) * operator.noisy))
    own = [_local_slopes(one, problem, x, STEP * reach)[0] for one, x in zip(samples, bases, strict=False) if one]
    return max(lipschitz, float(np.median(own or 0.0))), jump, modulus


def _replayed(operator: Operator, problem: Problem, seed: int, draws: int) -> Map | None:
    """The mean of the same draws at any point. None if they do not repeat, since noise would then pass for a slope."""
    workspace = Workspace(seed)
    bound, state = (
        workspace.raising(operator.bind_batch(workspace, draws, problem.domain.size)),
        workspace.random_state(),
    )

    def mean(x: Array) -> Array:
        workspace.set_random_state(state)
        bound.apply(np.ascontiguousarray(x), value := np.empty(len(x)))
        return value

    return mean if np.array_equal(mean(problem.start), mean(problem.start)) else None


def _bases(problem: Problem, near: Array | None, reach: float) -> Array:
    """Points near the start, the solution and some others. They lie a little inside, off the faces and the kinks."""
    start, ways = problem.start, np.random.default_rng(0).standard_normal((RANDOM_CORNERS, problem.domain.size))
    centre = start if near is None else (start + near) / 2
    others = (problem.domain.nearest(centre + reach / 2 * way / norm(way)) for way in ways)
    corners = np.array([start, centre if near is None else near, *others])
    return np.asarray(0.9 * corners + 0.1 * corners.mean(axis=0))


def _slopes(operator: Map, problem: Problem, bases: Array, reach: float) -> tuple[float, float, float]:
    """One base that is far steeper than the rest has a kink, which is a jump and no slope."""
    local = np.array([_local_slopes(operator, problem, base, STEP * reach) for base in bases])
    second, steepest = np.sort(local[:, 0])[-2:]
    lipschitz = float(steepest if steepest <= 10 * second else second)
    pairs = itertools.combinations(zip(bases, map(operator, bases), strict=True), 2)
    chords = [(norm(at_x - at_y), norm(x - y)) for (x, at_x), (y, at_y) in pairs]
    jump = max((rise - lipschitz * run for rise, run in chords if rise > (1 + SMOOTH) * lipschitz * run), default=0.0)
    modulus = float(local[:, 1].min())
    return lipschitz, jump, modulus if modulus > FLAT * lipschitz else 0.0


def _local_slopes(operator: Map, problem: Problem, base: Array, step: float) -> tuple[float, float]:
    """The Jacobian's norm and its least curvature, on the Krylov space that differences within X span."""
    random, value = np.random.default_rng(0), operator(base)
    moves, changes, way = np.zeros((0, len(base))), np.zeros((0, len(base))), random.standard_normal(len(base))
    for _ in range(min(2 * len(base), DIRECTIONS)):
        if len(moves) < len(base) and norm(new := way - moves.T @ np.linalg.lstsq(moves.T, way)[0]) > 1e-6 * norm(way):
            way = new
        else:
            way = random.standard_normal(len(base))
        point = problem.domain.nearest(base + step * way / norm(way))
        way = operator(point) - value
        moves, changes = np.r_[moves, [(point - base) / step]], np.r_[changes, [way / step]]
    left, lengths, basis = np.linalg.svd(moves, full_matrices=False)
    if not (spanned := lengths > 0.05).any():
        return 0.0, 0.0
    images = (left[:, spanned] / lengths[spanned]).T @ changes
    within = images @ basis[spanned].T
    return float(np.linalg.norm(images, 2)), float(np.linalg.eigvalsh(within + within.T)[0] / 2)
