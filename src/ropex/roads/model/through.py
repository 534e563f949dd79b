"""Whether routes may pass through zones."""

import dataclasses

import numpy as np

from ropex.roads.model.graph import build_batches, build_graph
from ropex.roads.model.network import Network


def with_passage(network: Network, is_open: bool, likely: frozenset[int] = frozenset()) -> Network:
    """Every zone open to routes that pass, or every zone closed to them, and the likely centroids too."""
    if is_open:
        return dataclasses.replace(network, first_thru_node=0, centroids=network.areas)
    return dataclasses.replace(network, centroids=network.centroids | likely | set(network.zone_nodes().tolist()))


def with_likely_centroids(network: Network, nodes: frozenset[int]) -> Network:
    """Close these zones as TAPLite does, with a warning, unless that changes no route or takes a pair's last one."""
    links = set(zip(network.links["from"].tolist(), network.links["to"].tolist(), strict=True))
    entries, exits = {node: set[int]() for node in nodes}, {node: set[int]() for node in nodes}
    for tail, head in links:
        entries.get(head, set()).add(tail)
        exits.get(tail, set()).add(head)
    if not any(entries[node] and exits[node] and len(entries[node] | exits[node]) > 1 for node in nodes):
        return network
    closed = dataclasses.replace(network, centroids=network.centroids | nodes)
    if _served(closed) < _served(network):
        return network
    reason = f"The {len(nodes):,} zones are the first nodes, as in GMNS-Plus, so no route passes through them"
    network.warnings.append(f"{reason}. through_zones=false confirms that, and true lets routes pass.")
    return closed


def could_be_closed(network: Network) -> bool:
    """Whether every pair that has a route would keep one. If not, the zones are meant to be open."""
    return _served(with_passage(network, is_open=False)) == _served(network)


def _served(network: Network) -> int:
    """How many pairs have a route."""
    free = np.zeros(len(network.links["from"]), dtype=bool)
    batches = build_batches(network, [build_graph(network, kind, free, []) for kind in network.classes])
    return sum(int(np.isfinite(batch.least_costs(np.ones(len(free)))).sum()) for batch in batches)
