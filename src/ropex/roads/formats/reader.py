"""A folder's files, each read by its format, as one `Network`."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ropex.errors import InputError, number
from ropex.roads.formats import folder as files
from ropex.roads.formats import modes, settings, tntp
from ropex.roads.formats.classes import Described, Uses
from ropex.roads.formats.demand import read_trip_table
from ropex.roads.formats.link_table import LinkTable
from ropex.roads.formats.links import checked_links
from ropex.roads.formats.movements import read_movements
from ropex.roads.formats.nodes import Nodes, add_zone_table, has_zones, read_node_table
from ropex.roads.formats.omx import read_omx
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.formats.references import read_reference
from ropex.roads.formats.zones import Zones
from ropex.roads.model.network import Network
from ropex.roads.model.references import COUNTS, FLOWS
from ropex.roads.model.turns import Turn

_FACTORS = {"toll_factor": "TOLL FACTOR", "distance_factor": "DISTANCE FACTOR"}
_FIRST, _ZONES, _MULTIPLIER = "FIRST THRU NODE", "NUMBER OF ZONES", "DEMAND MULTIPLIER"


class Found(NamedTuple):
    network: Network
    stated: dict[str, Any]  # those of the factors and first_thru_node that the files give for all classes
    likely_centroids: frozenset[int] = frozenset()  # zones that only their place among the nodes marks as such
    has_unclear_zones: bool = False  # whether routes may or may not be meant to pass through them
    turns: Sequence[Turn] = ()
    is_tntp: bool = False
    has_modes: bool = False  # whether its classes are those of mode_type.csv, of which the user said nothing


def read_network(
    folder: Path,
    named: Mapping[str, str | None],
    classes: Mapping[str, Described],
    given: Collection[str],
    reading: Reading,
) -> Found:
    """`named` may give the files of the links, trips, nodes and references. The keys in `given` overrule the files."""
    if not folder.is_dir():
        raise InputError("path", f"must be a folder with the network's files, and {folder} is none")
    return _Reader(folder, named, reading).read(classes, [key for key in _FACTORS if key not in given])


class _Reader:
    def __init__(self, folder: Path, named: Mapping[str, str | None], reading: Reading) -> None:
        self._folder, self._named, self._reading = folder, named, reading
        self._tables = files.tables_by_name(folder, reading)
        self._headers: dict[Path, tntp.File] = {}

    def read(self, classes: Mapping[str, Described], factors: list[str]) -> Found:
        reading, path = self._reading, self._find("links", self._named["links"])
        assert path is not None
        settings.read_config(self._tables, reading)
        net = self._as_tntp(path)
        table = tntp.read_links(net) if net else LinkTable(path, reading)
        self._nodes = nodes = self._read_nodes()
        own_settings = settings.read_settings(self._tables, reading)
        described = self._with_modes(classes, factors, table.length_unit if isinstance(table, LinkTable) else None)
        classes, has_modes = described, not classes and len(described) > 1
        demands = {
            name: self._multiplied(own, net) for name, own in self._demands(self._named["trips"], classes).items()
        }
        if isinstance(table, LinkTable):
            rows = table.links(list(demands), own_settings.hours)
        else:
            rows, table.columns["capacity"] = table, table["capacity"] * own_settings.hours
        entries = {
            name: self._with_factors(name, classes.get(name, Described()), own.path, factors)
            for name, own in demands.items()
        }
        uses = Uses(self._tables, reading)
        links = checked_links(rows, reading, {name: uses.barred(rows, name, entry) for name, entry in entries.items()})
        of_classes = [own.path for name, own in demands.items() if name]
        stated, count = self._stated(of_classes, factors, own_settings.first_thru_node)
        if "" in entries:  # The factors of a lone mode are the network's.
            stated = {key: value for key in factors if (value := getattr(entries[""], key)) is not None} | stated
            entries[""] = dataclasses.replace(entries[""], toll_factor=None, distance_factor=None)
        self._read_references(path, links)

        zones = Zones(nodes, links, list(demands.values()), reading)
        likely, is_unclear = (frozenset[int](), False) if "first_thru_node" in stated else zones.passage(links)
        network = self._with_trips(links, zones, list(demands.values()))
        network.idle_zones = zones.without_trips(network.zone_nodes().tolist(), count, stated.get("first_thru_node", 0))
        network.classes = tuple(uses.traffic_class(name, entry) for name, entry in entries.items())
        movements = self._tables.get("movement") or self._tables.get("movements")
        turns = read_movements(movements, network.links, entries, uses, reading) if movements else []
        return Found(network, stated, likely, is_unclear, turns, net is not None, has_modes)

    def _with_trips(self, links: dict[str, Any], zones: Zones, demands: list[Rows]) -> Network:
        pairs = [zones.pairs(demand) for demand in demands]
        origins, destinations, trips = map(np.concatenate, zip(*pairs, strict=True))
        if not len(trips):
            raise InputError(str(demands[0].path), "holds no trips between different nodes")
        network = Network(zones.connected(links), origins, destinations, trips, nodes=self._nodes.places)
        network.zones, network.areas, network.centroids = zones.renamed, zones.areas, frozenset(self._nodes.centroids)
        network.warnings, network.names = self._reading.warnings, self._reading.names.by_number()
        if len(pairs) > 1:
            network.pair_classes = np.repeat(np.arange(len(pairs)), [len(own) for *_, own in pairs])
        return network

    def _find(self, kind: str, name: str | None) -> Path | None:
        return files.find(self._folder, kind, name, self._reading)

    def _with_modes(
        self, classes: Mapping[str, Described], factors: list[str], length_unit: str | None
    ) -> Mapping[str, Described]:
        if "modetype" not in self._tables:
            return classes
        found = modes.read_modes(
            self._tables["modetype"], factors, length_unit or self._reading.length_unit, self._reading
        )
        return modes.merged(found, classes, self._find("trips", name) if (name := self._named["trips"]) else None)

    def _multiplied(self, demand: Rows, net: tntp.File | None) -> Rows:
        """By the multiplier in its own file, as in TAP-B, or else by that in the file of links."""
        headers = [file for file in (self._headers.get(demand.path), net) if file]
        if (factor := tntp.stated(headers, [_MULTIPLIER]).get(_MULTIPLIER, 1.0)) != 1:
            self._reading.notes.append(f"trips of {demand.path.name} × {factor:g}")
            demand.columns["trips"] = demand["trips"] * factor
        return demand

    def _as_tntp(self, path: Path) -> tntp.File | None:
        """The file, unless it is a table. A .txt file may be either."""
        if path.suffix.lower() in (".csv", ".tsv"):
            return None
        file = tntp.File(path, self._reading)
        has_header = any(re.search(r"capacity|dest|,", text.lower()) for _, text in file.body[:5])
        if has_header and not file.metadata and ".tntp" not in path.name.lower():
            return None
        self._headers[path] = file
        self._reading.used.add(path)
        return file

    def _with_factors(self, name: str, entry: Described, trips: Path, factors: list[str]) -> Described:
        """The factors in a class's file of trips are that class's alone, as in TAP-B."""
        tags = self._headers[trips].metadata if name and trips in self._headers else {}
        own: dict[str, Any] = {
            k: tags[_FACTORS[k]] for k in factors if _FACTORS[k] in tags and getattr(entry, k) is None
        }
        for key, value in own.items():
            number(f"{trips}: <{_FACTORS[key]}>", value, least=0)
        return dataclasses.replace(entry, **own)

    def _stated(
        self, of_classes: list[Path], factors: list[str], first_in_settings: float | None
    ) -> tuple[dict[str, Any], float | None]:
        """What the files state for all classes, by the problem's keys, and their number of zones."""
        common = [file for path, file in self._headers.items() if path not in of_classes]
        tags = tntp.stated(common, [_FACTORS[key] for key in factors])
        tags |= tntp.stated(list(self._headers.values()), [_FIRST, _ZONES])
        stated: dict[str, Any] = {key: tags[tag] for key, tag in _FACTORS.items() if tag in tags}
        if (first := tags.get(_FIRST, first_in_settings)) is not None:
            stated["first_thru_node"] = int(min(first, 2**53))
        return stated, tags.get(_ZONES)

    def _read_references(self, links_file: Path, links: dict[str, Any]) -> None:
        """A file that is named comes first, then a column of the links, then a file that is found by its name."""
        reading = self._reading
        for kind in (FLOWS, COUNTS):
            if (name := self._named[kind]) is None and kind in reading.references:
                continue
            path = self._find(kind, name) if name else files.find_reference(self._folder, kind, links_file, reading)
            try:
                if path and (reference := read_reference(kind, path, links, reading)):
                    reading.references[kind] = reference
                elif path:
                    raise InputError(str(path), "has a value for none of the links")
            except InputError as error:
                if name:
                    raise
                reading.warnings.append(f"No fit is reported. {error}.")

    def _read_nodes(self) -> Nodes:
        path = self._find("nodes", self._named["nodes"])
        nodes = Nodes() if path is None else self._node_file(path)
        if table := self._tables.get("zone") or self._tables.get("zones"):
            add_zone_table(table, nodes, self._reading)
        return nodes

    def _node_file(self, path: Path) -> Nodes:
        self._reading.used.add(path)
        file = self._as_tntp(path)
        if not file and has_zones(path, self._reading):
            return read_node_table(path, self._reading)
        try:
            return Nodes(tntp.read_nodes(file)) if file else read_node_table(path, self._reading)
        except InputError as error:  # Only the map needs such a file.
            self._reading.warnings.append(f"No map is drawn. {error}.")
            return Nodes()

    def _demands(self, name: str | None, classes: Mapping[str, Described]) -> dict[str, Rows]:
        """For each class: from its own file, or else from the common one."""
        if "" in classes:  # The one mode of TAPLite's table
            return self._trips(name or classes[""].trips, [])
        lacking = [kind for kind, entry in classes.items() if entry.trips is None]
        found = self._trips(name, lacking) if lacking or not classes or name is not None else {}
        if "" in found and classes:
            if len(lacking) != 1:
                reason = f"{found[''].path.name} does not tell classes apart"
                raise InputError("classes", f"{reason}. Add a column class to it, or give each class its trips")
            found = {lacking[0]: found[""]}
        for kind, entry in classes.items():
            if entry.trips is not None:
                own = self._trips(entry.trips, [kind])
                if kind in found or not {"", kind} & set(own):
                    raise InputError(
                        f"classes.{kind}.trips",
                        f"must be the one source of this class's trips, and has: {', '.join(own)}",
                    )
                found[kind] = own[""] if "" in own else own[kind]
                if others := set(own) - {"", kind} - set(classes):
                    self._reading.warnings.append(
                        f"{found[kind].path.name}: the trips of {', '.join(sorted(others))} are not used."
                    )
            elif kind not in found:
                raise InputError(f"classes.{kind}", f"has no trips. The demand has the classes {', '.join(found)}")
        return dict(sorted(found.items()))

    def _trips(self, name: str | None, classes: list[str]) -> dict[str, Rows]:
        member = None
        if name is not None and name.rpartition(":")[0].lower().endswith(".omx"):
            name, _, member = name.rpartition(":")
        path = self._find("trips", name)
        assert path is not None
        if path.suffix.lower() == ".omx":
            return read_omx(path, member, self._reading, classes, self._nodes.zones())
        file = self._as_tntp(path)
        return {"": tntp.read_trips(file)} if file else read_trip_table(path, self._reading, classes)
