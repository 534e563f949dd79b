"""A trace, summarised across replications."""

import csv
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Curves:
    """For each measure, a matrix of checkpoints by replications."""

    iterations: NDArray[np.int64]
    values: dict[str, Array]

    @classmethod
    def from_columns(cls, columns: Mapping[str, Array]) -> "Curves":
        count = int(columns["replication"][-1]) + 1
        tables = {name: np.reshape(column, (count, -1)).T for name, column in columns.items() if name != "replication"}
        return cls(tables.pop("iteration")[:, 0].astype(np.int64), tables)

    @classmethod
    def read(cls, path: Path, measures: Collection[str] | None = None) -> "Curves":
        """All measures, or those of `measures` that the trace has."""
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
        names = [name for name in header if measures is None or name in ("replication", "iteration", *measures)]
        return cls.from_columns({name: np.array([float(cell or "nan") for cell in columns[name]]) for name in names})

    @np.errstate(all="ignore")  # A diverged run overflows.
    def mean(self, name: str) -> Array:
        return np.ascontiguousarray(self.values[name]).mean(axis=1)

    @np.errstate(all="ignore")
    def size(self, name: str) -> Array:
        """The mean of the absolute values, in which replications of both signs do not cancel."""
        return np.abs(np.ascontiguousarray(self.values[name])).mean(axis=1)

    @np.errstate(all="ignore")
    def spread(self, name: str) -> Array:
        """The standard deviation across replications."""
        table = np.ascontiguousarray(self.values[name])
        return (table - table[:, :1]).std(axis=1, ddof=min(1, table.shape[1] - 1))


def final_values(path: Path, measures: Collection[str]) -> dict[str, list[float]]:
    """Each replication's last row, for those of the measures that a trace has."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list({row["replication"]: row for row in csv.DictReader(file)}.values())
    return {name: [float(row[name] or "nan") for row in rows] for name in measures if name in rows[0]}


def headline(measures: Collection[str]) -> list[str]:
    """Those that say most about a run, for its figure and its row in a table."""
    for names in (
        ("relative_gap", "route_entropy", "outer_objective") * ("relative_gap" in measures),
        ("relative_error", "optimality_gap", "feasibility_gap", "distance", "inner_residual"),
    ):
        found: list[str] = [name for name in names if name in measures]
        if found:
            return found
    return [name for name in ("average_change",) if name in measures]


def gaps_of(measures: Collection[str]) -> list[str]:
    """Both gaps, or the two measures that stand for them."""
    return [name for name in headline(measures) if name != "relative_error"][:2]
