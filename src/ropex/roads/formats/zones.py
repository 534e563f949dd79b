"""The way from the demand's zones to nodes."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ropex.errors import InputError, some_of
from ropex.roads.formats.names import FIRST
from ropex.roads.formats.nodes import Nodes
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.model.network import Indices
from ropex.runtime.arrays import Array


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
        listed = np.unique(np.concatenate([np.r_[rows["origin"], rows["destination"], rows.zones] for rows in demands]))
        self._listed = {int(zone) for zone in listed.tolist() if 0 <= zone < 2**53 and zone.is_integer()}
        self._says = {
            key for key in ("are_nodes", "are_zones") for rows in demands if np.any(rows.columns.get(key, False))
        }
        are_nodes = set(nodes.members) <= {0} or "are_nodes" in self._says
        if are_nodes or not set(wanted) & set(nodes.members):
            if not are_nodes:
                reading.warnings.append(
                    "The demand's numbers are taken as nodes, since the node table has no such zones."
                )
            elif nodes.centroids and (plain := sorted(set(wanted) & self._linked - nodes.centroids)):
                reading.warnings.append(
                    f"Trips start or end at nodes that are no centroids: {some_of(reading.labels(plain))}."
                )
            return
        members = self._with_own_centroids(set(wanted))
        self._zones_at = Counter(node for zone in wanted for node in set(members.get(zone, ())))
        self._node_of = {zone: self._centre(zone, members[zone]) for zone in wanted if members.get(zone)}
        reading.notes.append("zones from the node table")
        if spread := len({centre for centre, _ in self.connectors}):
            reading.warnings.append(f"{spread:,} zones have several nodes and no centroid. A trip may use any of them.")
        if self._merged:
            pairs = ", ".join(" as ".join(reading.labels(pair)) for pair in list(self._merged.items())[:5])
            reading.warnings.append(f"The centroids of one zone are taken as one node: {pairs}.")

    def _with_own_centroids(self, wanted: set[int]) -> dict[int, list[int]]:
        """A zone that no node is in is the centroid with its number, if there is one."""
        members, strays = self._nodes.members, (wanted - set(self._nodes.members)) & self._nodes.centroids
        if strays:
            names = ", ".join(self._reading.labels(sorted(strays)[:10]))
            self._reading.warnings.append(f"No node has the zone_id {names}. The centroids of those numbers are used.")
        return {zone: [n for n in own if n not in strays] for zone, own in members.items()} | {n: [n] for n in strays}

    def _centre(self, zone: int, members: list[int]) -> int:
        members = sorted(node for node in set(members) if node in self._linked) or members[:1]
        if centroids := [node for node in members if node in self._nodes.centroids]:
            if self._zones_at[centroids[0]] > 1:
                raise InputError("nodes", f"the centroid {self._reading.labels(centroids)[0]} is in more than one zone")
            self._merged |= dict.fromkeys(centroids[1:], centroids[0])
            return centroids[0]
        if len(members) == 1 and self._zones_at[members[0]] == 1:
            return members[0]
        centre = (self.connectors[-1][0] if self.connectors else int(self._known[-1])) + 1
        if self._known[-1] >= FIRST:
            centre = self._reading.names.new(f"zone_{self._reading.labels([zone])[0]}")
        self.connectors += [(centre, node) for node in members]
        return centre

    @property
    def renamed(self) -> dict[int, int]:
        """The zone of each node that stands for one with another number."""
        return {node: zone for zone, node in (self._node_of or {}).items() if node != zone}

    @property
    def areas(self) -> frozenset[int]:
        """The centroids that stand for several nodes."""
        return frozenset({*(centre for centre, _ in self.connectors), *self._merged.values()})

    def first_nodes(self, links: dict[str, Any]) -> frozenset[int]:
        """The nodes up to the last zone, if those are the zones. One without trips must not adjoin another of them."""
        if self._node_of is not None:
            return frozenset(self._nodes.zones() if self._nodes.zones_come_first else ())
        first = self._known[self._known <= max(self._listed, default=-1)]
        unlisted = np.setdiff1d(first, list(self._listed))
        within = np.isin(links["from"], first) & np.isin(links["to"], first)
        adjoins = np.isin(np.r_[links["from"][within], links["to"][within]], unlisted).any()
        are_zones = 2 * len(unlisted) < len(first) < len(self._known) and self._known[-1] < FIRST and not adjoins
        return frozenset(first.tolist() if are_zones else ())

    def passage(self, links: dict[str, Any]) -> tuple[frozenset[int], bool]:
        """The zones that are taken as centroids, and else whether the files leave it unclear if routes may pass."""
        zoned = {node for zone, own in self._nodes.members.items() if zone for node in own}
        if self._nodes.centroids or self.connectors or "are_nodes" in self._says or self._linked <= zoned:
            return frozenset(), False
        first, are_zones = self.first_nodes(links), "are_zones" in self._says or self._node_of is not None
        if first and are_zones:
            return first, False
        # Other tables may well have trips between ordinary nodes.
        timed = np.concatenate([links[end][links["free_flow_time"] > 0] for end in ("from", "to")])
        return frozenset(), are_zones or bool(first) or bool(self._listed & self._linked - set(timed.tolist()))

    def without_trips(
        self, served: Iterable[int], count: float | None, first_thru_node: int
    ) -> dict[int, tuple[int, ...]]:
        """The zones whose nodes are not among `served`, each with its nodes. `count` is what a header states."""
        nodes, renamed = self._nodes, self.renamed
        if self._node_of is None:
            zones = self._listed | nodes.centroids
            if count is None:
                zones |= {node for node in self._linked if node < first_thru_node}
            elif max(self._listed, default=0) <= count <= len(self._linked):
                zones |= set(range(1, int(count) + 1))
            members = {zone: [zone] for zone in zones}
        else:
            members = {zone: list[int]() for zone in self._listed} | {z: own for z, own in nodes.members.items() if z}
        linked = {zone: set(own) & self._linked for zone, own in members.items()}
        idle = set(members) - {renamed.get(node, node) for node in served}
        return {zone: tuple(sorted(linked[zone] & nodes.centroids or linked[zone])) for zone in sorted(idle)}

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
                for row in np.flatnonzero(lost)[:1]:
                    reason = what.format(*self._reading.labels([given[row]]))
                    raise InputError(rows.place(row), f"{reason}. unreachable=drop leaves such trips out")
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
            pair = "the pair " + " -> ".join(self._reading.labels([ends[0][row], ends[1][row]]))
            self._reading.warnings.append(
                f"{rows.path.name}, line {rows.lines[row]}: {pair} comes again. Repeated pairs are added up."
            )
        return origins[new], destinations[new], np.add.reduceat(trips[order], np.flatnonzero(new))

    def _nodes_of(self, zones: Indices) -> Indices:
        if self._node_of is None:
            return zones
        distinct, places = np.unique(zones, return_inverse=True)
        return np.array([self._node_of.get(zone, -1) for zone in distinct.tolist()], dtype=np.int64)[places]
