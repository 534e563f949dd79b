"""The measures of a solve, at log-spaced checkpoints."""

from typing import Any

import numpy as np

from ropex.runtime.arrays import Array

Entry = tuple[int, float, dict[str, Array]]


def checkpoint_iterations(iterations: int, count: int) -> list[int]:
    """About `count` iterations from 2 to `iterations`, evenly spaced in the logarithm."""
    spaced = np.geomspace(min(2, iterations), iterations, count)[:-1]
    return sorted({*np.rint(spaced).astype(np.int64).tolist(), iterations})


class Trace:
    """For each checkpoint its iteration, its time, and each measure's value for each replication.

    A row for the start comes before them. A checkpoint file does not hold it, since it can be measured again.
    """

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.start: dict[str, Array] | None = None

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def _rows(self) -> list[Entry]:
        if self.start is None or not self.entries or self.entries[0][0] == 1:
            return self.entries
        zeros = 0 * self.entries[0][2]["oracle_calls_inner"]
        start = {"oracle_calls_inner": zeros, "oracle_calls_outer": zeros}
        return [(1, 0.0, start | {name: zeros + value for name, value in self.start.items()}), *self.entries]

    @property
    def iterations(self) -> list[int]:
        return [entry[0] for entry in self._rows]

    @property
    def seconds(self) -> list[float]:
        return [entry[1] for entry in self._rows]

    def values(self) -> dict[str, Array]:
        """For each measure that exists somewhere, a matrix of checkpoints by replications."""
        return {name: table for name, table in _tables(self._rows).items() if not np.isnan(table).all()}

    def columns(self, replications: int) -> dict[str, Any]:
        """One row for each replication and checkpoint."""
        shape = (len(self._rows), replications)
        return {
            "replication": np.repeat(np.arange(replications), shape[0]),
            "iteration": np.tile(self.iterations, replications),
            **{name: np.broadcast_to(table, shape).T.ravel() for name, table in self.values().items()},
        }

    def snapshot(self) -> dict[str, Any]:
        iterations, seconds = ([entry[part] for entry in self.entries] for part in (0, 1))
        return {"iterations": iterations, "seconds": seconds, "tables": _tables(self.entries)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        tables = snapshot["tables"]
        rows = [{name: table[i] for name, table in tables.items()} for i in range(len(snapshot["seconds"]))]
        self.entries = list(zip(snapshot["iterations"], snapshot["seconds"], rows, strict=True))


def _tables(entries: list[Entry]) -> dict[str, Array]:
    """A measure may begin midway, as when a newer release resumes a run."""
    rows = [entry[2] for entry in entries]
    names = dict.fromkeys(name for row in [*rows[1:], *rows[:1]] for name in row)
    return {name: np.array([row.get(name, np.nan * row["oracle_calls_inner"]) for row in rows]) for name in names}
