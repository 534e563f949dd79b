"""The node table, and the way from the demand's zones to nodes."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.errors import InputError
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.network import Indices

_NODE, _ZONE, _MARK = "node nodeid n", "zoneid zone taz", "iscentroid centroid"
_X, _Y = "x xcoord lon longitude", "y ycoord lat latitude"
_HARMLESS = (r".*name|notes?|geom.*|wkt|osm.*|ogcfid|fid|id|z|zcoord|(ctrl|control|activity)type|parentnodeid|modes",
             r"linktypes|intersectionid|poiid|isboundary|districtid|production|attraction")  # fmt: skip


@dataclass
class Nodes:
    places: dict[str, Any] | None = None  # node, x and y
    centroids: set[int] = field(default_factory=set)
    members: dict[int, list[int]] = field(default_factory=dict)  # of each zone


def read_node_table(path: Path, reading: Reading) -> Nodes:
    sheet = Sheet.read(path, reading, [f"{_NODE} id"])
    names, nodes = _NODE if sheet.has(_NODE) else "id", Nodes()
    rows = sheet.rows({"node": sheet.numbers(names), "zone": sheet.numbers(_ZONE)})
    numbers = rows.whole("node")
    marked = sheet.flags(_MARK, blank=False)
    marked[[row for row, text in enumerate(sheet.texts("nodetype type")) if "centroid" in text.lower()]] = True
    nodes.centroids, members, zoned = set(numbers[marked].tolist()), defaultdict(list), ~np.isnan(rows["zone"])
    for node, zone in zip(numbers[zoned].tolist(), rows.chosen(zoned).whole("zone", "zone").tolist(), strict=True):
        members[zone].append(node)
    nodes.members = dict(members)
    try:
        x, y = sheet.numbers(_X), sheet.numbers(_Y)
        if (known := np.isfinite(x + y)).any():
            nodes.places = {"node": numbers[known], "x": x[known], "y": y[known]}
    except InputError as error:  # Only the map needs them.
        reading.warnings.append(f"No map is drawn. {error}")
    sheet.finish(_HARMLESS)
    return nodes


class Zones:
    """A zone's trips use its centroid, or else its node. A zone of several plain nodes gets a centroid of its own."""

    def __init__(self, nodes: Nodes, links: dict[str, Any], demands: list[Rows], reading: Reading) -> None:
        self._nodes, self._reading, self._known = nodes, reading, np.union1d(links["from"], links["to"])
        self._node_of: dict[int, int] | None = None
        self.connectors: list[tuple[int, int]] = []
        self._linked, self._merged = set(self._known.tolist()), dict[int, int]()
        loading = [rows.chosen((rows["trips"] > 0) & (rows["origin"] != rows["destination"])) for rows in demands]
        wanted = sorted(
            {
                zone
                for rows in loading
                for end in ("origin", "destination")
                for zone in np.unique(rows.whole(end)).tolist()
            }
        )
        if set(nodes.members) <= {0} or any(np.any(rows.columns.get("are_nodes", False)) for rows in demands):
            return
        if not set(wanted) & set(nodes.members):
            reading.warnings.append("The demand's numbers are taken as nodes, since the node table has no such zones.")
            return
        members = self._with_own_centroids(set(wanted))
        self._node_of = {zone: self._centre(members[zone]) for zone in wanted if members.get(zone)}
        reading.notes.append("zones from the node table")
        if spread := len({centre for centre, _ in self.connectors}):
            reading.warnings.append(f"{spread:,} zones have several nodes and no centroid. A trip may use any of them.")
        if self._merged:
            pairs = ", ".join(f"{node} as {first}" for node, first in list(self._merged.items())[:5])
            reading.warnings.append(f"The centroids of one zone are taken as one node: {pairs}.")

    def _with_own_centroids(self, wanted: set[int]) -> dict[int, list[int]]:
        """A zone that no node is in is the centroid with its number, if there is one."""
        members, strays = self._nodes.members, (wanted - set(self._nodes.members)) & self._nodes.centroids
        if strays:
            names = ", ".join(map(str, sorted(strays)[:10]))
            self._reading.warnings.append(f"No node has the zone_id {names}. The centroids of those numbers are used.")
        return {zone: [n for n in own if n not in strays] for zone, own in members.items()} | {n: [n] for n in strays}

    def _centre(self, members: list[int]) -> int:
        members = sorted(node for node in set(members) if node in self._linked) or members[:1]
        if centroids := [node for node in members if node in self._nodes.centroids]:
            self._merged |= dict.fromkeys(centroids[1:], centroids[0])
            return centroids[0]
        if len(members) == 1:
            return members[0]
        centre = (self.connectors[-1][0] if self.connectors else int(self._known[-1])) + 1
        self.connectors += [(centre, node) for node in members]
        return centre

    @property
    def renamed(self) -> dict[int, int]:
        """The zone of each node that stands for one with another number."""
        return {node: zone for zone, node in (self._node_of or {}).items() if node != zone}

    def connected(self, links: dict[str, Any]) -> dict[str, Any]:
        """The links, and then free ones to and from each new centroid."""
        for end in ("from", "to") if self._merged else ():
            links = links | {end: np.array([self._merged.get(node, node) for node in links[end].tolist()])}
        if not self.connectors:
            return links
        self._nodes.centroids |= {centre for centre, _ in self.connectors}
        pairs = np.array(self.connectors)
        added = {name: np.zeros(2 * len(pairs), column.dtype) for name, column in links.items()}
        added |= {"from": pairs.ravel(), "to": pairs[:, ::-1].ravel()}
        added |= {"link_id": np.full(2 * len(pairs), "", dtype=object)} if "link_id" in links else {}
        return {name: np.concatenate([column, added[name]]) for name, column in links.items()}

    def pairs(self, rows: Rows) -> tuple[Indices, Indices, Array]:
        """The pairs of nodes that load the network, sorted, with their trips."""
        ends, trips = [rows.whole("origin"), rows.whole("destination")], rows["trips"]
        rows.refuse(~(np.isfinite(trips) & (trips >= 0)), "trips must be finite and >= 0, got {}", trips)
        loading, nodes = (trips > 0) & (ends[0] != ends[1]), [self._nodes_of(end) for end in ends]
        known = np.r_[self._known, [centre for centre, _ in self.connectors]]
        for given, node in zip(ends, nodes, strict=True):
            lost = loading & ~np.isin(node, known)
            what = (
                "node {} is unknown: no link starts or ends there"
                if self._node_of is None
                else "zone {} has no node with links"
            )
            if self._reading.unreachable == "refuse":
                rows.refuse(lost, f"{what}. unreachable=drop leaves such trips out", given)
            elif lost.any():
                self._reading.warnings.append(
                    f"{rows.mention(lost)}: {trips[lost].sum():g} trips of places without links are left out."
                )
            loading &= ~lost
        order = np.flatnonzero(loading)[np.lexsort((trips[loading], nodes[1][loading], nodes[0][loading]))]
        origins, destinations = nodes[0][order], nodes[1][order]
        new = np.r_[True, (np.diff(origins) != 0) | (np.diff(destinations) != 0)][: len(order)]
        for again in np.flatnonzero(~new)[:1]:
            row = max(order[again - 1 : again + 1])
            pair = f"the pair {ends[0][row]} -> {ends[1][row]}"
            self._reading.warnings.append(
                f"{rows.path.name}, line {rows.lines[row]}: {pair} comes again. Repeated pairs are added up."
            )
        return origins[new], destinations[new], np.add.reduceat(trips[order], np.flatnonzero(new))

    def _nodes_of(self, zones: Indices) -> Indices:
        if self._node_of is None:
            return zones
        distinct, places = np.unique(zones, return_inverse=True)
        return np.array([self._node_of.get(zone, -1) for zone in distinct.tolist()], dtype=np.int64)[places]
