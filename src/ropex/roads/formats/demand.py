"""Trips from a CSV table: a row for each pair, or a matrix. Each reader of demand returns rows for each class."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ropex.errors import InputError, some_of
from ropex.files.table import Table, looks_numeric
from ropex.files.text import at
from ropex.roads.formats.names import Names
from ropex.roads.formats.reading import PAIR_LIMIT, Reading, Rows, plain
from ropex.roads.formats.sheet import Sheet

# Headings of the two ends: the usual ones, and then all that can be made of a word for the end and one for the place.
_USUAL = (
    "origin o from orig fromzone ozoneid originzone otaz onodeid fromnode fromnodeid originnode",
    "destination d to dest tozone dzoneid destinationzone dtaz dnodeid tonode tonodeid destinationnode",
)
_FURTHER = tuple(
    " ".join(end + place + id for end in ends.split() for place in ("", "zone", "taz", "node") for id in ("", "id"))
    for ends in ("o orig origin from source start", "d dest destination to target end")
)
_TRIPS, _CLASSES = "trips demand flow volume", "class userclass vehicleclass vehicle vehicletype agenttype mode use"
_TOTALS = "total totaltrips numtrips count value"  # They stand for the trips where nothing else does.
_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum)|all|σ", re.IGNORECASE)
_PERIODS = re.compile(r"(time|demand)?period(id)?|timeofday|tod|hour|year|scenario")
_ZONE = re.compile(r"\d+(\.0*)?")
_NEEDS = "needs a header row with the columns origin, destination, trips"


def read_trip_table(path: Path, reading: Reading, classes: Collection[str]) -> dict[str, Rows]:
    """Without a column of classes, or a column for each of them, the one class has no name."""
    if not isinstance(sheet := Sheet.find(path, reading, _FURTHER, PAIR_LIMIT), Sheet):
        reading.used.add(path)
        return {"": _unfolded(sheet, reading.names)}
    origins, destinations = (usual if sheet.has(usual) else any_ for usual, any_ in zip(_USUAL, _FURTHER, strict=True))
    ends = {"origin": sheet.ids(origins, any_name=True), "destination": sheet.ids(destinations, any_name=True)}
    ends["are_nodes"] = np.full(len(sheet.lines), "node" in plain(sheet.heading(origins)))
    ends["are_zones"] = np.full(len(sheet.lines), bool(re.search("zone|taz", plain(sheet.heading(origins)))))
    columns = (
        {} if sheet.has(_TRIPS) else {name: sheet.numbers(plain(name)) for name in classes if sheet.has(plain(name))}
    )
    found = {name: sheet.rows(ends | {"trips": np.nan_to_num(trips, posinf=np.inf)}) for name, trips in columns.items()}
    if not found and sheet.has(trips := _TRIPS if sheet.has(_TRIPS) else _TOTALS):
        rows, names = sheet.rows(ends | {"trips": sheet.numbers(trips)}), np.array(sheet.texts(_CLASSES), dtype=object)
        rows.refuse((names == "") & (names != "").any(), f"has no {sheet.heading(_CLASSES)}")
        found = {name: rows.chosen(names == name) for name in sorted(set(names))} or {"": rows}
    if not found:
        raise InputError(str(path), _NEEDS)
    for heading in (heading for heading in sheet.headings if _PERIODS.fullmatch(plain(heading))):
        if len(periods := sorted(set(sheet.texts(plain(heading))))) > 1:
            reading.object_to(heading, f"{path.name} has trips of several periods, {some_of(periods)}, under {heading}")
    sheet.finish([r"\w*name|geom.*|id|odid"], weighty=r"pce|pcu|(expansion)?(factor|weight)|multiplier")
    return found


def _unfolded(table: Table, named: Names) -> Rows:
    """A matrix with the origins down its side and the destinations along its top. Totals are left out."""
    known = named.numbers
    top = next((i for i, row in enumerate(table.rows) if any(looks_numeric(c) or c in known for c in row.cells)), 0)
    corner, *zones = table.rows[top].cells
    kept = {zone for zone in zones if zone in known or not _TOTAL.fullmatch(zone)}
    if looks_numeric(corner) or corner in known or not kept or not all(map(_ZONE.fullmatch, kept - set(known))):
        raise InputError(str(table.path), f"{_NEEDS}, or a matrix with the zones' numbers along its top")
    entries: list[tuple[int, str, str, str]] = []
    for line, (origin, *trips) in table.rows[top + 1 :]:
        if _TOTAL.fullmatch(origin) and origin not in known:
            continue
        width = max(len(trips), table.widths.get(line, 0) - 1)
        if len(trips) > len(zones) or width < len(zones) - (origin == zones[-1]):
            raise InputError(at(table.path, line), f"has {len(trips)} values for {len(zones)} destinations")
        entries += [(line, origin, z, cell) for z, cell in zip(zones, trips, strict=False) if cell and z in kept]
    table.settle_decimal((entry[0], entry[3]) for entry in entries)
    names = "origin", "destination", "trips"
    values = [
        [
            known.get(origin) or table.number(line, origin, "origin"),
            float(known.get(zone, zone)),
            table.number(line, cell, "trips"),
        ]
        for line, origin, zone, cell in entries
    ]
    columns = dict(zip(names, np.reshape(values, (-1, 3)).T, strict=True))
    lines = np.array([entry[0] for entry in entries], dtype=np.int64)
    return Rows(table.path, lines, columns, [float(known.get(zone, zone)) for zone in kept])
