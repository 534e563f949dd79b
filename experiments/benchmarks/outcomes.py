"""The errors of the adaptive method on the noisy problems."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import ropex
from experiments.benchmarks import rough
from experiments.benchmarks.fixed_methods import BUDGET
from experiments.data.ranked import ranked
from ropex.problems.collections import COLLECTIONS

RANKING: dict[str, Any] = {"max_evaluations": 20_000, "replications": 3}


class Outcome(NamedTuple):
    name: str
    error: float  # as in the ranking: over the start's, and between 1e-6 and 1
    relative: float  # to the size of x, as the estimate is
    estimate: float | None
    status: str


def outcome(name: str, problem: ropex.Problem, truth: Any, method: Any, **options: Any) -> Outcome:
    solution = ropex.solve(problem, method, gaps="none", checkpoints=1, **options)
    distances, sizes = (np.linalg.norm(np.atleast_2d(x), axis=1) for x in (solution.x - truth, solution.x))
    error = float(np.clip(distances.mean() / np.linalg.norm(problem.start - truth), 1e-6, 1.0))
    relative = float(np.mean(distances / np.where(sizes > 0, sizes, 1.0)))
    return Outcome(name, error, relative, solution.error_estimate, solution.status)


def on_collection(collection: str, method: ropex.Adaptive) -> list[Outcome]:
    return [outcome(name, *ranked(name), method, **RANKING) for name in COLLECTIONS[collection]]


def additive() -> Iterator[Outcome]:
    """The instances of the section on noisy and nonsmooth problems."""
    for name, problems in rough.problems(0).items():
        for problem in problems:
            options: dict[str, Any] = {"max_evaluations": BUDGET, "replications": rough.replications(problem)}
            yield outcome(name, problem, problem.reference.solution, "adaptive", **options)
