"""`ropex.network`: from a folder and its options to a problem."""

import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.core import arrays, memory
from ropex.core.arrays import Array
from ropex.errors import InputError, choice, number, whole
from ropex.roads.formats import units
from ropex.roads.formats.classes import described, named_links
from ropex.roads.formats.costs import read_costs
from ropex.roads.formats.folder import warn_of_unread
from ropex.roads.formats.reader import read_network
from ropex.roads.formats.reading import Reading
from ropex.roads.model.grid import generate_grid
from ropex.roads.model.network import Network
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.model.reach import within_reach


@memory.explained("path")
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
    select_links: Sequence[Sequence[int] | int | str] = (),
    links: str | None = None,
    trips: str | None = None,
    nodes: str | None = None,
    decimal: str | None = None,
    classes: Mapping[str, Mapping[str, Any] | None] | None = None,
    system_optimum: bool = False,
    unreachable: str = "refuse",
    vdf: str | None = None,
    capacity_per_lane: bool | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    blank_time: float | str | None = None,
) -> NetworkProblem:
    """The problem of the network in a folder of TNTP, GMNS, CSV or OMX files. docs/network-files.md gives the formats.

    Args:
        path: the folder, or a `Network`.
        n_a: an exponent for every link, in place of those in the file.
        demand_scale: a factor on all trips.
        noise: the standard deviation of the log of a day's demand.
        toll_factor, distance_factor, first_thru_node: None takes each from the file, or else 0.
        link_costs, route_costs: a linear outer cost in place of entropy. Each is a CSV file, or a mapping
            from nodes to costs. `link_costs` may also be "length", "toll", or a value for each link.
        select_links: pairs (from, to), or link ids, whose O-D flows are reported. The default is the busiest link.
        links, trips, nodes: files whose names do not tell what they are.
        decimal: "." or ",", for a CSV file that could mean either.
        classes: for each class of traffic some of trips (a file, or FILE:MATRIX), car_equivalent, toll_factor,
            distance_factor, uses (its words in the links' allowed_uses) and closed_links.
        system_optimum: the flows of least total cost in place of the equilibrium, with the price of anarchy.
        unreachable: "drop" leaves out the trips that no route serves, with a warning.
        vdf: "bpr" or "conical" for all links, in place of what the file says.
        capacity_per_lane: whether to multiply by the lanes. The default is to do so for GMNS only.
        length_unit, speed_unit: m, km, mi or ft, and kph, mph or m/s, for times that come from speeds.
        blank_time: the time of a link that has none, or "closed".
    """
    reading = Reading(decimal, unreachable=choice("unreachable", unreachable, ("refuse", "drop")))
    _set_options(reading, vdf, capacity_per_lane, length_unit, speed_unit, blank_time)
    given = {"toll_factor": toll_factor, "distance_factor": distance_factor}
    changes: dict[str, Any] = {key: number(key, value, least=0) for key, value in given.items() if value is not None}
    if first_thru_node is not None:
        changes["first_thru_node"] = whole("first_thru_node", first_thru_node, least=0)
    exponent = reading.n_a = None if n_a is None else number("n_a", n_a, least=0)
    scale, noise = number("demand_scale", demand_scale, above=0), number("noise", noise, least=0)
    if isinstance(path, Network):
        for_files = {"classes": classes, "vdf": vdf, "capacity_per_lane": capacity_per_lane, "blank_time": blank_time}
        for key in (key for key, value in for_files.items() if value is not None):
            raise InputError(key, "says how to read files, and this network has none. Set it in the Network itself")
        road, folder, reading.warnings = path, None, list(path.warnings)
    else:
        folder = Path(path if isinstance(path, os.PathLike) else str(path))
        road, stated = read_network(
            folder, {"links": links, "trips": trips, "nodes": nodes}, described(classes), reading
        )
        changes = {key: stated[tag] for key in given if (tag := key.upper().replace("_", " ")) in stated} | changes
        _warn_of_free_tolls(road, "toll_factor" in changes, reading)
    if exponent is not None:
        changes["links"] = road.links | {
            "power": np.where(road.column("conical", False), road.links["power"], exponent)
        }
        if "conical" in road.links:
            reading.warnings.append("n_a does not change the links with a conical function.")
    road = dataclasses.replace(road, trips=scale * road.trips, warnings=reading.warnings, **changes)
    for key in given:
        number(key, getattr(road, key), least=0)

    known = set(zip(road.links["from"].tolist(), road.links["to"].tolist(), strict=True))
    if not isinstance(select_links, Sequence) or isinstance(select_links, str):
        raise InputError("select_links", f"must be a list of pairs such as [[10, 15], [3, 4]], got {select_links!r}")
    selected = [named_links("select_links", link, road.links) for link in select_links]
    on_links, on_routes = (
        _link_costs(road, link_costs, reading, known),
        _costs("route_costs", route_costs, reading, known),
    )
    for route in on_routes:
        if len(set(route)) < len(route) or any(map(road.is_zone, route[1:-1])):
            raise InputError(
                "route_costs", f"the route {' '.join(map(str, route))} repeats a node or passes through a zone"
            )
    if folder is not None:
        warn_of_unread(folder, reading)

    def problem_of(network: Network) -> NetworkProblem:
        return NetworkProblem(network, noise, on_links, on_routes, selected, system_optimum)

    problem = problem_of(road)
    if np.isinf(problem.free_flow).any():
        problem = problem_of(within_reach(road, np.isfinite(problem.free_flow), drop=unreachable == "drop"))
    problem.reading = _how_read(road, reading) if folder is not None else ""
    return problem


