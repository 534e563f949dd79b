"""What can be read from the arcs' shares after a loading: entropy, covariance, select-link flows and routes."""

import math
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.native.kernel import cached


@cached
def _node_flows(structure: Any, origin: int) -> Array:
    node_starts, arc_starts, demand, tails, _, shares = structure
    first = node_starts[origin]
    flows = demand[first : node_starts[origin + 1]].copy()
    for node in range(len(flows) - 1, 0, -1):
        for arc in range(arc_starts[first + node], arc_starts[first + node + 1]):
            flows[tails[arc]] += flows[node] * shares[arc]
    return flows


@cached
def route_entropy(structure: Any) -> float:
    """−Σ h log(h / d). A route's share is the product of its arcs' shares, so the sum splits by arc."""
    node_starts, arc_starts, _, _, _, shares = structure
    total = 0.0
    for origin in range(len(node_starts) - 1):
        for node, flow in enumerate(_node_flows(structure, origin)):
            at = node_starts[origin] + node
            for arc in range(arc_starts[at], arc_starts[at + 1]):
                if 0 < shares[arc] < 1:
                    total -= flow * shares[arc] * math.log(shares[arc])
    return total


@cached
def covariance_factor(structure: Any, size: int, least: float) -> tuple[Any, Any, Any]:
    """A sparse G, as CSR arrays, with GᵀG the derivative of the link flows in the state.

    Walking a route backwards is a series of choices between arcs. Each choice gives a row: the difference
    between the links that the alternatives lead over, which ends where they meet again. Choices that move
    less flow than `least` are left out.
    """
    node_starts, arc_starts, _, tails, links, shares = structure
    starts, columns, values = [0], [0][:0], [0.0][:0]
    for origin in range(len(node_starts) - 1):
        flows = _node_flows(structure, origin)
        ranges, pending = arc_starts[node_starts[origin] :], np.zeros(len(flows))
        for node in range(1, len(flows)):
            before = 0.0
            for choice in range(ranges[node], ranges[node + 1]):
                weight = flows[node] * shares[choice] * before / (before + shares[choice]) if before > 0 else 0.0
                if weight > least:
                    scale, open_nodes, at = math.sqrt(weight), 0, node
                    faint = 1e-3 * math.sqrt(least) / scale
                    while True:
                        amount = pending[at]
                        if at == node or abs(amount) > faint:
                            for arc in range(ranges[at], choice + 1 if at == node else ranges[at + 1]):
                                part = (
                                    amount * shares[arc]
                                    if at != node
                                    else 1.0
                                    if arc == choice
                                    else -shares[arc] / before
                                )
                                if abs(part) > faint:
                                    open_nodes += pending[tails[arc]] == 0
                                    pending[tails[arc]] = (pending[tails[arc]] + part) or 1e-300
                                    if links[arc] < size:
                                        columns.append(links[arc])
                                        values.append(scale * part)
                        open_nodes -= amount != 0
                        pending[at] = 0.0
                        if open_nodes == 0:
                            break
                        at -= 1
                        while pending[at] == 0:
                            at -= 1
                    starts.append(len(columns))
                before += shares[choice]
    return np.array(values), np.array(columns), np.array(starts)


@cached
def shares_through(structure: Any, chosen: Any, pair_starts: Any, pair_nodes: Any) -> Array:
    """For each pair, the share of its trips that uses a link marked in `chosen`."""
    node_starts, arc_starts, _, tails, links, shares = structure
    result = np.empty(len(pair_nodes))
    for origin in range(len(node_starts) - 1):
        first = node_starts[origin]
        through = np.zeros(node_starts[origin + 1] - first)
        for node in range(1, len(through)):
            for arc in range(arc_starts[first + node], arc_starts[first + node + 1]):
                through[node] += shares[arc] * (1.0 if chosen[links[arc]] else through[tails[arc]])
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            result[pair] = through[pair_nodes[pair]]
    return result


@cached
def list_routes(
    structure: Any, pair_starts: Any, pair_nodes: Any, size: int, least: float, most: int
) -> tuple[Any, Any, Any, Any]:
    """The routes with a share of at least `least`: pair, share, and the range of their links, last link first.

    It stops once there are more than `most`.
    """
    node_starts, arc_starts, _, tails, links, shares = structure
    pairs, found, ends, used = [0][:0], [0.0][:0], [0], [0][:0]
    for origin in range(len(node_starts) - 1):
        ranges = arc_starts[node_starts[origin] : node_starts[origin + 1] + 1]
        nodes, arcs, reach = (
            np.empty(len(ranges), np.int64),
            np.empty(len(ranges), np.int64),
            np.ones(len(ranges)),
        )
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            depth, nodes[0], arcs[0] = 0, pair_nodes[pair], ranges[pair_nodes[pair]] - 1
            while depth >= 0 and len(pairs) <= most:
                arcs[depth] += 1
                arc = arcs[depth]
                if arc >= ranges[nodes[depth] + 1]:
                    depth -= 1
                elif reach[depth] * shares[arc] >= least:
                    depth += 1
                    nodes[depth], arcs[depth] = tails[arc], ranges[tails[arc]] - 1
                    reach[depth] = reach[depth - 1] * shares[arc]
                    if tails[arc] == 0:
                        for step in range(depth):
                            if links[arcs[step]] < size:
                                used.append(links[arcs[step]])
                        pairs.append(pair)
                        found.append(reach[depth])
                        ends.append(len(used))
    return np.array(pairs), np.array(found), np.array(ends), np.array(used)
