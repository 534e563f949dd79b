"""What can be read from the arcs' shares after a loading: entropy and select-link flows."""

import math
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.native.kernel import cached


@cached
def node_flows(structure: Any, origin: int) -> Array:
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
        for node, flow in enumerate(node_flows(structure, origin)):
            at = node_starts[origin] + node
            for arc in range(arc_starts[at], arc_starts[at + 1]):
                if 0 < shares[arc] < 1:
                    total -= flow * shares[arc] * math.log(shares[arc])
    return total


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
