"""Outer costs of links or routes, from a CSV file or a mapping."""

import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError, number
from ropex.files.text import at
from ropex.roads.formats.link_table import HEADINGS
from ropex.roads.formats.names import WHOLE
from ropex.roads.formats.reading import LINK_LIMIT, Reading
from ropex.roads.formats.sheet import Sheet
from ropex.roads.model.network import Network
from ropex.runtime import arrays
from ropex.runtime.arrays import Array

Entry = tuple[str, tuple[Any, ...], float]  # where it stands, its nodes as the user names them, and its cost


def of_links(network: Network, given: Any, reading: Reading) -> Array | None:
    if given is None:
        return None
    if isinstance(given, str) and given in ("length", "toll"):
        return network.links[given]
    if not isinstance(given, str | os.PathLike | Mapping):
        return arrays.vector("link_costs", given, len(network.links["from"]))
    costs = _by_nodes("link_costs", network, given, reading)
    return np.array([costs.get(link, 0.0) for link in _links(network)])


def of_routes(network: Network, given: Any, reading: Reading) -> dict[tuple[int, ...], float]:
    costs = {} if given is None else _by_nodes("route_costs", network, given, reading)
    for route in costs:
        if len(set(route)) < len(route) or any(map(network.is_zone, route[1:-1])):
            raise InputError(
                "route_costs", f"the route {network.spelt(route, ' ')} repeats a node or passes through a zone"
            )
    return costs


def _links(network: Network) -> list[tuple[int, int]]:
    return list(zip(network.links["from"].tolist(), network.links["to"].tolist(), strict=True))


def _by_nodes(key: str, network: Network, given: Any, reading: Reading) -> dict[tuple[int, ...], float]:
    if isinstance(given, str | os.PathLike):
        entries = _read(Path(given), reading, key == "route_costs", bool(network.names))
    elif isinstance(given, Mapping) and all(isinstance(nodes, tuple) and len(nodes) > 1 for nodes in given):
        entries = [(key, nodes, cost) for nodes, cost in given.items()]
    else:
        raise InputError(key, "must be a CSV file, or a mapping from tuples of nodes to costs")
    costs, known, numbers = dict[tuple[int, ...], float](), set(_links(network)), network.numbers()
    for place, named, cost in entries:
        nodes: tuple[Any, ...] = tuple(numbers.get(str(node), node) for node in named)
        for link in (link for link in itertools.pairwise(nodes) if link not in known):
            raise InputError(place, f"there is no link {network.spelt(link)}")
        if nodes in costs:
            raise InputError(place, f"{network.spelt(nodes, ' ')} has a cost already")
        costs[nodes] = number(place, cost)
    return costs


def _read(path: Path, reading: Reading, are_routes: bool, has_names: bool) -> list[Entry]:
    """The columns are route and cost, or from, to and cost."""
    names = ["route nodes path"] if are_routes else [HEADINGS["from"], HEADINGS["to"]]
    is_read = path.resolve() in {file.resolve() for file in reading.used}
    sheet = Sheet.read(path, reading, [*names, "cost"], LINK_LIMIT)
    if is_read:  # It is the table of links, whose column now has a meaning.
        reading.obstacles.pop(sheet.heading("cost"), None)
    rows, costs = zip(*map(sheet.texts, names), strict=True), sheet.numbers("cost").tolist()
    sheet.finish([r".*name|notes?|(link)?id"])
    entries = []
    for line, cells, cost in zip(sheet.lines.tolist(), rows, costs, strict=True):
        text = " ".join(cells)
        if has_names:
            nodes = text.split() if are_routes else list(cells)
        else:
            nodes = re.findall(r"\d+", text) if re.fullmatch(r"\d+([ >-]+\d+)+", text) else []
        if len(nodes) < 2:
            raise InputError(
                at(path, line), f"needs the numbers of two or more nodes, as in '1 3 4', got {text[:40]!r}"
            )
        entries.append(
            (at(path, line), tuple(int(n) if WHOLE.fullmatch(n) or not has_names else n for n in nodes), cost)
        )
    return entries
