"""`ropex.network`: from a folder and its options to a problem."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ropex.errors import InputError, choice, name_list, number, whole
from ropex.roads import inspection
from ropex.roads.formats import costs, units
from ropex.roads.formats.classes import described
from ropex.roads.formats.folder import name_unread
from ropex.roads.formats.queries import read_queries
from ropex.roads.formats.reader import Found, read_network
from ropex.roads.formats.reading import Reading, plain
from ropex.roads.model import through
from ropex.roads.model.grid import generate_grid
from ropex.roads.model.network import Network
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.model.reach import within_reach
from ropex.roads.model.references import COUNTS, FLOWS
from ropex.roads.tables.checks import at_free_flow, barred_classes, objection
from ropex.runtime import memory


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
    select_links: Sequence[Any] = (),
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
    through_zones: bool | None = None,
    reference_flows: str | None = None,
    counts: str | None = None,
    skims: bool | None = None,
    inspect: bool = False,
    period_hours: float | None = None,
    ignore: str | Sequence[str] | None = None,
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
        select_links: the links whose trips are reported, each as a pair (from, to) or an id. A set of them is
            {"all": [...]} or {"any": [...]}, perhaps with a "name". The default is the busiest link.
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
        through_zones: whether routes may pass through zones. None leaves it to the files and `first_thru_node`.
        reference_flows, counts: files with which the flows are compared. None looks for them in the folder.
        skims: whether to make them. The default is to do so unless they would take most of the memory.
        inspect: print how the files were read, with all warnings. The command then solves nothing.
        period_hours: the period that the trips are for, by which capacities are multiplied. None takes it from
            settings.csv, or else 1.
        ignore: files, columns and TNTP tags that count as absent. A refusal names those that it takes.
    """
    reading = Reading(decimal, unreachable=choice("unreachable", unreachable, ("refuse", "drop")))
    flags = {"capacity_per_lane": capacity_per_lane, "through_zones": through_zones, "skims": skims}
    for key in (key for key, value in flags.items() if value not in (None, True, False)):
        raise InputError(key, f"must be true or false, got {flags[key]!r}")
    _set_options(reading, n_a, vdf, capacity_per_lane, length_unit, speed_unit, blank_time)
    reading.period_hours = None if period_hours is None else number("period_hours", period_hours, above=0)
    reading.ignore = frozenset(map(plain, name_list("ignore", ignore))) - {""}
    given = {"toll_factor": toll_factor, "distance_factor": distance_factor}
    changes: dict[str, Any] = {key: number(key, value, least=0) for key, value in given.items() if value is not None}
    if first_thru_node is not None:
        changes["first_thru_node"] = whole("first_thru_node", first_thru_node, least=0)
        if through_zones and first_thru_node > 1:
            raise InputError("through_zones", f"is true, and first_thru_node={first_thru_node} bars zones. Give one")
    scale, noise = number("demand_scale", demand_scale, above=0), number("noise", noise, least=0)
    files = {"links": links, "trips": trips, "nodes": nodes, FLOWS: reference_flows, COUNTS: counts}
    is_settled = through_zones is not None or first_thru_node is not None or isinstance(path, Network)
    if isinstance(path, Network):
        for_files = {"classes": classes, "vdf": vdf, "capacity_per_lane": capacity_per_lane, "blank_time": blank_time}
        for_files |= {FLOWS: reference_flows, COUNTS: counts, "period_hours": period_hours}
        for key in (key for key, value in for_files.items() if value is not None):
            raise InputError(key, "says how to read files, and this network has none. Set it in the Network itself")
        found, folder, reading.warnings = Found(path, {}), None, list(path.warnings)
    else:
        folder = Path(path if isinstance(path, os.PathLike) else str(path))
        found = read_network(folder, files, described(classes), changes, reading)
        reading.warnings += barred_classes(found.network)
    changes = found.stated | changes
    road = dataclasses.replace(
        _with_exponent(found.network, reading), trips=scale * found.network.trips, warnings=reading.warnings, **changes
    )
    for key in given:
        number(key, getattr(road, key), least=0)
    if through_zones is not None:
        road = through.with_passage(road, through_zones, found.likely_centroids)
    elif found.likely_centroids and not is_settled:
        road = through.with_likely_centroids(road, found.likely_centroids)
    if (first_thru_node or 0) > 1 and min(road.links["from"].min(), road.links["to"].min()) in road.names:
        raise InputError("first_thru_node", "needs nodes with numbers, and these have names. Use through_zones=false")
    selected = read_queries(road, select_links)
    on_links, on_routes = costs.of_links(road, link_costs, reading), costs.of_routes(road, route_costs, reading)
    if folder is not None:
        name_unread(folder, trips is not None or classes is not None, reading)

    def problem_of(network: Network) -> NetworkProblem:
        return NetworkProblem(network, noise, on_links, on_routes, selected, system_optimum, skims)

    how = "" if folder is None else inspection.how_read(road, reading)
    try:
        reading.raise_obstacles()
        if folder is not None and "toll_factor" not in changes:
            _judge_free_tolls(road, found.is_tntp or (isinstance(link_costs, str) and link_costs == "toll"), reading)
        _raise_doubts(road, reading)
        problem = problem_of(road)
        if np.isinf(problem.free_flow).any():
            problem = problem_of(within_reach(road, np.isfinite(problem.free_flow), drop=unreachable == "drop"))
    except InputError:
        if inspect:
            print(inspection.page(road, how, None))
        raise
    problem.reading, problem.through_zones_are_settled = how, is_settled
    problem.references = list(reading.references.values())
    problem.turns, problem.sums_classes = found.turns, found.has_modes
    problem.has_unclear_zones = found.has_unclear_zones and not is_settled and through.could_be_closed(road)
    if inspect:
        print(inspection.page(problem.network, how, problem))
    is_restricted = problem.turns or problem.has_unclear_zones
    if is_restricted and (error := objection(problem, at_free_flow(problem), "at free flow")):
        raise error
    return problem


