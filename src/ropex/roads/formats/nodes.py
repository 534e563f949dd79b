"""The tables of nodes and of zones: where the nodes are, which are centroids, and which zone each is in."""

import contextlib
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError, some_of
from ropex.files.table import EmptyTable, Table
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.formats.sheet import Sheet, header_of

_NODE, _ZONE, _MARK = "node nodeid n", "zoneid zone taz", "iscentroid centroid"
_X, _Y = "x xcoord lon longitude", "y ycoord lat latitude"
_HARMLESS = (r".*name|notes?|geom.*|wkt|osm.*|ogcfid|fid|id|z|zcoord|(ctrl|control|activity)type|parentnodeid|modes",
             r"linktypes|intersectionid|poiid|isboundary|districtid|production|attraction")  # fmt: skip
_OWN_CENTROID, _OWN_NODES = "centroidid centroidnode centroidnodeid", "activitynodes nodes nodeids nodeid node"


@dataclass
class Nodes:
    places: dict[str, Any] | None = None  # node, x and y
    centroids: set[int] = field(default_factory=set)
    members: dict[int, list[int]] = field(default_factory=dict)  # of each zone
    # Whether the first rows are zones that have their nodes' ids, and the rest are in none, as in GMNS-Plus.
    zones_come_first: bool = False

    def zones(self) -> list[int]:
        """Those that these tables name, or else the centroids."""
        return sorted(set(self.members) - {0} or self.centroids)


def has_zones(path: Path, reading: Reading) -> bool:
    """Whether a node table can tell more than where to draw the nodes."""
    with contextlib.suppress(EmptyTable):
        return header_of(Table(path, reading.decimal), [f"{_ZONE} {_MARK} nodetype"]) is not None
    return False


def read_node_table(path: Path, reading: Reading) -> Nodes:
    sheet = Sheet.read(path, reading, [f"{_NODE} id"])
    names, nodes = _NODE if sheet.has(_NODE) else "id", Nodes()
    for column in (names, _ZONE):
        reading.names.offer(sheet.texts(column))
    reading.names.keep_apart(sheet.texts(names))
    rows = sheet.rows({"node": sheet.ids(names), "zone": sheet.ids(_ZONE)})
    numbers = rows.whole("node")
    marked = sheet.flags(_MARK, blank=False)
    marked[[row for row, text in enumerate(sheet.texts("nodetype type")) if "centroid" in text.lower()]] = True
    nodes.centroids, members, zoned = set(numbers[marked].tolist()), defaultdict(list), ~np.isnan(rows["zone"])
    for node, zone in zip(numbers[zoned].tolist(), rows.chosen(zoned).whole("zone", "zone").tolist(), strict=True):
        members[zone].append(node)
    nodes.members, own = dict(members), rows["zone"] > 0
    if own.any() and not own.all() and not marked.any() and np.array_equal(numbers[own], rows["zone"][own]):
        nodes.zones_come_first = bool(own[: own.sum()].all() or numbers[own].max() < numbers[~own].min())
    try:
        x, y = sheet.numbers(_X), sheet.numbers(_Y)
        if (known := np.isfinite(x + y)).any():
            nodes.places = {"node": numbers[known], "x": x[known], "y": y[known]}
    except InputError as error:  # Only the map needs them.
        reading.warnings.append(f"No map is drawn. {error}")
    sheet.finish(_HARMLESS, weighty=r".*(delay|penalty)")
    return nodes


def add_zone_table(path: Path, nodes: Nodes, reading: Reading) -> None:
    """GMNS's zone.csv may list each zone's nodes, or its centroid. Zones of the node table come first."""
    has_own = bool(set(nodes.members) - {0})
    sheet = Sheet.if_any(path, reading, [f"{_ZONE} id", f"{_OWN_CENTROID} {_OWN_NODES}"])
    names = _OWN_CENTROID if sheet and sheet.has(_OWN_CENTROID) else _OWN_NODES
    if not sheet or not any(sheet.texts(names)):
        if not has_own and not nodes.centroids:
            reading.warnings.append(f"{path.name} names no zone's nodes, so the demand's numbers are taken as nodes.")
        return
    column = _ZONE if sheet.has(_ZONE) else "id"
    reading.names.offer(sheet.texts(column))
    zones, members = (
        sheet.rows({"zone": sheet.ids(column)}).whole("zone", "zone").tolist(),
        defaultdict[int, list[int]](list),
    )
    for line, zone, text in zip(sheet.lines.tolist(), zones, sheet.texts(names), strict=True):
        cells = [text] if text in reading.names.numbers else filter(None, re.split(r"[\s,;|\[\]]+", text))
        own = {"node": np.array([sheet.one_id(line, cell, sheet.heading(names)) for cell in cells])}
        members[zone] += Rows(path, [line] * len(own["node"]), own).whole("node").tolist()
    if not has_own:
        nodes.members = {zone: own for zone, own in members.items() if own}
        nodes.centroids |= {node for own in members.values() for node in own} if names == _OWN_CENTROID else set()
        reading.notes.append(f"zones' nodes from {sheet.heading(names)} in {path.name}")
    elif other := [zone for zone, own in members.items() if not set(own) <= set(nodes.members.get(zone, ()))]:
        named = some_of(reading.labels(other))
        reading.object_to(path.name, f"{path.name} and the node table disagree on the zones {named}")
