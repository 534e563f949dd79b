"""Link, demand, node and cost tables from CSV files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.errors import InputError
from ropex.problems.files.table import Row, Table, looks_numeric
from ropex.problems.files.text import at
from ropex.problems.network import data

# Headings are compared in lower case, without punctuation and without a unit in brackets.
_HEADINGS = {
    "from": "from fromnode fromnodeid initnode init tail tailnode anode source start",
    "to": "to tonode tonodeid termnode term head headnode bnode target end",
    "capacity": "capacity cap",
    "length": "length distance",
    "free_flow_time": "freeflowtime fftt fft t0 freeflowtraveltime",
    "b": "b alpha bpralpha bprb",
    "power": "power beta bprbeta bprpower exponent",
    "toll": "toll",
    "origin": "origin o from orig fromzone ozoneid",
    "destination": "destination d to dest tozone dzoneid",
    "trips": "trips demand flow volume",
    "node": "node nodeid id",
    "x": "x xcoord lon longitude",
    "y": "y ycoord lat latitude",
    "route": "route nodes path",
    "cost": "cost",
}
_LINK_DEFAULTS = {"length": 0.0, "b": 0.15, "power": 4.0, "toll": 0.0}


def _plain(heading: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[^a-z0-9]", "", heading.lower())


def _find_header(table: Table, required: list[str], optional: list[str]) -> tuple[int, dict[str, int]] | None:
    """The index of the header row, and where each column is."""
    for index, (line, cells) in enumerate(table.rows[:30]):
        places = {
            name: [i for i, cell in enumerate(cells) if _plain(cell) in _HEADINGS[name].split()]
            for name in required + optional
        }
        if all(places[name] for name in required):
            for name in (name for name, found in places.items() if len(found) > 1):
                raise InputError(
                    at(table.path, line),
                    f"more than one column could be {name}: {[cells[i] for i in places[name]]}",
                )
            return index, {name: found[0] for name, found in places.items() if found}
    return None


def _cells(table: Table, required: list[str], optional: list[str]) -> tuple[list[int], dict[str, list[str]]]:
    header = _find_header(table, required, optional)
    if header is None:
        raise InputError(str(table.path), f"needs a header row with the columns {', '.join(required)}")
    index, places = header
    rows, width = table.rows[index + 1 :], len(table.rows[index].cells)
    for line, cells in rows:
        if len(cells) <= max(places.values()):
            missing = [name for name, place in places.items() if place >= len(cells)]
            raise InputError(at(table.path, line), f"is cut off: it has no {', '.join(missing)}")
        if len(cells) > width:
            raise InputError(
                at(table.path, line),
                f"has {len(cells)} cells under {width} headings. Is a comma in a number?",
            )
    return [line for line, _ in rows], {name: [cells[place] for _, cells in rows] for name, place in places.items()}


def _numbers(table: Table, lines: list[int], columns: dict[str, list[str]]) -> dict[str, Array]:
    table.settle_decimal(pair for cells in columns.values() for pair in zip(lines, cells, strict=True))
    return {
        name: np.array([table.number(line, cell, name) for line, cell in zip(lines, cells, strict=True)], dtype=float)
        for name, cells in columns.items()
    }


def read_links(path: Path, decimal: str | None, warnings: list[str]) -> dict[str, Any]:
    table = Table(path, decimal, most_rows=data.LINK_LIMIT)
    lines, cells = _cells(table, ["from", "to", "capacity", "free_flow_time"], list(_LINK_DEFAULTS))
    if assumed := [f"{name} = {_LINK_DEFAULTS[name]:g}" for name in ("b", "power") if name not in cells]:
        warnings.append(f"{path.name} has no column for the congestion term, so {' and '.join(assumed)} is assumed.")
    defaults = {name: np.full(len(lines), value) for name, value in _LINK_DEFAULTS.items()}
    return data.checked_links(path, lines, defaults | _numbers(table, lines, cells))


def read_trips(path: Path, decimal: str | None) -> tuple[Any, Array]:
    """A row for each pair, or a matrix with the origins down its side and the destinations along its top."""
    table, names = Table(path, decimal, most_rows=data.PAIR_LIMIT), ["origin", "destination", "trips"]
    top = next((i for i, row in enumerate(table.rows) if any(map(looks_numeric, row.cells))), 0)
    corner, *zones = table.rows[top].cells
    if _find_header(table, names, []) or looks_numeric(corner) or not zones or not all(map(str.isdigit, zones)):
        lines, cells = _cells(table, names, [])
    else:
        lines, cells = _unfold(path, zones, table.rows[top + 1 :])
    columns = _numbers(table, lines, cells)
    return lines, np.column_stack([columns[name] for name in names])


def _unfold(path: Path, zones: list[str], rows: list[Row]) -> tuple[list[int], dict[str, list[str]]]:
    entries: list[tuple[Any, ...]] = []
    for line, (origin, *trips) in rows:
        if len(trips) > len(zones) or len(trips) < len(zones) - (origin == zones[-1]):
            raise InputError(at(path, line), f"has {len(trips)} values for {len(zones)} destinations")
        entries += [(line, origin, zone, cell) for zone, cell in zip(zones, trips, strict=False) if cell]
    columns = {name: [entry[i] for entry in entries] for i, name in enumerate(("origin", "destination", "trips"), 1)}
    return [entry[0] for entry in entries], columns


def read_nodes(path: Path, decimal: str | None) -> dict[str, Any]:
    table = Table(path, decimal)
    lines, cells = _cells(table, ["node", "x", "y"], [])
    columns = _numbers(table, lines, cells)
    return columns | {"node": data.node_numbers(path, lines, columns["node"])}


def read_costs(path: Path, decimal: str | None, of_routes: bool) -> list[tuple[str, tuple[int, ...], float]]:
    """For each row where it stands, its nodes, and its cost. The columns are route and cost, or from, to and cost."""
    table = Table(path, decimal, most_rows=data.LINK_LIMIT)
    lines, cells = _cells(table, ["route", "cost"] if of_routes else ["from", "to", "cost"], [])
    costs = _numbers(table, lines, {"cost": cells["cost"]})["cost"]
    texts = cells["route"] if of_routes else [f"{a} {b}" for a, b in zip(cells["from"], cells["to"], strict=True)]
    entries = []
    for line, text, cost in zip(lines, texts, costs.tolist(), strict=True):
        if not re.fullmatch(r"\d+([ >-]+\d+)+", text):
            raise InputError(
                at(path, line), f"needs the numbers of two or more nodes, as in '1 3 4', got {text[:40]!r}"
            )
        entries.append((at(path, line), tuple(map(int, re.findall(r"\d+", text))), cost))
    return entries
