"""GMNS's movement.csv: the turns that it bans or penalises."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ropex.roads.formats.classes import Described, Uses
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.turns import Turn

_ENDS = "iblinkid", "oblinkid"


def read_movements(
    path: Path, links: dict[str, Any], classes: Mapping[str, Described], uses: Uses, reading: Reading
) -> list[Turn]:
    """Where the table lists a turn without a penalty, it says which turns there are at that node."""
    if "link_id" not in links or (sheet := Sheet.if_any(path, reading, _ENDS)) is None:
        return []  # It then counts as unread.
    rows = sheet.rows({"penalty": sheet.numbers("penalty"), "uses": np.array(sheet.texts("alloweduses"), dtype=object)})
    rows.refuse(rows["penalty"] < 0, "penalty must be >= 0, got {}", rows["penalty"])
    listed = _listed(sheet, rows, links)
    sheet.finish([r"(?!capacity).*"])
    heads, tails = links["to"].tolist(), links["from"].tolist()
    entering, leaving = defaultdict(list), defaultdict(list)
    for link, (tail, head) in enumerate(zip(tails, heads, strict=True)):
        if links["link_id"][link] != "":  # The connectors that ropex adds have no id.
            leaving[tail].append(link)
            entering[head].append(link)
    is_free = ~(rows["penalty"] > 0)
    nodes = sorted({heads[first] for (first, _), own in listed.items() if is_free[own].any()})
    unlisted = [
        pair for node in nodes for pair in itertools.product(entering[node], leaving[node]) if pair not in listed
    ]
    turns = []
    for layer, (name, entry) in enumerate(classes.items()):
        is_open = is_free & ~uses.unlisted(rows, name, entry)
        for pair, own in listed.items():
            if not is_open[own].any():
                rule = f"closes to {name or 'cars'}" if is_free[own[0]] else "penalises"
                turns.append(Turn(layer, *pair, path.name, f"line {rows.lines[own[0]]} {rule}"))
        turns += [Turn(layer, *pair, path.name, "it does not list among that node's turns") for pair in unlisted]
    return turns


def _listed(sheet: Sheet, rows: Rows, links: dict[str, Any]) -> dict[tuple[int, int], list[int]]:
    """The rows for each pair of links. A two-way link's id stands for both its directions."""
    places, listed = defaultdict(list), defaultdict(list)
    for link, name in enumerate(links["link_id"].astype(str).tolist()):
        places[name.removesuffix(".0")].append(link)
    ids = [[text.removesuffix(".0") for text in sheet.texts(end)] for end in _ENDS]
    is_lost = np.zeros(len(rows.lines), dtype=bool)
    for row, (first, second, node) in enumerate(zip(*ids, sheet.ids("nodeid"), strict=True)):
        pairs = [(a, b) for a in places[first] for b in places[second] if links["to"][a] == links["from"][b]]
        is_lost[row] = not pairs
        for pair in [pair for pair in pairs if links["to"][pair[0]] == node] or pairs:
            listed[pair].append(row)
    reason = f"names no two links that meet. ignore=[{rows.path.name}] goes on without the file"
    rows.refuse(is_lost & (rows["penalty"] > 0), reason)
    return listed
