"""Road networks: among the route flows at equilibrium, those of greatest entropy or of least outer cost."""

import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core import arrays
from ropex.core.arrays import Array
from ropex.errors import InputError, number, whole
from ropex.problems.network.data import Network
from ropex.problems.network.grid import generate_grid
from ropex.problems.network.problem import NetworkProblem
from ropex.problems.network.reader import read_network
from ropex.problems.network.spreadsheets import read_costs
from ropex.problems.network.tntp import write_network

__all__ = ["Network", "generate_grid", "grid_city", "network", "write_network"]


def network(
    path: str | os.PathLike[str] | Network,
    n_a: float | None = None,
    demand_scale: float = 1.0,
    noise: float = 0.0,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    first_thru_node: int | None = None,
    link_costs: Any = None,
    route_costs: Any = None,
    select_links: Sequence[Sequence[int]] = (),
    links: str | None = None,
    trips: str | None = None,
    nodes: str | None = None,
    decimal: str | None = None,
) -> NetworkProblem:
    """The problem of the network in a folder of TNTP or CSV files. docs/networks.md gives the formats.

    Args:
        path: the folder, or a `Network`.
        n_a: an exponent for every link, in place of those in the file.
        demand_scale: a factor on all trips.
        noise: the standard deviation of the log of a day's demand.
        toll_factor, distance_factor, first_thru_node: None takes each from the file, or else 0.
        link_costs, route_costs: a linear outer cost in place of entropy. Each is a CSV file, or a mapping
            from nodes to costs. `link_costs` may also be "length", "toll", or a value for each link.
        select_links: pairs (from, to) whose O-D flows are reported. The default is the busiest link.
        links, trips, nodes: files whose names do not tell what they are.
        decimal: "." or ",", for a CSV file that could mean either.
    """
    changes: dict[str, Any] = {}
    for key, factor in (("toll_factor", toll_factor), ("distance_factor", distance_factor)):
        if factor is not None:
            changes[key] = number(key, factor, least=0)
    if first_thru_node is not None:
        changes["first_thru_node"] = whole("first_thru_node", first_thru_node, least=0)
    exponent = None if n_a is None else number("n_a", n_a, least=0)
    scale, noise = number("demand_scale", demand_scale, above=0), number("noise", noise, least=0)
    named = {"links": links, "trips": trips, "nodes": nodes}
    road = (
        path
        if isinstance(path, Network)
        else read_network(Path(path if isinstance(path, os.PathLike) else str(path)), named, decimal)
    )
    if exponent is not None:
        changes["links"] = road.links | {"power": np.full(len(road.links["from"]), exponent)}
    road = dataclasses.replace(road, trips=scale * road.trips, **changes)
    for key in ("toll_factor", "distance_factor"):
        number(key, getattr(road, key), least=0)

    known = set(zip(road.links["from"].tolist(), road.links["to"].tolist(), strict=True))
    if not isinstance(select_links, Sequence) or not all(
        isinstance(pair, Sequence) and len(pair) == 2 for pair in select_links
    ):
        raise InputError("select_links", f"must be a list of pairs such as [[10, 15], [3, 4]], got {select_links!r}")
    selected = [(pair[0], pair[1]) for pair in select_links]
    for pair in selected:
        _check_route("select_links", pair, known)
    on_routes = _costs("route_costs", route_costs, decimal, known)
    for route in on_routes:
        if len(set(route)) < len(route) or min(route[1:-1], default=np.inf) < road.first_thru_node:
            raise InputError(
                "route_costs",
                f"the route {' '.join(map(str, route))} repeats a node or passes through a zone",
            )
    return NetworkProblem(road, noise, _link_costs(road, link_costs, decimal, known), on_routes, selected)


def grid_city(size: int = 8, seed: int = 0, **options: Any) -> NetworkProblem:
    """The problem of a generated city. The options are those of `network`."""
    return network(generate_grid(size, seed), **options)


def _check_route(key: str, nodes: Sequence[int], known: set[tuple[int, int]]) -> None:
    for link in itertools.pairwise(nodes):
        if link not in known:
            raise InputError(key, f"there is no link {link[0]} -> {link[1]}")


def _costs(key: str, given: Any, decimal: str | None, known: set[tuple[int, int]]) -> dict[tuple[int, ...], float]:
    if isinstance(given, str | os.PathLike):
        entries = read_costs(Path(given), decimal, of_routes=key == "route_costs")
    elif given is None or (isinstance(given, Mapping) and all(isinstance(n, tuple) and len(n) > 1 for n in given)):
        entries = [(key, nodes, cost) for nodes, cost in (given or {}).items()]
    else:
        raise InputError(key, "must be a CSV file, or a mapping from tuples of nodes to costs")
    costs: dict[tuple[int, ...], float] = {}
    for place, nodes, cost in entries:
        _check_route(place, nodes, known)
        if nodes in costs:
            raise InputError(place, f"{' '.join(map(str, nodes))} has a cost already")
        costs[nodes] = number(place, cost)
    return costs


def _link_costs(road: Network, given: Any, decimal: str | None, known: set[tuple[int, int]]) -> Array | None:
    if given is None:
        return None
    if isinstance(given, str) and given in ("length", "toll"):
        return road.links[given]
    if not isinstance(given, str | os.PathLike | Mapping):
        return arrays.vector("link_costs", given, len(road.links["from"]))
    costs = _costs("link_costs", given, decimal, known)
    return np.array(
        [costs.get(link, 0.0) for link in zip(road.links["from"].tolist(), road.links["to"].tolist(), strict=True)]
    )
