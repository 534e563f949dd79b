"""The adaptive method on noisy and nonsmooth problems, against the best of the paper's policies."""

from typing import Any

import ropex
from experiments.benchmarks.fixed_methods import BUDGET, best_fixed
from experiments.benchmarks.measuring import error
from experiments.benchmarks.smooth import FAMILIES
from experiments.markdown import table

REPLICATIONS, SMALL_BUDGET = 8, 10_000
# The first seed of the instances, and the budget. The method's rules were tuned on the seeds below 3 only.
COLUMNS = {
    f"{BUDGET:,} evaluations": (0, BUDGET),
    f"{BUDGET:,} evaluations, other seeds": (3, BUDGET),
    f"{SMALL_BUDGET:,} evaluations": (0, SMALL_BUDGET),
}


def problems(first: int) -> dict[str, list[ropex.Problem]]:
    gallery, seeds = ropex.gallery, range(first, first + 3)
    noisy = list(zip(seeds, (0.1, 0.1, 1.0), strict=True))
    return {
        "traffic": [ropex.traffic(1), ropex.traffic(2)],
        "game": [ropex.game()],
        "nonsmooth": [ropex.nonsmooth(), ropex.nonsmooth(0)],
        "probe": [ropex.probe(), ropex.probe(pull=1)],
        "ramp": [ropex.ramp()],
        "valley": [ropex.valley(), ropex.valley(inner_noise=0)],
        "regression": [gallery.regression(20, seed) for seed in seeds],
        "kinked_l1": [gallery.kinked_l1(20, seed, noise) for seed in seeds for noise in (0, 0.1)],
    } | {name: [getattr(gallery, name)(20, seed, noise) for seed, noise in noisy] for name in FAMILIES}


def replications(problem: ropex.Problem) -> int:
    return 4 if isinstance(problem.domain, ropex.Polyhedron) else REPLICATIONS


def _ratio(problem: ropex.Problem, seed: int, budget: int) -> float:
    options: dict[str, Any] = {"max_evaluations": budget, "replications": replications(problem), "seed": seed}
    solution = ropex.solve(problem, "adaptive", gaps="none", checkpoints=1, **options)
    return error(solution.x, problem.reference.solution) / best_fixed(problem, baselines=False, **options)


def section() -> str:
    ratios = {
        title: {name: [_ratio(one, seed, budget) for one in instances] for name, instances in problems(seed).items()}
        for title, (seed, budget) in COLUMNS.items()
    }
    rows = [
        (f"`{name}`", *(", ".join(f"{ratio:.2f}" for ratio in column[name]) for column in ratios.values()))
        for name in problems(0)
    ]
    columns = [[ratio for part in column.values() for ratio in part] for column in ratios.values()]
    rows.append(("At most 2", *(f"{sum(ratio <= 2 for ratio in every)} of {len(every)}" for every in columns)))
    return (
        "The mean distance to x* of the adaptive method, over that of whichever of the paper's eight policies does "
        f"best on that instance with its true constants. Means are over {REPLICATIONS} replications (4 for "
        "`optimal_face`). Each number is one instance: the gallery has 20 variables, three seeds, and noise 0.1, 0.1 "
        "and 1. The method's rules were tuned on the instances of the first and last columns. The middle column has "
        "other instances and other random streams.\n\n" + table(["Problem", *COLUMNS], rows)
    )