def _with_exponent(road: Network, reading: Reading) -> Network:
    if reading.n_a is None:
        return road
    if "conical" in road.links:
        reading.warnings.append("n_a does not change the links with a conical function.")
    power = np.where(road.column("conical", False), road.links["power"], reading.n_a)
    return dataclasses.replace(road, links=road.links | {"power": power})


def _set_options(
    reading: Reading, n_a: Any, vdf: Any, per_lane: Any, length_unit: Any, speed_unit: Any, blank_time: Any
) -> None:
    reading.n_a = None if n_a is None else number("n_a", n_a, least=0)
    reading.vdf, reading.capacity_per_lane = vdf and choice("vdf", vdf, ("bpr", "conical")), per_lane
    reading.length_unit = length_unit and units.known_unit("length_unit", str(length_unit), units.METRES)
    reading.speed_unit = speed_unit and units.known_unit("speed_unit", str(speed_unit), units.METRES_AN_HOUR)
    reading.blank_time = blank_time if blank_time in (None, "closed") else number("blank_time", blank_time, least=0)


def _judge_free_tolls(road: Network, may_be_free: bool, reading: Reading) -> None:
    """TNTP's factor is 0 unless it is stated, and tolls may serve as the outer cost. A table says nothing of it."""
    if any(road.tolls(kind)[~road.closed_to(kind)].any() for kind in road.classes if kind.toll_factor is None):
        if not may_be_free:
            reason = "links have a toll, and nothing says what a unit of it costs in time. 0 goes on without tolls"
            raise InputError("toll_factor", f"is needed: {reason}")
        road.warnings.append("Links have a toll, which is not used without a toll_factor, its cost in units of time.")


def _raise_doubts(road: Network, reading: Reading) -> None:
    tolls, distances = np.any([np.any(road.charges(kind), axis=1) for kind in road.classes], axis=0)
    for name, counts in (("units", tolls or distances), ("distance", distances)):
        if counts and name in reading.doubts:
            raise reading.doubts[name]


def grid_city(size: int = 8, seed: int = 0, **options: Any) -> NetworkProblem:
    """The problem of a generated city. The options are those of `network`."""
    return network(generate_grid(size, seed), **options)
