"""Link flows, route flows, least costs and select-link flows. With several classes, each says which it is about."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.roads.formats.tntp import flow_text
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.solver.bushes import Bushes, Part
from ropex.roads.solver.loading import shares_through
from ropex.roads.tables.routes import Words, list_routes

Table = dict[str, Any]
# Tied routes can be too many to list. The table then keeps the largest.
LEAST_SHARE, MOST_ROUTES, MOST_LETTERS = 1e-7, 1_000_000, 7e8
ORIGINS_AT_ONCE = 4
LEAST_SELECTED = 1e-12


def tables(problem: NetworkProblem, bushes: Bushes, flows: Array) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The tables by name, and warnings about them. `bushes` hold the loading that gave `flows`."""
    network, costs = problem.network, problem.costs.expected.with_marginal(False).at(flows)
    links, routes = _links(problem, flows, costs), _routes(problem, bushes, costs)
    least = bushes.least_costs(costs)
    result = {
        "link_flows": links,
        "link_flows.tntp": flow_text(links),
        "route_flows": routes,
        "od_costs": _pairs(problem, np.arange(len(least))) | {"trips": network.trips, "least_cost": least},
        "select_link": _select_link(problem, bushes, problem.selected or _busiest(links)),
    }
    if network.nodes is not None:
        result["nodes"] = network.nodes
    covered = routes["flow"].sum() / network.trips.sum()
    warning = f"There are too many routes to list: route_flows holds the largest, with {covered:.1%} of the trips."
    return result, (warning,) if covered < 0.999 else ()


def _links(problem: NetworkProblem, flows: Array, costs: Array) -> Table:
    """`flow` is in car equivalents, and each class's in vehicles. With several classes, `cost` is the time alone."""
    network = problem.network
    by_class, paid = (problem.costs.by_class(problem.to_file_order(v))[:, : problem.link_count] for v in (flows, costs))
    table = {name: network.links[name] for name in ("from", "to", "capacity")} | {"flow": by_class.sum(axis=0)}
    common = paid[0] if len(paid) == 1 else paid[0] - sum(network.charges(network.classes[0]))
    table["cost"] = np.where(network.column("closed", False), np.inf, common)
    table |= {name: network.links[name] for name in ("link_id", "direction") if name in network.links}
    for kind, flow, cost in zip(network.classes, by_class, paid, strict=True):
        if kind.name:
            table[f"flow_{kind.name}"] = flow / kind.car_equivalent
            table[f"cost_{kind.name}"] = np.where(network.closed_to(kind), np.inf, cost)
    if problem.system_optimum:
        marginal = problem.costs.expected.at(flows) - costs
        table["marginal_delay"] = problem.to_file_order(marginal)[: problem.link_count]
    return table


def _pairs(problem: NetworkProblem, chosen: Any) -> Table:
    network = problem.network
    table = {
        "origin": network.zones_of(network.origins[chosen]),
        "destination": network.zones_of(network.destinations[chosen]),
    }
    if network.classes[0].name:
        places = np.zeros(len(chosen), int) if network.pair_classes is None else network.pair_classes[chosen]
        table["class"] = np.array([kind.name for kind in network.classes], dtype=object)[places]
    return table


def _busiest(links: Table) -> list[Any]:
    at = np.lexsort((links["to"], links["from"], -links["flow"]))[0]
    return [(links["from"] == links["from"][at]) & (links["to"] == links["to"][at])]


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
    network, links, most = problem.network, problem.sorted.links, max(MOST_ROUTES, 2 * len(problem.demand))
    heads, ids = Words(links["to"].tolist()), None
    if len(np.unique(np.c_[links["from"], links["to"]], axis=0)) < problem.link_count:
        # Nodes alone do not tell parallel links apart.
        ids = Words(links.get("link_id", problem.order[: problem.link_count] + 1).tolist())
    letters = max(MOST_LETTERS, 300 * most)
    least = _least_share(bushes, most, letters / (heads.longest + (ids.longest if ids else 0)))
    numbers, routes, by_ids = [], list[str](), list[str]()
    for part, pairs, shares, ends, used in _listed(bushes, problem.link_count, least, most):
        numbers.append((pairs, shares, np.add.reduceat(costs[part.span][used], ends[:-1]) if len(used) else shares))
        routes += (
            f"{a} {rest}" for a, rest in zip(network.origins[pairs].tolist(), heads.spell(ends, used), strict=True)
        )
        by_ids += ids.spell(ends, used) if ids else []
    pairs, shares, paid = map(np.concatenate, zip(*numbers, strict=True))
    table = _pairs(problem, pairs) | {"route": routes, "flow": shares * network.trips[pairs], "cost": paid}
    return table | ({"links": by_ids} if ids else {})


def _select_link(problem: NetworkProblem, bushes: Bushes, selected: list[Any]) -> Table:
    """The flow of each pair through each choice of links, in each direction. Parallel links count together."""
    links, parts = problem.sorted.links, []
    for marked in (marks[problem.order[: problem.link_count]] for marks in selected):
        for tail, head in sorted(set(zip(links["from"][marked].tolist(), links["to"][marked].tolist(), strict=True))):
            chosen = marked & (links["from"] == tail) & (links["to"] == head)
            shares = _shares_through(bushes, np.pad(chosen, (0, len(problem.order) + 1 - len(chosen))))
            using = np.flatnonzero(shares >= LEAST_SELECTED)
            table = {"from": np.full(len(using), tail), "to": np.full(len(using), head)} | _pairs(problem, using)
            table |= {"flow": (shares * problem.network.trips)[using], "share": shares[using]}
            if "link_id" in links:
                table["link_id"] = np.full(len(using), " ".join(map(str, links["link_id"][chosen])), dtype=object)
            parts.append(table)
    return {name: np.concatenate([table[name] for table in parts]) for name in parts[0]}


def _shares_through(bushes: Bushes, chosen: Any) -> Array:
    parts = bushes.team.map(lambda p: shares_through(p.structure, chosen, p.pairs.starts, p.pair_nodes), bushes.parts)
    return np.concatenate(list(parts))
