"""What is settled before a solve starts: whether it can be made, and which replications share a run."""

import math

import numpy as np

from ropex.core.operators.priorities import ONLY_EXACT, Priorities
from ropex.core.problem import Problem
from ropex.driver.method import Method, Plan
from ropex.errors import InputError
from ropex.native.lanes import WIDTH
from ropex.runtime import memory

# Spare lanes cost memory traffic, which only problems up to this size can afford.
LANES_SIZE = 1000


def refuse_if_unfit(method: Method, problem: Problem) -> None:
    if problem.is_implicit and not method.adaptive:
        raise InputError("method", "must be adaptive for this problem, whose points only that method can hold")
    if not problem.domain.euclidean and not method.supports_mirror_steps:
        raise InputError("method", "this problem has the entropy geometry, which needs ropex or adaptive")
    if isinstance(problem.outer, Priorities) and not method.takes_priorities:
        raise InputError("method", f"must be exact or auto for this problem. {ONLY_EXACT}")


def require_memory(problem: Problem, plan: Plan, distinct: int, replications: int, checkpoints: int) -> None:
    size = problem.domain.size
    need = distinct * (8 * size * plan.vectors + problem.run_bytes) + replications * (100 * size + 800 * checkpoints)
    memory.require("replications", need, f"{replications} replications of {size} variables")


def groups_of(
    problem: Problem, method: Method, replications: int, threads: int, saved_runs: int | None
) -> tuple[list[list[int]], int]:
    """The replications of each run, and the threads among which a run may share its own work."""
    spare, count = max(1, threads // replications), replications
    if method.supports_lanes and problem.supports_lanes and problem.domain.size <= LANES_SIZE:
        threads = min(threads, replications) if problem.compiled else 1
        count = min(replications, threads * math.ceil(replications / (threads * WIDTH)))
    return [group.tolist() for group in np.array_split(np.arange(replications), saved_runs or count)], spare
