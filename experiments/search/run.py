"""Random trials, then a climb from the worst for each bound. The printed bounds are searched too, as a control."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import ropex
from experiments.bounds.printed import BOUNDS, Bound
from experiments.bounds.proved import PROVED, REPAIRED, WEIGHTED, Proved, error_and_share
from experiments.locations import RESULTS
from experiments.rules import Interval, mean
from experiments.search.problems import GENES, decode, spread
from experiments.summary import write_summary
from ropex.runtime.arrays import Array
from ropex.runtime.cores import available_cores
from ropex.suite.files import write_rows

# Random problems for each policy, and then changes to the worst one for each bound.
EFFORT = {"full": (1500, 1000), "quick": (20, 5)}
REPLICATIONS, CONFIRMING = 16, 512
NO_TEST = Interval(-math.inf, -math.inf, -math.inf)


def shares(bounds: Sequence[Bound | Proved], genes: Array, seed: int, count: int = REPLICATIONS) -> list[Interval]:
    """The mean of each bound's measure, over the bound. Above 1 it is broken."""
    name, is_sharp = bounds[0].policy, bounds[0].policy.startswith("sharp") or genes[3] < 0.25
    problem = decode(genes, smooth=name.startswith("smooth"), sharp=is_sharp)
    iterations, exponent = int(spread(genes[4], 0.31, 4)), (None, 0.0, 0.25, 1.0)[int(genes[3] * 1e3) % 4]
    policy = ropex.Policy(name, exponent if name == REPAIRED else None)
    options: dict[str, Any] = {"gaps": "none", "checkpoints": 1, "check": False, "threads": 1}
    solution = ropex.solve(problem, policy=policy, iterations=iterations, replications=count, seed=seed, **options)
    measures = problem.reference.measures
    run = {"alpha": math.nan, "B_H": math.nan} | problem.constants.known() | solution.details
    # The start's own term is exact, and would hide the rest. So the proved bounds are tried on the later points alone.
    run |= {f"{key}_start": 0.0 for key in measures}
    weight = error_and_share(name, run)[1]
    later = (solution.x - weight * problem.start) / (1 - weight)
    found = []
    for bound in bounds:
        is_covered = (is_sharp or not bound.lower) and (isinstance(bound, Proved) or not solution.warnings)
        limit = bound.value(run) if is_covered else 0.0
        measure = measures[bound.measure]
        values = (1 - weight) * measure(later) if isinstance(bound, Proved) else measure(solution.x)
        found.append(mean(values / limit) if limit else NO_TEST)
    return found


def search(policy: str, trials: int, changes: int, seed: int = 0) -> list[dict[str, Any]]:
    every: list[Bound | Proved] = [*PROVED, *BOUNDS]
    bounds, rng = [bound for bound in every if bound.policy == policy], np.random.default_rng(seed)
    tried = rng.random((trials, GENES))
    lows = np.array([[share.low for share in shares(bounds, genes, seed)] for genes in tried])
    rows = []
    for bound, column in zip(bounds, lows.T, strict=True):
        worst, record = tried[column.argmax()], column.max()
        for _ in range(steps := changes if isinstance(bound, Proved) else 0):
            change = rng.normal(0, rng.choice([0.03, 0.3]), GENES) * (rng.random(GENES) < 0.15)
            genes = np.clip(worst + change, 0, 1 - 1e-9)
            if (low := shares([bound], genes, seed)[0].low) > record:
                worst, record = genes, low
        # The worst of many noisy means flatters itself, so it is run again with other samples.
        share = shares([bound], worst, seed + 1, CONFIRMING)[0]
        tested = int(np.isfinite(column).sum()) + steps
        rows.append(
            {"label": bound.label, "policy": policy, "problems": tested, **share._asdict(), "genes": worst.tolist()}
        )
    return rows


def main(scale: str = "full") -> None:
    jobs = (delayed(search)(policy, *EFFORT[scale]) for policy in (REPAIRED, *WEIGHTED))
    rows = [row for found in Parallel(available_cores())(jobs) for row in found]
    write_rows(RESULTS / "search/runs.csv", rows)
    labels = {bound.label for bound in PROVED}
    write_summary("search", {"worst_share": max(row["value"] for row in rows if row["label"] in labels)})
