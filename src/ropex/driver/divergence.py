"""Whether a method without a stopping test has run away. Neither test needs a constant, or depends on units."""

import contextlib

import numpy as np

from ropex.core.problem import Problem
from ropex.errors import RopexError
from ropex.runtime.arrays import Array, norm

# A run's reach is how far it has come at this iteration. A stable run's later steps are not much longer than those.
EARLY = 5
# The factor by which steps must have grown on average, and that by which the inner residual must have grown.
RUNAWAY, WORSE = 100.0, 2.0
# Beyond this distance the residual's squares overflow.
OUT_OF_RANGE = 1e150


def _travelled(points: Array, start: Array) -> float:
    """By the largest entry, which cannot overflow."""
    return float(np.nan_to_num(np.abs(points - start).max(), nan=np.inf, posinf=np.inf))


def early_reach(answers: Array, last: Array, start: Array) -> float:
    """The average shows steps that have bounced back to the start, unless it has moved by its rounding alone."""
    averaged = _travelled(answers, start)
    return max(_travelled(last, start), averaged if averaged > 1e-12 * np.abs(start).max() else 0.0)


def divergence(problem: Problem, answers: Array, last: Array, iterations: int, reach: float) -> str:
    """The warning for a run that has diverged, or else nothing. A reach of 0 is one that is not known."""
    far = max(_travelled(points, problem.start) for points in (answers, last))
    advice = "Its answer is not to be used. Shorten the step, or check the constants."
    if far > OUT_OF_RANGE or (reach > 0 and far > RUNAWAY * iterations * reach):
        return f"The run diverged: it has moved by {far:.2g}, where its first steps moved by {reach:.2g}. {advice}"
    # Noise carries a run as far as its reach, also from the solution.
    if any(_is_worse(problem, answer, reach * problem.noisy) for answer in answers):
        return f"The run diverged: its answer is worse than its start at both levels. {advice}"
    return ""


def _is_worse(problem: Problem, x: Array, allowance: float) -> bool:
    """A stable run may give up some of the inner level, but only where H gains by it."""
    inner, outer, start = problem.inner.expected, problem.outer.expected, problem.start
    if inner is None or outer is None:
        return False
    with np.errstate(all="ignore"), contextlib.suppress(RopexError, OverflowError):
        before, now, way = inner(start), inner(x), x - start
        if not norm(now - before) > 1e-6 * norm(before) or norm(way) <= 1e-6 * norm(start) or outer(x) @ way < 0:
            return False
        step = norm(way) / norm(now - before)
        first, final = (norm(z - problem.domain.nearest(z - step * value)) for z, value in ((start, before), (x, now)))
        return final > WORSE * first + allowance * len(x) ** 0.5
    return False