def _set_options(reading: Reading, vdf: Any, per_lane: Any, length_unit: Any, speed_unit: Any, blank_time: Any) -> None:
    if per_lane not in (None, True, False):
        raise InputError("capacity_per_lane", f"must be true or false, got {per_lane!r}")
    reading.vdf, reading.capacity_per_lane = vdf and choice("vdf", vdf, ("bpr", "conical")), per_lane
    reading.length_unit = length_unit and units.known_unit("length_unit", str(length_unit), units.METRES)
    reading.speed_unit = speed_unit and units.known_unit("speed_unit", str(speed_unit), units.METRES_AN_HOUR)
    reading.blank_time = blank_time if blank_time in (None, "closed") else number("blank_time", blank_time, least=0)


def _warn_of_free_tolls(road: Network, has_factor: bool, reading: Reading) -> None:
    unpriced = [kind for kind in road.classes if kind.toll_factor is None and not has_factor]
    if any(road.links.get(f"toll:{kind.name}", road.links["toll"]).any() for kind in unpriced):
        reading.warnings.append(
            "Links have a toll, which is not used without a toll_factor, its cost in units of time."
        )


def _how_read(road: Network, reading: Reading) -> str:
    rules = [f"nodes below {road.first_thru_node}"] * (road.first_thru_node > 1)
    rules += [f"{len(road.centroids):,} centroids"] * bool(road.centroids)
    notes = [
        *reading.notes,
        f"no route passes through {' or '.join(rules)}" if rules else "routes may pass through zones",
    ]
    for kind in road.classes:
        toll = road.toll_factor if kind.toll_factor is None else kind.toll_factor
        distance = road.distance_factor if kind.distance_factor is None else kind.distance_factor
        who = f"{kind.name} counts as {kind.car_equivalent:g} and pays" if kind.name else "cost is"
        notes.append(f"{who} time + {toll:g} × toll + {distance:g} × length")
    return f"Read {'; '.join(notes)}."


def grid_city(size: int = 8, seed: int = 0, **options: Any) -> NetworkProblem:
    """The problem of a generated city. The options are those of `network`."""
    return network(generate_grid(size, seed), **options)


def _check_route(key: str, nodes: Sequence[int], known: set[tuple[int, int]]) -> None:
    for link in itertools.pairwise(nodes):
        if link not in known:
            raise InputError(key, f"there is no link {link[0]} -> {link[1]}")


def _costs(key: str, given: Any, reading: Reading, known: set[tuple[int, int]]) -> dict[tuple[int, ...], float]:
    if isinstance(given, str | os.PathLike):
        entries = read_costs(Path(given), reading, of_routes=key == "route_costs")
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


def _link_costs(road: Network, given: Any, reading: Reading, known: set[tuple[int, int]]) -> Array | None:
    if given is None:
        return None
    if isinstance(given, str) and given in ("length", "toll"):
        return road.links[given]
    if not isinstance(given, str | os.PathLike | Mapping):
        return arrays.vector("link_costs", given, len(road.links["from"]))
    costs = _costs("link_costs", given, reading, known)
    return np.array(
        [costs.get(link, 0.0) for link in zip(road.links["from"].tolist(), road.links["to"].tolist(), strict=True)]
    )
