"""x* of a problem that does not state it. Only the measures get it, and no method does."""

from typing import NamedTuple

import numpy as np

from ropex.core.problem import Problem
from ropex.driver.driver import Driver
from ropex.driver.method import Request
from ropex.driver.solution import Solution, Status
from ropex.driver.truth import find_truth
from ropex.errors import RopexError
from ropex.methods.auto import Auto
from ropex.runtime.arrays import Array, norm

BUDGET = 200_000
# Once x* is confirmed, it is sought again to this tolerance, with so many times the evaluations that it took.
FINER, FINER_EFFORT = 1e-10, 5
ROUNDING = 1e-13  # of an x* that is given
# Two solves have found the same point if they differ by under so many tolerances.
AGREEMENT = 100


class Found(NamedTuple):
    solution: Array | None
    origin: str  # "given", "computed", or why there is none
    accuracy: float = ROUNDING  # as a distance
    near: Array | None = None  # the best point that is known, confirmed or not


def selected_solution(problem: Problem) -> Found:
    inner, outer = problem.inner.expected, problem.outer.expected
    if (given := problem.reference.solution) is not None:
        given = np.asarray(given, dtype=float)
        return Found(given, "given", ROUNDING * norm(given), given)
    if inner is None or outer is None:
        return Found(None, "a sampled operator has no mean to compute it from")
    if problem.is_implicit:
        return Found(None, "its points are too large to list")
    means, tolerance = problem.with_operators(inner, outer), problem.tolerance
    try:
        first = _solve(means, tolerance, BUDGET)
        if first.status is not Status.CONVERGED:
            near = None if first.status is Status.NO_SOLUTION else first.x
            return Found(None, f"the solve for it ended {first.status}", near=near)
        if not _is_unique(means, first):
            return Found(None, "it is not seen to be unique", near=first.x)
        finer = _solve(means, FINER, FINER_EFFORT * first.details["iterations"] + BUDGET // 20)
    except RopexError as error:
        return Found(None, f"the solve for it failed: {error}")
    x, tolerance = (finer.x, FINER) if finer.status is Status.CONVERGED else (first.x, tolerance)
    return Found(x, "computed", tolerance * (norm(x) or norm(problem.start)), x)


def _solve(problem: Problem, tolerance: float, budget: int) -> Solution:
    request = Request(1, budget, tolerance=tolerance, check=False)
    return Driver(problem, Auto(), request, threads=1, checkpoints=1, gaps="none").solve()


def _is_unique(problem: Problem, first: Solution) -> bool:
    """Otherwise a method that finds another solution would seem to be wrong."""
    if first.inner_unique or problem.outer.regularity().modulus:
        return True
    if first.method == "exact" and (selection := find_truth(problem, "exact").selection) is not None:
        return bool(selection.is_unique)
    size = max(norm(first.x), norm(first.x - problem.start)) or 1.0
    way, elsewhere = np.random.default_rng(0).standard_normal(len(first.x)), problem.with_constants()
    # It begins beyond the answer, so that H has no reason to bring it to the same one of many.
    beyond = problem.domain.nearest(2 * first.x - problem.start + size * way / norm(way))
    elsewhere.start, elsewhere.has_own_start = (9 * beyond + problem.start) / 10, True
    second = _solve(elsewhere, problem.tolerance, BUDGET)
    return second.status is Status.CONVERGED and norm(second.x - first.x) <= AGREEMENT * problem.tolerance * size
