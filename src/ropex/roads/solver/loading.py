"""What can be read from the arcs' shares after a loading: the flows through nodes, and the entropy."""

import math
from typing import Any

from ropex.native.kernel import cached
from ropex.runtime.arrays import Array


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
