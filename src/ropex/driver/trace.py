"""The measures of a solve, at log-spaced checkpoints."""

from typing import Any

import numpy as np

from ropex.runtime.arrays import Array


def checkpoint_iterations(iterations: int, count: int) -> list[int]:
    """About `count` iterations from 2 to `iterations`, evenly spaced in the logarithm."""
    spaced = np.geomspace(min(2, iterations), iterations, count)[:-1]
    return sorted({*np.rint(spaced).astype(np.int64).tolist(), iterations})


class Trace:
    """For each checkpoint its iteration, its time, and each measure's value for each replication."""

    def __init__(self) -> None:
        self.entries: list[tuple[int, float, dict[str, Array]]] = []

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def iterations(self) -> list[int]:
        return [entry[0] for entry in self.entries]

    @property
    def seconds(self) -> list[float]:
        return [entry[1] for entry in self.entries]

    def values(self) -> dict[str, Array]:
        """For each measure that exists somewhere, a matrix of checkpoints by replications."""
        return {name: table for name, table in self._tables().items() if not np.isnan(table).all()}

    def columns(self, replications: int) -> dict[str, Any]:
        """One row for each replication and checkpoint."""
        shape = (len(self), replications)
        return {
            "replication": np.repeat(np.arange(replications), len(self)),
            "iteration": np.tile(self.iterations, replications),
            **{name: np.broadcast_to(table, shape).T.ravel() for name, table in self.values().items()},
        }

    def snapshot(self) -> dict[str, Any]:
        return {"iterations": self.iterations, "seconds": self.seconds, "tables": self._tables()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        tables = snapshot["tables"]
        rows = [{name: table[i] for name, table in tables.items()} for i in range(len(snapshot["seconds"]))]
        self.entries = list(zip(snapshot["iterations"], snapshot["seconds"], rows, strict=True))

    def _tables(self) -> dict[str, Array]:
        """A measure may begin midway, as when a newer release resumes a run."""
        rows = [entry[2] for entry in self.entries]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: np.array([row.get(name, np.nan * row["oracle_calls_inner"]) for row in rows]) for name in names}
