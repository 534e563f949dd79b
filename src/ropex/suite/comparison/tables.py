"""Runs and their comparison as tidy pandas tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ropex.errors import InputError
from ropex.suite.comparison.answer import Answer, named_keys
from ropex.suite.comparison.members import Member, read_members
from ropex.suite.config.settings import GROUPS, as_given
from ropex.suite.runs.curves import Curves
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.record import Record
from ropex.suite.sweeps.launch import differing


@dataclass(frozen=True, repr=False)
class Tables:
    """The first three have the columns `run` and `name` and the swept parameters, so they plot as they are."""

    parameters: pd.DataFrame  # a row for each run: its groups and its flat config
    results: pd.DataFrame  # a row for each run: its status, and its final measures as means across replications
    curves: pd.DataFrame  # a row for each run, replication and checkpoint
    swept: list[str]  # the parameters that differ between the runs
    settings: pd.DataFrame = field(default_factory=pd.DataFrame)  # seeds and replications pooled, with intervals
    best: pd.DataFrame = field(default_factory=pd.DataFrame)  # for each problem and measure, the best setting
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)  # fitted against iterations or evaluations
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)  # how much each parameter of a crossed sweep matters

    def __repr__(self) -> str:
        swept = f" over {', '.join(self.swept)}" if self.swept else ""
        return f"<Tables of {len(self.results)} runs{swept}: parameters, results, curves>"


def read_tables(paths: Sequence[Path]) -> Tables:
    members = read_members(paths)
    answer = Answer.of(members, named_keys(paths))
    table = pd.DataFrame([{"run": member.number, "name": member.name, **member.parameters} for member in members])
    described = [as_given(member.parameters, None) for member in members if member.record]
    texts = [{key: repr(value) for key, value in row.items()} for row in described]
    swept = differing(texts, [member.name for member in members], GROUPS)
    keys = table[["run", "name", *swept]]
    curves = [
        _curves(m.folder, m.record).assign(run=m.number) for m in members if m.has_finished and m.folder and m.record
    ]
    points = pd.concat(curves) if curves else pd.DataFrame({"run": [], "replication": [], "iteration": []}, dtype=int)
    results = pd.DataFrame(map(_result, members)).assign(setting=answer.runs_table()["setting"])
    pooled = map(
        pd.DataFrame, (answer.settings_table(), answer.best_table(), answer.rates_table(), answer.effects_table())
    )
    return Tables(table, keys.join(results), keys.merge(points, on="run"), swept, *pooled)


def _result(member: Member) -> dict[str, object]:
    if member.record is None or member.folder is None:
        return {"status": member.status}
    row: dict[str, object] = {"status": member.status, "message": member.message, **member.metrics}
    if member.has_finished:
        row |= {f"{gap}_kind": kind for gap, kind in member.kinds.items()}
        row |= {"solved_by": member.solved_by, "warnings": "\n".join(member.warnings)}
    return row | {
        "solve_seconds": member.record.solve_seconds,
        "mlflow_run_id": member.record.mlflow_run_id,
        "folder": str(member.folder.path),
    }


def _curves(folder: RunFolder, record: Record) -> pd.DataFrame:
    try:
        curves = Curves.read(folder.trace_file)  # pandas' own reader may be off in the last digit.
        count = next(iter(curves.values.values())).shape[1]
        columns = {"replication": np.arange(count).repeat(len(curves.iterations))}
        columns |= {
            "iteration": np.tile(curves.iterations, count),
            "seconds": np.tile(record.checkpoint_seconds, count),
        }
        return pd.DataFrame(columns | {name: table.T.ravel() for name, table in curves.values.items()})
    except (OSError, ValueError, LookupError):
        raise InputError(str(folder.trace_file), "is missing or damaged") from None
