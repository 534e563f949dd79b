"""The tables of one experiment."""

import functools
from dataclasses import dataclass

import pandas as pd

from experiments.locations import RESULTS, TIMINGS


@dataclass(frozen=True)
class Experiment:
    runs: pd.DataFrame  # a row for each run: its settings, constants and final means
    final: pd.DataFrame  # a row for each run and replication
    curves: pd.DataFrame  # a row for each run and checkpoint: mean, least and greatest, and the seconds

    def samples(self, run: pd.Series) -> pd.DataFrame:
        return self.final[self.final["run"] == run["run"]]

    def curve(self, run: pd.Series) -> pd.DataFrame:
        return self.curves[self.curves["run"] == run["run"]]


def _variant(run: pd.Series) -> str:
    """The problem, with what sets the run apart from the defaults."""
    notes = {
        "no noise": run.get("problem.noise") == 0,
        "noise in H only": run.get("problem.inner_noise") == 0,
        "with pull": run.get("problem.pull", 0) > 0,
    }
    notes["η = K^−1/4"] = run["policy"] == "repaired" and run.get("policy.eta_exponent") == 0.25
    found = ", ".join(note for note, applies in notes.items() if applies)
    return f"{run['problem']} ({found})" if found else str(run["problem"])


@functools.cache
def load(name: str) -> Experiment:
    runs, final, curves = (pd.read_csv(RESULTS / name / f"{kind}.csv") for kind in ("runs", "final", "curves"))
    curves = curves.merge(pd.read_csv(TIMINGS / f"{name}.csv"), on=["run", "iteration"])
    variants = runs.apply(_variant, axis=1)
    schedules = runs["policy"].where(~variants.str.contains("η"), "repaired, η = K^−1/4")
    return Experiment(runs.assign(variant=variants, schedule=schedules), final, curves)
