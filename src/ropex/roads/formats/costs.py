"""Outer costs of links or routes, from a CSV file."""

import re
from pathlib import Path

from ropex.errors import InputError
from ropex.files.text import at
from ropex.roads.formats.link_table import HEADINGS
from ropex.roads.formats.reading import LINK_LIMIT, Reading
from ropex.roads.formats.sheet import Sheet


def read_costs(path: Path, reading: Reading, of_routes: bool) -> list[tuple[str, tuple[int, ...], float]]:
    """For each row where it stands, its nodes, and its cost. The columns are route and cost, or from, to and cost."""
    names = ["route nodes path"] if of_routes else [HEADINGS["from"], HEADINGS["to"]]
    sheet = Sheet.read(path, reading, [*names, "cost"], LINK_LIMIT)
    texts, costs = map(" ".join, zip(*map(sheet.texts, names), strict=True)), sheet.numbers("cost").tolist()
    sheet.finish([r".*name|notes?|(link)?id"])
    entries = []
    for line, text, cost in zip(sheet.lines.tolist(), texts, costs, strict=True):
        if not re.fullmatch(r"\d+([ >-]+\d+)+", text):
            raise InputError(
                at(path, line), f"needs the numbers of two or more nodes, as in '1 3 4', got {text[:40]!r}"
            )
        entries.append((at(path, line), tuple(map(int, re.findall(r"\d+", text))), cost))
    return entries
