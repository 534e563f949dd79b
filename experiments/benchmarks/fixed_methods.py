"""The best that the paper's policies and the baselines do on a problem, given its true constants."""

import contextlib
import math
from typing import Any

import numpy as np

import ropex
from experiments.benchmarks.measuring import error
from ropex.api import METHODS
from ropex.methods.policies import RULES

BUDGET = 200_000


def best_fixed(problem: ropex.Problem, baselines: bool, **options: Any) -> float:
    """The least error. On an unbounded set they get the true distance to x* as the radius."""
    truth: Any = problem.reference.solution
    if not math.isfinite(problem.domain.radius):
        problem = problem.with_constants(D_X=float(np.linalg.norm(problem.start - truth)))
    methods: dict[str, Any] = {name: ropex.ROpEx(name) for name in RULES if name not in ("constant_step", "repaired")}
    if baselines:
        methods |= {
            name: kind() for name, kind in METHODS.items() if name not in ("ropex", "adaptive", "auto", "exact")
        }
    errors = []
    for method in methods.values():
        with contextlib.suppress(ropex.RopexError):  # It lacks a constant, or diverges outside its theory.
            errors.append(error(ropex.solve(problem, method, gaps="none", checkpoints=1, **options).x, truth))
    return min(errors)
