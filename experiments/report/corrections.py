"""This project's own bounds and rates, against the `rates` experiment and the search for a counterexample."""

from collections.abc import Iterator

import pandas as pd

from experiments import rules
from experiments.bounds.printed import FEASIBILITY, OPTIMALITY
from experiments.bounds.proved import PROVED, REPAIRED
from experiments.locations import RESULTS
from experiments.report.tables import Experiment
from experiments.report.theorems import WORDS, bound_claim, comparisons, number

WORST_CASES = ("corner", "nonsmooth")


def searched() -> pd.DataFrame:
    return pd.read_csv(RESULTS / "search/runs.csv").set_index(["label", "policy"])


def is_broken(found: pd.Series) -> bool:
    return bool(found["low"] > 1)


def bound_rows(rates: Experiment) -> Iterator[list[str]]:
    """One counterexample from the search overrules the runs."""
    search = searched()
    for bound in PROVED:
        claim, found = bound_claim(rates, bound), search.loc[bound.label, bound.policy]
        runs = comparisons(rates, bound)
        verdict = rules.CONTRADICTED if is_broken(found) else claim.verdict
        side = f"{bound.label} {'lower, on the ' * bound.lower}{WORDS[bound.measure]}"
        share = f"{number((runs['value'] / runs['bound']).max())} in {len(runs)}" if len(runs) else "no run"
        yield [side, f"`{bound.policy}`", share, f"{found['value']:.4g} in {found['problems']:,}", f"**{verdict}**"]


def broken_by_search() -> str:
    proved = {bound.label for bound in PROVED}
    labels = [label for (label, _), found in searched().iterrows() if label not in proved and is_broken(found)]
    return ", ".join(labels) or "none"


def worst_case_runs(rates: Experiment) -> Iterator[tuple[str, pd.DataFrame, tuple[float, float]]]:
    """Each schedule with its runs, and the slopes that its bounds give for the two gaps."""
    runs = rates.runs[rates.runs["problem"].isin(WORST_CASES)]
    repaired, given, quiet = runs["policy"] == REPAIRED, runs["policy.eta_exponent"] == 0.25, runs["sigma_F"] == 0
    yield "`strongly_monotone`, η = K^−1/4", runs[runs["policy"] == "strongly_monotone"], (-1 / 4, -1 / 4)
    yield "`repaired`, η = K^−1/4", runs[repaired & given], (-1 / 2, -1 / 4)
    yield "`repaired`, η = K^−1/3", runs[repaired & ~given & ~quiet], (-1 / 3, -1 / 3)
    yield "`repaired`, η = K^−2/3", runs[repaired & quiet], (-2 / 3, -2 / 3)


def rate_rows(rates: Experiment) -> Iterator[list[str]]:
    for name, runs, claimed in worst_case_runs(rates):
        for problem, part in runs.groupby("variant"):
            fits = [rules.slope(part["iterations"], part[measure]) for measure in (OPTIMALITY, FEASIBILITY)]
            verdict = rules.bound((fit, slope + rules.SLOPE_MARGIN) for fit, slope in zip(fits, claimed, strict=True))
            cells = (text for fit, slope in zip(fits, claimed, strict=True) for text in (str(fit), f"{slope:.2f}"))
            yield [name, str(problem).replace(" (η = K^−1/4)", ""), *cells, f"**{verdict}**"]
