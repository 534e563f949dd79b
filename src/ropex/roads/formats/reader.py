"""A folder's files, each read by its format, as one `Network`."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ropex.errors import InputError
from ropex.roads.formats import folder as files
from ropex.roads.formats import tntp, units
from ropex.roads.formats.classes import Described, Uses
from ropex.roads.formats.demand import read_trip_table
from ropex.roads.formats.link_table import read_link_table
from ropex.roads.formats.links import checked_links
from ropex.roads.formats.omx import read_omx
from ropex.roads.formats.reading import Reading, Rows
from ropex.roads.formats.sheet import Sheet
from ropex.roads.formats.zones import Nodes, Zones, read_node_table
from ropex.roads.model.network import Network


def read_network(
    folder: Path, named: Mapping[str, str | None], classes: Mapping[str, Described], reading: Reading
) -> tuple[Network, dict[str, float]]:
    """`named` may give the files of the links, trips and nodes. Also returns what TNTP headers state."""
    if not folder.is_dir():
        raise InputError("path", f"must be a folder with the network's files, and {folder} is none")
    return _Reader(folder, reading).read(named, classes)


class _Reader:
    def __init__(self, folder: Path, reading: Reading) -> None:
        self._folder, self._reading, self._tables = folder, reading, files.tables_by_name(folder)
        self._headers: list[tntp.File] = []

    def read(
        self, named: Mapping[str, str | None], classes: Mapping[str, Described]
    ) -> tuple[Network, dict[str, float]]:
        reading, path = self._reading, files.find(self._folder, "links", named["links"])
        assert path is not None
        self._read_units()
        net = self._as_tntp(path)
        rows = tntp.read_links(net) if net else None
        demands = self._demands(named["trips"], classes)
        rows = rows or read_link_table(path, reading, list(demands))
        uses, entries = Uses(self._tables, reading), {name: classes.get(name, Described()) for name in demands}
        links = checked_links(rows, reading, {name: uses.barred(rows, name, entry) for name, entry in entries.items()})
        nodes = self._nodes(files.find(self._folder, "nodes", named["nodes"]))
        zones = Zones(nodes, links, list(demands.values()), reading)
        pairs = [zones.pairs(demand) for demand in demands.values()]
        origins, destinations, trips = map(np.concatenate, zip(*pairs, strict=True))
        if not len(trips):
            raise InputError(str(next(iter(demands.values())).path), "holds no trips between different nodes")
        network = Network(zones.connected(links), origins, destinations, trips, nodes=nodes.places, zones=zones.renamed)
        network.centroids, network.warnings = frozenset(nodes.centroids), reading.warnings
        network.classes = tuple(uses.traffic_class(name, entry) for name, entry in entries.items())
        if len(pairs) > 1:
            network.pair_classes = np.repeat(np.arange(len(pairs)), [len(own) for *_, own in pairs])
        stated = tntp.stated(self._headers)
        return dataclasses.replace(network, first_thru_node=int(min(stated.get("FIRST THRU NODE", 0), 2**53))), stated

    def _as_tntp(self, path: Path) -> tntp.File | None:
        """The file, unless it is a table. A .txt file may be either."""
        if path.suffix.lower() in (".csv", ".tsv"):
            return None
        file = tntp.File(path, self._reading)
        has_header = any(re.search(r"capacity|dest|,", text.lower()) for _, text in file.body[:5])
        if has_header and not file.metadata and ".tntp" not in path.name.lower():
            return None
        self._headers.append(file)
        self._reading.used.add(path)
        return file

    def _read_units(self) -> None:
        """From GMNS's config.csv, unless the options state them."""
        reading = self._reading
        if "config" in self._tables:
            sheet = Sheet.find(self._tables["config"], reading, ["longlength speed"])
            if isinstance(sheet, Sheet) and len(sheet.lines):
                length, speed, key = sheet.texts("longlength")[0], sheet.texts("speed")[0], f"{sheet.path}: "
                if length and reading.length_unit is None:
                    reading.length_unit = units.known_unit(key + "long_length", length, units.METRES)
                if speed and reading.speed_unit is None:
                    reading.speed_unit = units.known_unit(key + "speed", speed, units.METRES_AN_HOUR)

    def _demands(self, name: str | None, classes: Mapping[str, Described]) -> dict[str, Rows]:
        """For each class: from its own file, or else from the common one."""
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
        path = files.find(self._folder, "trips", name)
        assert path is not None
        if path.suffix.lower() == ".omx":
            return read_omx(path, member, self._reading, classes)
        file = self._as_tntp(path)
        return {"": tntp.read_trips(file)} if file else read_trip_table(path, self._reading, classes)

    def _nodes(self, path: Path | None) -> Nodes:
        if path is None:
            return Nodes()
        self._reading.used.add(path)
        try:
            file = self._as_tntp(path)
            if file:
                return Nodes(tntp.read_nodes(file))
            if not isinstance(
                Sheet.find(path, Reading(self._reading.decimal), ["zoneid zone taz iscentroid centroid nodetype"]),
                Sheet,
            ):
                return read_node_table(path, self._reading)
        except InputError as error:  # As far as it can be read, only the map needs such a file.
            self._reading.warnings.append(f"No map is drawn. {error}. No zone or centroid comes from that file.")
            return Nodes()
        return read_node_table(path, self._reading)
