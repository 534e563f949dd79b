"""One replication of one setting. Each runs alone, on one thread, without lanes or fusion, so that seconds compare."""

import dataclasses
import functools
import inspect
import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ropex.core.problem import Constants, Problem
from ropex.driver.driver import Driver
from ropex.driver.measures import Measures
from ropex.driver.method import Method, Request
from ropex.driver.solution import Solution
from ropex.errors import InputError, NumericalError, choice
from ropex.methods.policies import Policy
from ropex.methods.r_opex import ROpEx
from ropex.suite.config.build import instantiate, locate
from ropex.suite.config.settings import Node
from ropex.suite.failures import describe
from ropex.suite.runs.answer import result_of

TIMES = "_times"  # NAME_times multiplies the NAME that a method derives from its theory
BATCH_SIZE = "batch_size"  # an option of every method
# Errors that say more of the machine than of the method.
ACCIDENTS = MemoryError, OSError, ImportError
RETIMED_SECONDS = 10
FINAL = "final"  # as `gaps`: the distance along the run, and the gaps at its end alone


class Terms(NamedTuple):
    """All that decides a replication, beside its problem and its setting."""

    evaluations: int
    seed: int
    replication: int
    time_limit: float | None
    check: bool
    gaps: str
    checkpoints: int  # 0 for a trial, of which only the last row is kept


def build_problem(key: str, node: Node) -> Problem:
    stated = {name: value for name, value in node.get("constants", {}).items() if value is not None}
    for name in stated:
        choice(f"{key}.constants", name, (field.name for field in dataclasses.fields(Constants)))
    problem = instantiate(key, {name: value for name, value in node.items() if name != "constants"})
    if not isinstance(problem, Problem):
        raise InputError(f"{key}._target_", f"must return a ropex Problem, got {type(problem).__name__}")
    return problem.with_constants(**stated)


def parameters_of(key: str, node: Node) -> dict[str, inspect.Parameter]:
    if not callable(target := locate(key, node["_target_"])):
        raise InputError(f"{key}._target_", f"must name a function or a class, got {type(target).__name__}")
    return dict(inspect.signature(target).parameters)


def split_options(key: str, node: Node) -> tuple[Node, dict[str, float], int | None]:
    """The target's own options, the factors on what it derives, and the batch size."""
    own = parameters_of(key, node)
    factors = {name: value for name, value in node.items() if name.endswith(TIMES) and name not in own}
    batch_size = None if BATCH_SIZE in own else node.get(BATCH_SIZE)
    options = {name: one for name, one in node.items() if name not in factors and (name != BATCH_SIZE or name in own)}
    return options, {name.removesuffix(TIMES): factor for name, factor in factors.items()}, batch_size


def build_method(key: str, options: Node) -> Method:
    made = instantiate(key, options)
    if not isinstance(made := ROpEx(made) if isinstance(made, Policy) else made, Method):
        reason = f"must give a Method or a Policy, got {type(made).__name__}. A generator needs @ropex.algorithm"
        raise InputError(f"{key}._target_", reason)
    return made


def replicate(problem: Problem, node: Node, terms: Terms, observe: Callable[[], None]) -> Node:
    """Its outcome as plain values. A refusal, a failure and a divergence are outcomes too."""
    outcome: Node = {"started": time.time(), "error": math.nan, "is_random": problem.noisy, "options": node}
    driver = method = None
    try:
        options, factors, batch_size = split_options("method", node)
        request = Request(1, terms.evaluations, batch_size, tolerance=0, check=terms.check, may_fuse=False)
        method = build_method("method", options)
        if factors:
            derived = method.plan(problem, request).settings
            for name in sorted(factors.keys() - derived.keys()):
                raise InputError(name + TIMES, f"needs {name} among the settings of the method's plan")
            options |= {name: factor * derived[name] for name, factor in factors.items()}
            method = build_method("method", options)
        outcome |= {"is_random": problem.noisy or method.randomised, "options": options, BATCH_SIZE: batch_size}
        gaps = "distance" if terms.gaps == FINAL else terms.gaps
        measuring = {"gaps": gaps, "checkpoints": terms.checkpoints or 1, "time_limit": terms.time_limit}
        place = {"seed": terms.seed, "first_replication": terms.replication, "threads": 1}
        for _ in range(2):
            driver = Driver(problem, method, request, **measuring, **place)  # type: ignore[arg-type]
            loaded, solution = len(sys.modules), driver.solve(lambda _: observe())
            # A route loads each of its solvers on first use. A short run that paid for that is timed again.
            is_cold = "route" in solution.details and len(sys.modules) > loaded
            if not (terms.checkpoints and is_cold and solution.solve_seconds < RETIMED_SECONDS):
                break
        if terms.gaps == FINAL and problem.reference.solution is not None:
            solution = _with_final_gaps(problem, solution)
    except (Exception, SystemExit) as error:
        has_diverged = isinstance(error, NumericalError) and driver is not None and driver.has_diverged()
        # An error under a generator's own name is a slip in it.
        is_refusal = isinstance(error, InputError) and not (method and error.key == method.name)
        status = "diverged" if has_diverged else "refused" if is_refusal else "failed"
        return outcome | {"status": status, "message": describe(error), "is_accident": isinstance(error, ACCIDENTS)}
    calls = [solution.metrics[f"oracle_calls_{level}"] for level in ("inner", "outer")]
    if max(calls) > terms.evaluations * (1 + 1e-9):
        reason = f"it took {max(calls):,.0f} evaluations of a budget of {terms.evaluations:,}"
        return outcome | {"status": "failed", "message": reason}
    divergence = [text for text in solution.warnings if text.startswith("The run diverged")]
    outcome |= {"status": solution.status, "message": [*divergence, solution.message][0], "calls": calls}
    outcome |= {"seconds": solution.solve_seconds, "error": solution.metrics.get("relative_error", math.nan)}
    if terms.checkpoints:
        outcome |= {"result": result_of(problem, solution, {}), "trace": solution.trace}
        outcome["times"] = solution.checkpoint_seconds
    return outcome


@functools.lru_cache(maxsize=1)
def _measures(problem: Problem) -> Measures:
    """Setting them up may take a solve."""
    return Measures(problem)


def _with_final_gaps(problem: Problem, solution: Solution) -> Solution:
    if solution.status == "diverged":
        return solution
    measures, earlier = _measures(problem), np.full(len(solution.checkpoint_seconds) - 1, np.nan)
    found = measures(solution.x[None], solution.x[None])
    gaps = {name: float(found[name][0]) for name in measures.gap_kinds if np.isfinite(found[name][0])}
    trace = solution.trace | {name: np.r_[earlier, gap] for name, gap in gaps.items()}
    kinds = {name: measures.gap_kinds[name] for name in gaps}
    return dataclasses.replace(solution, trace=trace, metrics=solution.metrics | gaps, gap_kinds=kinds)
