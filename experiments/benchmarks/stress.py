"""`ropex.solve` at its defaults on hard problems with planted answers."""

import os
from collections import Counter
from collections.abc import Sequence

from joblib import Parallel, delayed

from experiments.benchmarks.measuring import figures
from experiments.markdown import table
from experiments.stress.trials import BUDGET, HONEST, RIGHT, WITHIN, WRONG, Trial, trials

# The solvers were developed on seeds below 201,000.
FIRST_SEED, SEEDS = int(os.environ.get("FIRST_SEED", 300_000)), int(os.environ.get("SEEDS", 610))


def _row(name: str, group: Sequence[Trial]) -> list[str]:
    counts = Counter(one.result for one in group)
    return [name, *(f"{count:,}" for count in (len(group), counts[RIGHT], counts[HONEST], counts[WRONG]))]


def section() -> str:
    seeds = range(FIRST_SEED, FIRST_SEED + SEEDS)
    every = [one for group in Parallel(n_jobs=-1)(map(delayed(trials), seeds)) for one in group]
    for one in every:
        if one.result == WRONG or one.is_underestimated:
            print(one)
    by_family, by_form = (
        [
            _row(name, [one for one in every if one[field] == name])
            for name in dict.fromkeys(one[field] for one in every)
        ]
        for field in map(Trial._fields.index, ("family", "form"))
    )
    estimated, sampled = [one for one in every if one.estimate], [one for one in every if one.status == "estimated"]
    covered = sum(not one.is_underestimated for one in estimated) / len(estimated)
    worst = max(one.error / one.tolerance for one in every if one.status == "converged")
    found = {
        "The worst error of a `converged` run": f"{worst:.1f} times its tolerance",
        "Estimates that are at least a third of the error": f"{covered:.1%} of {len(estimated):,}",
        "`estimated` runs that are right": f"{sum(one.result == RIGHT for one in sampled)} of {len(sampled)}",
    }
    heads = ["Cases", "Right", "Honest failures", "Wrong"]
    return "\n\n".join(
        [
            f"`make stress` draws a problem from each of the seeds {seeds[0]:,} to {seeds[-1]:,}, and states it in "
            "every form that applies, with the variables permuted and in units that spread over up to six decades. "
            f"Each solve has {BUDGET:,} evaluations and a tolerance of 1e-6, or in float32 mostly 1e-4. A result is "
            f"right if it is `converged` or `estimated` within {WITHIN} times the tolerance, a true `no_solution`, or "
            "the refusal of an F that is not monotone. It is wrong if it is `converged` beyond that, or a false "
            "`no_solution`. Errors below 1e-9 may be those of the planted answer, and count against no estimate. "
            "`experiments/stress` has the families, and `make stress FIRST_SEED=N SEEDS=K` takes other seeds.",
            table(["Family", *heads], [*by_family, _row("All", every)]),
            table(["Form", *heads], by_form),
            figures(found),
        ]
    )
