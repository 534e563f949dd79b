"""The adaptive method on noisy and nonsmooth problems, against the best of the paper's policies."""

import ropex
from experiments.benchmarks.fixed_methods import BUDGET, best_fixed
from experiments.benchmarks.measuring import error, targets
from experiments.benchmarks.smooth import FAMILIES
from experiments.markdown import table

REPLICATIONS, SMALL_BUDGET = 16, 10_000


def _problems() -> dict[str, list[ropex.Problem]]:
    gallery = ropex.gallery
    return {
        "traffic": [ropex.traffic(1), ropex.traffic(2)],
        "game": [ropex.game()],
        "nonsmooth": [ropex.nonsmooth(), ropex.nonsmooth(0)],
        "probe": [ropex.probe(), ropex.probe(pull=1)],
        "ramp": [ropex.ramp()],
        "valley": [ropex.valley(), ropex.valley(inner_noise=0)],
        "regression": [gallery.regression(20, seed) for seed in range(3)],
        "kinked_l1": [gallery.kinked_l1(20, seed, noise) for seed in range(3) for noise in (0, 0.1)],
    } | {
        name: [getattr(gallery, name)(20, seed, noise) for seed, noise in ((0, 0.1), (1, 0.1), (2, 1.0))]
        for name in FAMILIES
    }


def _ratio(problem: ropex.Problem, budget: int) -> float:
    count = REPLICATIONS if problem.supports_lanes else 4
    solution = ropex.solve(problem, max_evaluations=budget, replications=count, gaps="none", checkpoints=1)
    return error(solution.x, problem.reference.solution) / best_fixed(problem, False, count, budget)[0]


def section() -> str:
    ratios = {
        name: [[_ratio(problem, budget) for problem in problems] for budget in (BUDGET, SMALL_BUDGET)]
        for name, problems in _problems().items()
    }
    rows = [(f"`{name}`", *(", ".join(f"{r:.2f}" for r in part) for part in parts)) for name, parts in ratios.items()]
    worst = [max(max(parts[i]) for parts in ratios.values()) for i in (0, 1)]
    goals = [
        (f"At most 2 at {budget:,} evaluations", f"{w:.2f}", w <= 2)
        for budget, w in zip((BUDGET, SMALL_BUDGET), worst, strict=True)
    ]
    return (
        "The mean distance to x* of the adaptive method, over that of whichever of the paper's eight policies does best on "
        f"that problem with its true constants. Means are over {REPLICATIONS} replications, or 4 where they cannot run in "
        "lanes. Each number is one instance: the gallery has 20 variables, three seeds, and noise 0.1, 0.1 and 1. The "
        "rules for such problems were tuned on seed 0.\n\n"
        + table(["Problem", f"{BUDGET:,} evaluations", f"{SMALL_BUDGET:,} evaluations"], rows)
        + "\n\n"
        + targets(goals)
    )
