"""Solve the cases of a seed, and sort each result: right, an honest failure, or wrong."""

import time
import warnings
from typing import NamedTuple

import numpy as np

import ropex
from experiments.stress.families import FAMILIES
from experiments.stress.forms import Variables, stated
from experiments.stress.planted import Planted

BUDGET = 20_000
WITHIN = 10  # tolerances
RIGHT, HONEST, WRONG = "right", "honest failure", "wrong"
_TURNS = [family for family, share in FAMILIES.items() for _ in range(share)]


class Trial(NamedTuple):
    seed: int
    family: str
    form: str
    status: str  # or the name of the error that was raised
    tolerance: float
    error: float  # the distance from the answer, over its size
    estimate: float | None
    result: str
    seconds: float

    @property
    def is_underestimated(self) -> bool:
        """Below 1e-9, the error may be that of the planted answer itself."""
        return self.estimate is not None and self.error > max(3 * self.estimate, 1e-9)


def drawn(seed: int) -> tuple[str, Planted, Variables]:
    family, random = _TURNS[seed % len(_TURNS)], np.random.default_rng(seed)
    planted = family(random)
    return family.__name__.replace("_", " "), planted, Variables.drawn(planted, random)


def trials(seed: int) -> list[Trial]:
    return [trial(seed, form) for form in drawn(seed)[1].forms]


def trial(seed: int, form: str) -> Trial:
    family, planted, variables = drawn(seed)
    truth, started = variables.point(planted.truth), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            problem = stated(planted, form, variables)
            found = ropex.solve(
                problem, tolerance=planted.tolerance, max_evaluations=BUDGET, gaps="none", checkpoints=1
            )
        distance, size = np.linalg.norm(found.x - truth), max(np.linalg.norm(found.x), np.linalg.norm(truth))
        status, error, estimate = str(found.status), float(distance / size), found.error_estimate
    except ropex.RopexError as refusal:
        status, error, estimate = type(refusal).__name__, np.inf, None
    result, seconds = _result(planted, status, error), time.perf_counter() - started
    return Trial(seed, family, form, status, planted.tolerance, error, estimate, result, seconds)


def _result(planted: Planted, status: str, error: float) -> str:
    is_near = error <= WITHIN * planted.tolerance and planted.expects != "no solution"
    match status:
        case "converged":
            return RIGHT if is_near else WRONG
        case "estimated":  # It promises only what the samples have shown.
            return RIGHT if is_near else HONEST
        case "no_solution":
            return RIGHT if planted.expects == "no solution" else WRONG
        case "InputError":
            return RIGHT if planted.expects == "a refusal" else HONEST
    return HONEST
