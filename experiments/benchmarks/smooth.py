"""The adaptive method on the smooth gallery without noise, with one set of defaults."""

import itertools
from statistics import median

import ropex
from experiments.benchmarks.fixed_methods import BUDGET, best_fixed
from experiments.benchmarks.measuring import error, figures
from experiments.markdown import table

FAMILIES = (
    *("least_norm", "least_l1", "optimal_face", "matrix_game", "monotone_game", "skew"),
    *("shared_equations", "shared_complementarity"),
)
SIZES, SEEDS = (20, 60, 200), range(3)
FACTORS = ((1, 1), (1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3))
Outcome = tuple[float, float, bool]  # the error, the evaluations, and whether it claims to have converged


def _solve(problem: ropex.Problem, factors: tuple[float, float], polish: bool) -> Outcome:
    scaled = ropex.Problem(factors[0] * problem.inner, factors[1] * problem.outer, problem.domain)
    solution = ropex.solve(scaled, ropex.Adaptive(polish=polish), max_evaluations=BUDGET, gaps="none", checkpoints=1)
    return (
        error(solution.x, problem.reference.solution),
        solution.metrics["oracle_calls_inner"],
        solution.status == "converged",
    )


def section() -> str:
    rows = []
    every: list[Outcome] = []
    unpolished: list[Outcome] = []
    gains: list[float] = []
    for family in FAMILIES:
        runs, without, ratios = [], [], []
        for size, seed in itertools.product(SIZES, SEEDS):
            problem = getattr(ropex.gallery, family)(size, seed)
            runs += [_solve(problem, factors, polish=True) for factors in FACTORS]
            without.append(_solve(problem, (1, 1), polish=False))
            if size <= (20 if family == "optimal_face" else 60):
                spent = ropex.solve(
                    problem, "adaptive", tolerance=0, max_evaluations=BUDGET, gaps="none", checkpoints=1
                )
                ours = max(error(spent.x, problem.reference.solution), 1e-16)
                ratios.append(best_fixed(problem, baselines=True, max_evaluations=BUDGET) / ours)
        errors, calls, _ = zip(*runs, strict=True)
        reached = f"{sum(e <= 1e-5 for e, _, _ in without)} of {len(without)}"
        rows.append(
            (
                f"`{family}`",
                f"{max(errors):.0e}",
                f"{median(calls):,.0f}",
                f"{max(calls):,.0f}",
                f"{median(ratios):.0e}",
                reached,
            )
        )
        every, unpolished, gains = every + runs, unpolished + without, gains + ratios
    solved = sum(e <= 1e-5 for e, _, _ in every)
    claimed = [e for e, _, converged in every + unpolished if converged]
    found = {
        f"Runs with an error of at most 1e-5 within {BUDGET:,} evaluations": f"{solved} of {len(every)}",
        "The median gain": f"{median(gains):.0e}",
        "The worst error of a `converged` run, at a tolerance of 1e-6": f"{max(claimed):.1e}, in {len(claimed)} runs",
    }
    header = [
        "Problem",
        "Worst error",
        "Median evaluations",
        "Most evaluations",
        "Median gain",
        "1e-5 without the polish",
    ]
    return (
        f"Sizes {', '.join(map(str, SIZES))} with {len(SEEDS)} seeds, each as it is and with F or H multiplied by "
        "1000 or by 1/1000. The error is the relative distance to x*. The gain is the error of the best of the "
        f"paper's policies and the baselines, after {BUDGET:,} evaluations, over that of the adaptive method with "
        "that budget and no tolerance. It is taken on the sizes up to 60 (20 for `optimal_face`, whose projection is "
        "slow).\n\n" + table(header, rows) + "\n\n" + figures(found)
    )
