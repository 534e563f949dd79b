"""Find a network's files in a folder, and read each by its format."""

import re
from pathlib import Path

from ropex.errors import InputError
from ropex.problems.network import data, spreadsheets, tntp

_WORDS = {"links": "net|network|links?|edges", "trips": "trips?|demands?|od", "nodes": "nodes?"}
_EXAMPLES = {"links": "NAME_net.tntp or links.csv", "trips": "NAME_trips.tntp or demand.csv"}


def _find(folder: Path, kind: str) -> Path | None:
    pattern = re.compile(rf"(?!\.)(.*[ _.-])?({_WORDS[kind]})(\.(tntp|txt|csv|tsv))+", re.IGNORECASE)
    found = sorted(file for file in folder.iterdir() if pattern.fullmatch(file.name))
    if len(found) > 1 and kind != "nodes":
        raise InputError(kind, f"{folder} has several such files: {', '.join(f.name for f in found)}. Name one here")
    if not found and kind != "nodes":
        raise InputError(
            "path", f"{folder} has no file like {_EXAMPLES[kind]}. If it has another name, give it as {kind}"
        )
    return found[0] if found else None


def _as_tntp(path: Path, warnings: list[str]) -> tntp.File | None:
    """The file, unless it is a table. A .txt file may be either."""
    if path.suffix.lower() in (".csv", ".tsv"):
        return None
    file = tntp.File(path, warnings)
    first = [text.lower() for _, text in file.body[:5]]
    has_header = any(re.search(r"capacity|dest|,", text) for text in first)
    return None if has_header and not file.metadata and ".tntp" not in path.name.lower() else file


def read_network(folder: Path, named: dict[str, str | None], decimal: str | None) -> data.Network:
    """`named` may give the files of the links, trips and nodes, within the folder or apart from it."""
    if not folder.is_dir():
        raise InputError("path", f"must be a folder with the network's files, and {folder} is none")
    paths = {}
    for kind in _WORDS:
        name = named.get(kind)
        found = _find(folder, kind) if name is None else folder / name if (folder / name).exists() else Path(name)
        if found is not None:
            paths[kind] = found
    warnings: list[str] = []
    net = _as_tntp(paths["links"], warnings)
    links = tntp.read_links(net) if net else spreadsheets.read_links(paths["links"], decimal, warnings)
    demand = _as_tntp(paths["trips"], warnings)
    lines, rows = tntp.read_trips(demand) if demand else spreadsheets.read_trips(paths["trips"], decimal)
    zones = demand.metadata.get("NUMBER OF ZONES") if demand else None
    if net and zones is not None and not net.agrees("NUMBER OF ZONES", zones):
        warnings.append(f"{net.path.name} and {paths['trips'].name} disagree on <NUMBER OF ZONES>.")
    network = data.Network(links, *data.checked_trips(paths["trips"], lines, rows, links, warnings), warnings=warnings)
    if net:
        network.first_thru_node = int(min(net.metadata.get("FIRST THRU NODE", 0), 2**53))
        network.toll_factor = net.metadata.get("TOLL FACTOR", 0.0)
        network.distance_factor = net.metadata.get("DISTANCE FACTOR", 0.0)
    if "nodes" in paths:
        try:
            places = _as_tntp(paths["nodes"], warnings)
            network.nodes = tntp.read_nodes(places) if places else spreadsheets.read_nodes(paths["nodes"], decimal)
        except InputError as error:  # Only the map needs them.
            warnings.append(f"No map is drawn. {error}")
    return network
