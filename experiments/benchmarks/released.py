"""The errors of the adaptive method on the noisy problems, from this code or from a release's."""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import ropex
from experiments.benchmarks import rough
from experiments.benchmarks.fixed_methods import BUDGET
from experiments.benchmarks.measuring import ROOT, release_environment
from experiments.ranking.problems import FURTHER, Instance

RANKING: dict[str, Any] = {"max_evaluations": 20_000, "replications": 3}
MORE = 8  # times the usual replications, since the errors have a heavy tail
# The modules that the problems import, with the names that they have in the release.
MOVED = {
    "ropex.runtime.arrays": "ropex.core.arrays",
    "ropex.core.operators.affine": "ropex.core.affine",
    "ropex.core.operators.base": "ropex.core.operators",
}
_ON_RELEASE = """
import importlib, json, sys
sys.modules.update({{name: importlib.import_module(old) for name, old in {moved}.items()}})
from experiments.benchmarks import released
print(json.dumps({expression}))
"""


class Outcome(NamedTuple):
    name: str
    error: float  # as in the ranking: over the start's, and between 1e-6 and 1
    relative: float  # to the size of x, as the estimate is
    estimate: float | None
    converged: bool


def outcome(name: str, problem: ropex.Problem, truth: Any, method: Any, **options: Any) -> Outcome:
    solution = ropex.solve(problem, method, gaps="none", checkpoints=1, **options)
    distances, sizes = (np.linalg.norm(np.atleast_2d(x), axis=1) for x in (solution.x - truth, solution.x))
    error = float(np.clip(distances.mean() / np.linalg.norm(problem.start - truth), 1e-6, 1.0))
    relative = float(np.mean(distances / np.where(sizes > 0, sizes, 1.0)))
    return Outcome(name, error, relative, getattr(solution, "error_estimate", None), solution.status == "converged")


def ranked(instances: list[Instance], method: ropex.Adaptive) -> list[Outcome]:
    return [outcome(f"{one.family}: {one.problem}", *one.build(), method, **RANKING) for one in instances]


def additive() -> Iterator[Outcome]:
    """The instances of the section on noisy and nonsmooth problems."""
    for name, problems in rough.problems(0).items():
        for problem in problems:
            options: dict[str, Any] = {"max_evaluations": BUDGET, "replications": MORE * rough.replications(problem)}
            yield outcome(name, problem, problem.reference.solution, "adaptive", **options)


def errors() -> dict[str, list[float]]:
    groups = {"further": ranked(FURTHER, ropex.Adaptive()), "additive": list(additive())}
    return {name: [one.error for one in group] for name, group in groups.items()}


def on_release(expression: str) -> Any:
    """Its value in a process that runs the release's source, and has this module as `released`."""
    with release_environment() as environment:
        command = [sys.executable, "-c", _ON_RELEASE.format(moved=MOVED, expression=expression)]
        return json.loads(subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True).stdout)
