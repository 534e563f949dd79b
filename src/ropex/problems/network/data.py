"""A road network with its trips, as the readers give it, and the checks that they share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.errors import InputError
from ropex.problems.files.text import at

# The largest public network has under 100,000 links and about 4 million pairs.
LINK_LIMIT, PAIR_LIMIT = 1_000_000, 30_000_000
LINK_COLUMNS = ("from", "to", "capacity", "length", "free_flow_time", "b", "power", "toll")
Indices = np.ndarray[Any, np.dtype[np.int64]]


@dataclass
class Network:
    links: dict[str, Any]  # LINK_COLUMNS, in the order of the file
    origins: Indices  # of the pairs with trips, sorted
    destinations: Indices
    trips: Array
    first_thru_node: int = 0  # No route passes through a node below it.
    toll_factor: float = 0.0
    distance_factor: float = 0.0
    nodes: dict[str, Any] | None = None  # node, x and y
    warnings: list[str] = field(default_factory=list)


def within_limit(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(str(path), f"has {count:,} {what}, and the limit is {limit:,}")


def _refuse(path: Path, lines: Any, values: Any, bad: Any, reason: str) -> None:
    for row in np.flatnonzero(bad)[:1]:
        raise InputError(at(path, lines[row]), reason.format(f"{values[row]:.17g}"))


def node_numbers(path: Path, lines: Any, values: Array) -> Indices:
    whole = (values >= 0) & (values < 2**53) & (values == np.floor(values))
    _refuse(path, lines, values, ~whole, "a node must be a whole number from 0 to 2^53, got {}")
    return values.astype(np.int64)


def checked_links(path: Path, lines: Any, columns: dict[str, Array]) -> dict[str, Any]:
    if not len(lines):
        raise InputError(str(path), "holds no links")
    links: dict[str, Any] = {name: node_numbers(path, lines, columns[name]) for name in LINK_COLUMNS[:2]}
    for name in LINK_COLUMNS[2:]:
        values = links[name] = columns[name]
        _refuse(
            path,
            lines,
            values,
            ~(np.isfinite(values) & (values >= 0)),
            f"{name} must be finite and >= 0, got {{}}",
        )
    congested = links["free_flow_time"] * links["b"] > 0
    _refuse(
        path,
        lines,
        links["capacity"],
        congested & (links["capacity"] == 0),
        "capacity must be > 0 where b is",
    )
    return links


def checked_trips(
    path: Path, lines: Any, rows: Array, links: dict[str, Any], warnings: list[str]
) -> tuple[Indices, Indices, Array]:
    """The pairs that load the network, from rows of (origin, destination, trips)."""
    origins, destinations, trips = (
        node_numbers(path, lines, rows[:, 0]),
        node_numbers(path, lines, rows[:, 1]),
        rows[:, 2],
    )
    _refuse(path, lines, trips, ~(np.isfinite(trips) & (trips >= 0)), "trips must be finite and >= 0, got {}")
    loading = (trips > 0) & (origins != destinations)
    known = np.union1d(links["from"], links["to"])
    for ends in (origins, destinations):
        _refuse(
            path,
            lines,
            ends,
            loading & ~np.isin(ends, known),
            "node {} is unknown: no link starts or ends there",
        )
    if not loading.any():
        raise InputError(str(path), "holds no trips between different nodes")
    order = np.flatnonzero(loading)[np.lexsort((trips[loading], destinations[loading], origins[loading]))]
    origins, destinations, trips = origins[order], destinations[order], trips[order]
    new = np.r_[True, (np.diff(origins) != 0) | (np.diff(destinations) != 0)]
    for again in np.flatnonzero(~new)[:1]:
        place = f"{path.name}, line {max(lines[order[again]], lines[order[again - 1]])}"
        warnings.append(
            f"{place}: the pair {origins[again]} -> {destinations[again]} comes again. Repeated pairs are added up."
        )
    return origins[new], destinations[new], np.add.reduceat(trips, np.flatnonzero(new))
