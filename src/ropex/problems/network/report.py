"""The tables that planners want from a solved network."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ropex.core.arrays import Array
from ropex.problems.network.bushes import Bushes
from ropex.problems.network.loading import list_routes, shares_through
from ropex.problems.network.tntp import flow_text

if TYPE_CHECKING:
    from ropex.problems.network.problem import NetworkProblem

# Tied routes can be too many to list. The table then keeps the largest.
LEAST_SHARE, MOST_ROUTES = 1e-7, 1_000_000


def tables(problem: "NetworkProblem", bushes: Bushes, flows: Array) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The tables by name, and warnings about them. `bushes` hold the loading that gave `flows`."""
    network, count, costs = problem.network, problem.link_count, problem.costs.expected
    link_costs = costs.fixed + costs.delay(flows)
    links = {name: network.links[name] for name in ("from", "to", "capacity")}
    links |= {"flow": problem.to_file_order(flows)[:count], "cost": problem.to_file_order(link_costs)[:count]}
    pairs = {"origin": network.origins, "destination": network.destinations, "trips": network.trips}
    routes = _routes(problem, bushes, link_costs)
    result = {
        "link_flows": links,
        "link_flows.tntp": flow_text(links),
        "route_flows": routes,
        "od_costs": pairs | {"least_cost": problem.least_costs(link_costs)},
        "select_link": _select_link(problem, bushes, problem.selected or _busiest(links)),
    }
    if network.nodes is not None:
        result["nodes"] = network.nodes
    covered = routes["flow"].sum() / network.trips.sum()
    warning = f"There are too many routes to list: route_flows holds the largest, with {covered:.1%} of the trips."
    return result, (warning,) if covered < 0.999 else ()


def _busiest(links: dict[str, Any]) -> list[tuple[int, int]]:
    at = np.lexsort((links["to"], links["from"], -links["flow"]))[0]
    return [(int(links["from"][at]), int(links["to"][at]))]


def _routes(problem: "NetworkProblem", bushes: Bushes, link_costs: Array) -> dict[str, Any]:
    network, least = problem.network, LEAST_SHARE
    most = max(MOST_ROUTES, 2 * len(network.trips))
    while True:
        found = list_routes(bushes.structure, problem.pairs.starts, bushes.pair_nodes, problem.link_count, least, most)
        if len(found[0]) <= most:
            break
        least *= 10
    pairs, shares, ends, used = found
    spans = list(zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True))

    def spell(numbers: np.ndarray) -> list[str]:
        words = np.array(list(map(str, numbers.tolist())), dtype=object)[used]
        return [" ".join(words[first:stop][::-1].tolist()) for first, stop in spans]

    in_file = problem.order[: problem.link_count]
    origins = network.origins[pairs]
    routes = {
        "origin": origins,
        "destination": network.destinations[pairs],
        "route": [
            f"{origin} {rest}"
            for origin, rest in zip(origins.tolist(), spell(network.links["to"][in_file]), strict=True)
        ],
        "flow": shares * network.trips[pairs],
        "cost": np.add.reduceat(link_costs[used], ends[:-1]) if len(used) else np.zeros(0),
    }
    if len(np.unique(np.c_[network.links["from"], network.links["to"]], axis=0)) < problem.link_count:
        routes["links"] = spell(in_file + 1)  # Nodes alone do not tell parallel links apart.
    return routes


def _select_link(problem: "NetworkProblem", bushes: Bushes, selected: list[tuple[int, int]]) -> dict[str, Any]:
    """The flow of each pair through each chosen link. Parallel links count together."""
    network, parts = problem.network, []
    tails, heads = (network.links[end][problem.order[: problem.link_count]] for end in ("from", "to"))
    for tail, head in selected:
        chosen = np.zeros(bushes.size + 1, dtype=bool)
        chosen[: problem.link_count] = (tails == tail) & (heads == head)
        shares = shares_through(bushes.structure, chosen, problem.pairs.starts, bushes.pair_nodes)
        using = np.flatnonzero(shares >= 1e-12)
        ends = np.full(len(using), tail), np.full(len(using), head)
        parts.append(
            (
                *ends,
                network.origins[using],
                network.destinations[using],
                (shares * network.trips)[using],
                shares[using],
            )
        )
    names = ("from", "to", "origin", "destination", "flow", "share")
    return {name: np.concatenate(columns) for name, columns in zip(names, zip(*parts, strict=True), strict=True)}
