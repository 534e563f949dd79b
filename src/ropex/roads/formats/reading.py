"""What the readers are told, and what they have to tell."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.files.text import at
from ropex.roads.formats.names import Names
from ropex.roads.model.network import Indices
from ropex.roads.model.references import Reference
from ropex.runtime.arrays import Array

# The largest public network has under 100,000 links and about 4 million pairs.
LINK_LIMIT, PAIR_LIMIT = 1_000_000, 30_000_000


def plain(name: str) -> str:
    """Headings are compared in lower case, without punctuation and without a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[^a-z0-9]", "", name.lower())


@dataclass
class Reading:
    """The options are those of `ropex.network`."""

    decimal: str | None = None
    n_a: float | None = None
    vdf: str | None = None
    capacity_per_lane: bool | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    blank_time: float | str | None = None
    unreachable: str = "refuse"
    period_hours: float | None = None
    ignore: frozenset[str] = frozenset()  # the plain names of files, columns and tags that count as absent
    # What would change the answer and is not obeyed: each reason, by the name that `ignore` takes for it.
    obstacles: dict[str, str] = field(default_factory=dict)
    # Guesses that stop the run only where they count: "units" beside other costs, and "distance" where it costs.
    doubts: dict[str, InputError] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how the links were read
    used: set[Path] = field(default_factory=set)
    names: Names = field(default_factory=Names)
    references: dict[str, Reference] = field(default_factory=dict)  # by their kind

    def ignores(self, name: str) -> bool:
        return plain(name) in self.ignore

    def object_to(self, name: str, reason: str) -> None:
        if not self.ignores(name):
            self.obstacles.setdefault(re.sub(r"[^\w.-]+", "_", re.sub(r"\(.*\)|\[.*\]", "", name).strip()), reason)

    def name_unread(self, path: Path, columns: Sequence[str], weighty: str) -> None:
        columns = [name for name in columns if not self.ignores(name)]
        for name in (name for name in columns if weighty and re.fullmatch(weighty, plain(name))):
            self.object_to(name, f"{path.name} has the column {name}, which ropex cannot model")
        if columns:
            self.warnings.append(f"{path.name}: these columns are not used: {', '.join(columns)}.")

    def raise_obstacles(self) -> None:
        """All at once, so that one more key settles them."""
        if self.obstacles:
            cure = f"ignore=[{','.join(self.obstacles)}] goes on without {'them' if len(self.obstacles) > 1 else 'it'}"
            raise InputError("ignore", f"{'. '.join(self.obstacles.values())}. That may change the flows. {cure}")

    def labels(self, numbers: Iterable[float]) -> list[str]:
        """Nodes or zones as the files name them."""
        names = self.names.by_number()
        return [names.get(int(number)) or str(int(number)) for number in numbers]


@dataclass
class Rows:
    """Columns, with the file and the line that each row is from. NaN stands for a blank cell."""

    path: Path
    lines: Any
    columns: dict[str, Any]
    zones: Any = ()  # of a demand: further zones that the file names, with trips or without

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def chosen(self, which: Any) -> "Rows":
        return type(self)(
            self.path, np.asarray(self.lines)[which], {name: c[which] for name, c in self.columns.items()}
        )

    def place(self, row: int) -> str:
        return at(self.path, self.lines[row])

    def refuse(self, bad: Any, reason: str, values: Any = None) -> None:
        """Raise at the first bad row. Its value takes the place of {} in the reason."""
        for row in np.flatnonzero(bad)[:1]:
            value = "" if values is None else values[row] if isinstance(values[row], str) else f"{values[row]:.17g}"
            raise InputError(self.place(row), reason.replace("{}", value))

    def mention(self, which: Any) -> str:
        """Names the rows in a warning."""
        rows = np.flatnonzero(which)
        return self.place(rows[0]).replace(str(self.path), self.path.name) + f" and {len(rows) - 1:,} more" * (
            len(rows) > 1
        )

    def whole(self, name: str, what: str = "node") -> Indices:
        values: Array = self[name]
        is_whole = (values >= 0) & (values < 2**53) & (values == np.floor(values))
        self.refuse(~is_whole, f"a {what} must be a whole number from 0 to 2^53, got {{}}", values)
        return values.astype(np.int64)


def within_limit(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(str(path), f"has {count:,} {what}, and the limit is {limit:,}")
