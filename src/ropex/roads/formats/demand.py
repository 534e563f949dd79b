"""Trips from a CSV table: a row for each pair, or a matrix. Each reader of demand returns rows for each class."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ropex.errors import InputError
from ropex.files.table import Table, looks_numeric
from ropex.files.text import at
from ropex.roads.formats.reading import PAIR_LIMIT, Reading, Rows
from ropex.roads.formats.sheet import Sheet, plain

_NODES = "onodeid fromnode fromnodeid originnode", "dnodeid tonode tonodeid destinationnode"
_ORIGINS = f"origin o from orig fromzone ozoneid originzone otaz {_NODES[0]}"
_DESTINATIONS = f"destination d to dest tozone dzoneid destinationzone dtaz {_NODES[1]}"
_TRIPS, _CLASSES = "trips demand flow volume", "class userclass vehicleclass vehicle vehicletype agenttype mode use"
_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum)|all|σ", re.IGNORECASE)
_ZONE = re.compile(r"\d+(\.0*)?")
_NEEDS = "needs a header row with the columns origin, destination, trips"


def read_trip_table(path: Path, reading: Reading, classes: Collection[str]) -> dict[str, Rows]:
    """Without a column of classes, or a column for each of them, the one class has no name."""
    if not isinstance(sheet := Sheet.find(path, reading, [_ORIGINS, _DESTINATIONS], PAIR_LIMIT), Sheet):
        reading.used.add(path)
        return {"": _unfolded(sheet)}
    ends = {"origin": sheet.numbers(_ORIGINS), "destination": sheet.numbers(_DESTINATIONS)}
    ends["are_nodes"] = np.full(len(sheet.lines), sheet.has(_NODES[0]))
    if sheet.has(_TRIPS):
        rows, names = sheet.rows(ends | {"trips": sheet.numbers(_TRIPS)}), np.array(sheet.texts(_CLASSES), dtype=object)
        rows.refuse((names == "") & (names != "").any(), f"has no {sheet.heading(_CLASSES)}")
        found = {name: rows.chosen(names == name) for name in sorted(set(names))} or {"": rows}
    else:
        columns = {name: sheet.numbers(plain(name)) for name in classes if sheet.has(plain(name))}
        found = {
            name: sheet.rows(ends | {"trips": np.nan_to_num(trips, posinf=np.inf)}) for name, trips in columns.items()
        }
    if not found:
        raise InputError(str(path), _NEEDS)
    sheet.finish([r"\w*name|geom.*|id|odid"])
    return found


def _unfolded(table: Table) -> Rows:
    """A matrix with the origins down its side and the destinations along its top. Totals are left out."""
    top = next((i for i, row in enumerate(table.rows) if any(map(looks_numeric, row.cells))), 0)
    corner, *zones = table.rows[top].cells
    kept = [zone for zone in zones if not _TOTAL.fullmatch(zone)]
    if looks_numeric(corner) or not kept or not all(map(_ZONE.fullmatch, kept)):
        raise InputError(str(table.path), f"{_NEEDS}, or a matrix with the zones' numbers along its top")
    entries: list[tuple[int, str, str, str]] = []
    for line, (origin, *trips) in table.rows[top + 1 :]:
        if _TOTAL.fullmatch(origin):
            continue
        width = max(len(trips), table.widths.get(line, 0) - 1)
        if len(trips) > len(zones) or width < len(zones) - (origin == zones[-1]):
            raise InputError(at(table.path, line), f"has {len(trips)} values for {len(zones)} destinations")
        entries += [
            (line, origin, z, cell) for z, cell in zip(zones, trips, strict=False) if cell and _ZONE.fullmatch(z)
        ]
    table.settle_decimal((entry[0], entry[3]) for entry in entries)
    names = "origin", "destination", "trips"
    values = [
        [table.number(line, cell, name) for cell, name in zip(cells, names, strict=True)] for line, *cells in entries
    ]
    columns = dict(zip(names, np.reshape(values, (-1, 3)).T, strict=True))
    return Rows(table.path, np.array([entry[0] for entry in entries], dtype=np.int64), columns)
