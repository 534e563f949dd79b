"""Link flows, route flows, least costs and select-link flows. With several classes, each says which it is about."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ropex.roads.formats.queries import by_direction
from ropex.roads.formats.tntp import flow_text
from ropex.roads.model.network import Network
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.model.queries import Query
from ropex.roads.solver.bushes import Bushes, Part
from ropex.roads.tables.columns import Table, link_columns, pair_columns
from ropex.roads.tables.routes import Words, list_routes
from ropex.roads.tables.select_link import select_link_tables
from ropex.runtime import memory
from ropex.runtime.arrays import Array

# Tied routes can be too many to list. The table then keeps the largest.
LEAST_SHARE, MOST_ROUTES, MOST_LETTERS = 1e-7, 1_000_000, 7e8
FULL_TABLE_BYTES = 1.2e9  # With less memory left, both limits shrink.
ORIGINS_AT_ONCE = 4


def tables(problem: NetworkProblem, bushes: Bushes, flows: Array) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The tables by name, and warnings about them. `bushes` hold the loading that gave `flows`."""
    network, costs = problem.network, problem.costs.expected.with_marginal(False).at(flows)
    links, routes = _links(problem, flows, costs), _routes(problem, bushes, costs)
    least = bushes.least_costs(costs)
    result = {
        "link_flows": links,
        "link_flows.tntp": flow_text(links),
        "route_flows": routes,
        "od_costs": pair_columns(network, np.arange(len(least))) | {"trips": network.trips, "least_cost": least},
        **select_link_tables(problem, bushes, problem.selected or _busiest(network, links["flow"])),
    }
    if network.nodes is not None:
        result["nodes"] = network.nodes | {"node": network.labels(network.nodes["node"])}
    covered = routes["flow"].sum() / network.trips.sum()
    warning = f"There are too many routes to list: route_flows holds the largest, with {covered:.1%} of the trips."
    return result, (warning,) if covered < 0.999 else ()


def _links(problem: NetworkProblem, flows: Array, costs: Array) -> Table:
    """`flow` is in car equivalents, and each class's in vehicles. With several classes, `cost` is the time alone."""
    network, by_class, paid = problem.network, problem.by_class_in_file(flows), problem.by_class_in_file(costs)
    names = link_columns(network, slice(None))
    table = {
        "from": names["from"],
        "to": names["to"],
        "capacity": network.links["capacity"],
        "flow": by_class.sum(axis=0),
    }
    common = paid[0] if len(paid) == 1 else paid[0] - sum(network.charges(network.classes[0]))
    table["cost"] = np.where(network.column("closed", False), np.inf, common)
    table |= names
    for kind, flow, cost in zip(network.classes, by_class, paid, strict=True):
        if kind.name:
            table[f"flow_{kind.name}"] = flow / kind.car_equivalent
            table[f"cost_{kind.name}"] = np.where(network.closed_to(kind), np.inf, cost)
    if problem.system_optimum:
        marginal = problem.costs.expected.at(flows) - costs
        table["marginal_delay"] = problem.to_file_order(marginal)[: problem.link_count]
    return table


def _busiest(network: Network, flows: Array) -> list[Query]:
    tails, heads = network.links["from"], network.links["to"]
    at = np.lexsort((heads, tails, -flows))[0]
    return by_direction(network, (tails == tails[at]) & (heads == heads[at]))


def _listed(bushes: Bushes, size: int, least: float, most: int) -> Iterator[tuple[Part, Any, Array, Any, Any]]:
    """As `list_routes` gives them, for a few origins at a time, and with the pairs numbered across all batches."""
    before = 0
    for part in bushes.parts:
        for first in range(0, count := len(part.pairs.sources), ORIGINS_AT_ONCE):
            place = part.structure, part.pairs.starts, part.pair_nodes, first, min(first + ORIGINS_AT_ONCE, count)
            pairs, shares, ends, used = list_routes(*place, size, least, most)
            yield part, pairs + before, shares, ends, used
        before += len(part.pair_nodes)


def _least_share(bushes: Bushes, most: int, most_steps: float) -> float:
    least = LEAST_SHARE
    while True:
        sizes = (np.array([len(pairs), ends[-1]]) for _, pairs, _, ends, _ in _listed(bushes, 0, least, most))
        if not any(count > most or steps > most_steps for count, steps in itertools.accumulate(sizes)):
            return least
        least *= 10


def _routes(problem: NetworkProblem, bushes: Bushes, costs: Array) -> Table:
    network, links, room = problem.network, problem.sorted.links, min(memory.available() / FULL_TABLE_BYTES, 1.0)
    most = max(int(room * MOST_ROUTES), 2 * len(problem.demand))
    heads, ids = Words(network.labels(links["to"]).tolist()), None
    if len(np.unique(np.c_[links["from"], links["to"]], axis=0)) < problem.link_count:
        # Nodes alone do not tell parallel links apart.
        ids = Words(links.get("link_id", problem.order[: problem.link_count] + 1).tolist())
    letters = max(room * MOST_LETTERS, 300 * most)
    least = _least_share(bushes, most, letters / (heads.longest + (ids.longest if ids else 0)))
    numbers, routes, by_ids, origins = [], list[str](), list[str](), network.labels(network.origins)
    for part, pairs, shares, ends, used in _listed(bushes, problem.link_count, least, most):
        numbers.append((pairs, shares, np.add.reduceat(costs[part.span][used], ends[:-1]) if len(used) else shares))
        routes += (f"{a} {rest}" for a, rest in zip(origins[pairs].tolist(), heads.spell(ends, used), strict=True))
        by_ids += ids.spell(ends, used) if ids else []
    pairs, shares, paid = map(np.concatenate, zip(*numbers, strict=True))
    table = pair_columns(network, pairs) | {"route": routes, "flow": shares * network.trips[pairs], "cost": paid}
    return table | ({"links": by_ids} if ids else {})
