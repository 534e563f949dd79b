"""Counts and reference flows, from a file of their own. They serve to judge a result, and never to find it."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.files.text import at
from ropex.roads.formats import tntp
from ropex.roads.formats.link_table import HEADINGS, REFERENCES
from ropex.roads.formats.reading import LINK_LIMIT, Reading, Rows, plain
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.references import Reference

_VALUES = "volume flow"


def read_reference(kind: str, path: Path, links: dict[str, Any], reading: Reading) -> Reference | None:
    """A row stands for the links with its nodes, or with its id. Rows for the same links are added up."""
    is_table = path.suffix.lower() in (".csv", ".tsv")
    rows = _from_table(kind, path, reading) if is_table else _from_text(tntp.File(path, Reading()))
    reading.used.add(path)
    names = [name for name in rows.columns if name != "value"]
    if "link_id" in names and "link_id" not in links:
        raise InputError(str(path), "needs the columns from and to, since the links have no ids")
    columns = [links[name].astype(str if name == "link_id" else float).tolist() for name in names]
    places, totals = defaultdict(list), defaultdict[tuple[Any, ...], float](float)
    for link, key in enumerate(zip(*columns, strict=True)):
        places[key].append(link)
    keys, given = list(zip(*(rows[name].tolist() for name in names), strict=True)), Reference.given(kind, rows["value"])
    if (lost := given & np.array([key not in places for key in keys], dtype=bool)).any():
        reading.warnings.append(f"{rows.mention(lost)}: the network has no such link, so it is left out of the fit.")
    for row in np.flatnonzero(given & ~lost):
        totals[keys[row]] += rows["value"][row]
    marked = np.array([link for key in totals for link in places[key]], dtype=np.int64)
    groups = np.repeat(np.arange(len(totals)), [len(places[key]) for key in totals])
    return Reference(kind, path.name, marked, groups, np.array(list(totals.values()))) if totals else None


def _from_table(kind: str, path: Path, reading: Reading) -> Rows:
    ends, values = [HEADINGS["from"], HEADINGS["to"]], f"{_VALUES} {REFERENCES[kind]}"
    if isinstance(sheet := Sheet.find(path, reading, [*ends, values], LINK_LIMIT), Sheet):
        keys = {"from": sheet.ids(ends[0], any_name=True), "to": sheet.ids(ends[1], any_name=True)}
    elif isinstance(sheet := Sheet.find(path, reading, ["linkid id", values], LINK_LIMIT), Sheet):
        keys = {"link_id": np.array(sheet.texts("linkid" if sheet.has("linkid") else "id"), dtype=object)}
    else:
        raise InputError(str(path), "needs a header row with the columns from and to, or link_id, and volume")
    rows = sheet.rows(keys | {"value": sheet.numbers(REFERENCES[kind] if sheet.has(REFERENCES[kind]) else _VALUES)})
    sheet.finish([".*"])
    return rows


def _from_text(file: tntp.File) -> Rows:
    """From, to and volume, as in a TNTP file of flows, or as TAP-B's `(1,2) 300`."""
    rows = [(line, re.sub(r"[(,):;]", " ", text).split()) for line, text in file.body]
    while rows and not any(field[0].isdigit() for field in rows[0][1]):
        line, words = rows.pop(0)
        named = [plain(word) for word in words if word.lower() != "node"]
        if set(named[3:]) & set(_VALUES.split()):
            raise InputError(at(file.path, line), "must have the volume third, after the two nodes")
    for line, fields in rows:
        if len(fields) < 3:
            raise InputError(at(file.path, line), "is cut off: it needs two nodes and a volume")
    table = np.reshape(
        [[file.number(line, text, "a node or volume") for text in row[:3]] for line, row in rows], (-1, 3)
    )
    return Rows(
        file.path, np.array([line for line, _ in rows]), dict(zip(("from", "to", "value"), table.T, strict=True))
    )
