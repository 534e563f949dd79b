"""Run the entrants of a file on every problem."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import ropex
from experiments.locations import RESULTS
from experiments.ranking import entrants
from experiments.ranking.problems import FURTHER, INSTANCES, Instance
from experiments.stage import write_rows, write_summary
from ropex.driver.method import Request
from ropex.runtime.arrays import Array
from ropex.runtime.cores import available_cores


class Scale(NamedTuple):
    budget: int
    replications: int
    instances: list[Instance]


QUICK = [one for one in INSTANCES if one.problem == "iris"] + [one for one in FURTHER if one.problem == "wine, one-hot"]
SCALES = {"full": Scale(20_000, 3, INSTANCES + FURTHER), "quick": Scale(500, 2, QUICK)}


def _outcome(
    entrant: entrants.Entrant, setting: entrants.Setting, problem: ropex.Problem, truth: Array, scale: Scale
) -> dict[str, Any]:
    """The error is relative to the start's. A refusal or an overflow is a result too."""
    budget, inner = scale.budget, problem.inner
    try:
        method = entrant.method(setting, problem, Request(1, budget, check=False))
        if isinstance(method, ropex.PairIG) and isinstance(inner, ropex.FiniteSum):
            budget = budget * (inner.batch_size or inner.terms) // inner.terms  # It counts passes, not batches.
        options: dict[str, Any] = {"gaps": "none", "checkpoints": 1, "threads": 1, "tolerance": 0, "progress": False}
        solution = ropex.solve(problem, method, max_evaluations=budget, replications=scale.replications, **options)
    except ropex.RopexError as error:
        return {"error": math.inf, "status": "failed", "warnings": str(error)}
    calls = max(solution.metrics[f"oracle_calls_{level}"] for level in ("inner", "outer"))
    if calls > budget * (1 + 1e-9):
        raise ValueError(f"{entrant.name} took {calls:g} evaluations of a budget of {budget}")
    with np.errstate(over="ignore"):
        distance = np.linalg.norm(solution.x - truth, axis=1).mean() / np.linalg.norm(problem.start - truth)
    solver = solution.details["route"][-1]["solver"] if "route" in solution.details else ""
    return {
        "error": float(distance),
        "status": solution.status,
        "warnings": " ".join(solution.warnings),
        "solver": solver,
    }


def _on_instance(file: Path, instance: Instance, scale: Scale) -> list[dict[str, Any]]:
    problem, truth = instance.build()
    common = instance._asdict() | {"variables": len(truth), "budget": scale.budget, "replications": scale.replications}
    is_table = instance.noisy and isinstance(problem.inner, ropex.FiniteSum) and problem.inner.noisy
    return [
        common
        | {"further": instance.is_further, "apart": entrant.apart if instance.noisy else ""}
        | {"method": entrant.name, "setting": " ".join(f"{key}={value}" for key, value in setting.items()) or "default"}
        | _outcome(entrant, setting, problem, truth, scale)
        for entrant in entrants.read(file)
        if (is_table or entrant.apart != entrants.FULL_PASSES if instance.noisy else not entrant.only_with_noise)
        for setting in entrant.settings(instance.noisy)
    ]


def race(file: Path, scale: str) -> list[dict[str, Any]]:
    """A row for each problem, entrant and setting."""
    entrants.read(file)  # A slip is reported here, and not by a worker.
    # The largest problems are last, and start first so that no core waits for them at the end.
    jobs = (delayed(_on_instance)(file, instance, SCALES[scale]) for instance in SCALES[scale].instances[::-1])
    return [row for rows in Parallel(available_cores(), batch_size=1)(jobs)[::-1] for row in rows]


def main(scale: str = "full") -> None:
    write_rows(RESULTS / "ranking/runs.csv", rows := race(entrants.FIELD, scale))
    write_summary("ranking", {"runs": len(rows), "failed": sum(row["status"] == "failed" for row in rows)})
