"""What a method's theory assumes of a problem, and the warnings for a run that it does not cover."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ropex.core.operators.base import Operator
from ropex.core.problem import Problem
from ropex.driver.method import Request
from ropex.errors import RopexError
from ropex.runtime.arrays import Array, norm

# The points on each side of a triangle, around which a gradient's line integral must vanish.
POINTS = 64
# Probes lie this share of the start's norm away from it.
REACH, POWER_STEPS = 0.1, 8


@dataclass(frozen=True)
class Theory:
    """Each field holds the levels, "F" or "H", that must have the property."""

    smooth: str = ""
    without_noise: str = ""
    gradient: str = ""
    strongly_monotone: str = ""

    def warnings(self, name: str, problem: Problem, request: Request, broken: Iterable[str] = ()) -> tuple[str, ...]:
        """`broken` adds the method's own conditions that its settings fail."""
        found = [*self._broken(problem, request), *broken]
        return (f"{name} assumes {'; '.join(found)}. Its theory does not cover this run.",) if found else ()

    def _broken(self, problem: Problem, request: Request) -> Iterator[str]:
        for level, operator in (("F", problem.inner), ("H", problem.outer)):
            if level in self.without_noise and operator.noisy:
                yield f"{level} without noise, and here sigma_{level} > 0"
            if level in self.smooth and getattr(problem.constants, f"M_{level}"):
                yield f"a smooth {level}, and here M_{level} > 0"
            if level in self.gradient and request.check and is_seen_to_rotate(operator, problem):
                yield f"that {level} is a gradient, and here it is none"
        if self.strongly_monotone and not problem.constants.mu_H:
            yield "mu_H > 0, and here it is 0 or not known"


def at_most(what: str, value: float, limit: float) -> list[str]:
    """A condition on the settings, if it is broken."""
    return [f"{what} <= {limit:g}, and here it is {value:.3g}"] if value > limit * (1 + 1e-9) else []


def ends_stable(problem: Problem, request: Request, step: float, eta: float, count: float) -> list[str]:
    """Steps that fall as k^−1/2, with η as k^−1/4, may start too long where a bounded X holds them in."""
    (inner, outer), is_held = lipschitz(problem, request), problem.domain.radius < np.inf
    early, when = (max(count / 10, 1), "after a tenth of the steps") if is_held else (1, "on an unbounded set")
    return at_most(f"{when} that gamma (L_F + eta L_H)", step * early**-0.5 * (inner + eta * early**-0.25 * outer), 1)


def lipschitz(problem: Problem, request: Request) -> tuple[float, float]:
    """L_F and L_H for such conditions. One that is stated, or not known, is raised to the slope that probes see."""
    found = []
    for level, operator in (("F", problem.inner), ("H", problem.outer)):
        constant, jump = (getattr(problem.constants, f"{letter}_{level}") for letter in "LM")
        is_certain = constant is not None and getattr(problem.stated, f"L_{level}") is None
        looks = request.check and problem.domain.euclidean and not is_certain
        seen = _slope(mean, problem, jump or 0.0) if looks and (mean := operator.expected) else 0.0
        found.append(max(constant or 0.0, seen))
    return found[0], found[1]


def _slope(operator: Operator, problem: Problem, jump: float) -> float:
    """A lower bound on L of (3), by the power method on secants from the start."""
    start, best = problem.start, 0.0
    reach, way = REACH * (norm(start) or 1.0), np.random.default_rng(0).standard_normal(len(start))
    with np.errstate(all="ignore"), contextlib.suppress(RopexError):  # The operators' own check comes later.
        before = operator(start)
        for _ in range(POWER_STEPS):
            point = problem.domain.nearest(start + reach / norm(way) * way)
            way = operator(point) - before
            if not (0 < norm(way) < np.inf and norm(point - start) > 1e-6 * reach):
                break
            # The margin allows for operators that compute in single precision.
            best = max(best, (0.999 * norm(way) - jump - 1e-5 * norm(before)) / norm(point - start))
    return best


def is_seen_to_rotate(operator: Operator, problem: Problem) -> bool:
    """Whether a triangle in X proves that a monotone operator is no gradient."""
    mean, start, domain = operator.expected, problem.start, problem.domain
    if mean is None or mean.objective(start[None]) is not None:
        return False
    reach, (first, second) = REACH * (norm(start) or 1.0), np.random.default_rng(0).standard_normal((2, domain.size))
    with np.errstate(all="ignore"), contextlib.suppress(RopexError):  # The operators' own check comes later.
        corner = domain.nearest(start + reach / norm(first) * first)
        # A rotation turns one side into the direction in which it shows best.
        directions = [way for way in (mean(corner) - mean(start), second) if norm(way) > 0]
        others = (domain.nearest(start + reach / norm(way) * way) for way in directions)
        return any(_circulates(mean, (start, corner, other)) for other in others)
    return False


def _circulates(operator: Operator, corners: tuple[Array, Array, Array]) -> bool:
    """The integrand rises along each side, which bounds the error of the trapezoidal rule."""
    integral = doubt = 0.0
    for begin, end in zip(corners, (*corners[1:], corners[0]), strict=True):
        values = [operator(begin + share * (end - begin)) for share in np.linspace(0, 1, POINTS + 1)]
        along = np.array([value @ (end - begin) for value in values])
        integral += (along.sum() - (along[0] + along[-1]) / 2) / POINTS
        doubt += abs(along[-1] - along[0]) / (2 * POINTS) + 1e-6 * norm(values[0]) * norm(end - begin)
    return abs(integral) > doubt
