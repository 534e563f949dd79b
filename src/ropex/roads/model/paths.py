"""Shortest paths."""

from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.native.kernel import cached


@cached
def dijkstra(
    source: int, starts: Any, heads: Any, weights: Array, distance: Array, order: Any, keys: Array, items: Any
) -> int:
    """Fill `distance`, and `order` with the reachable states from near to far. Returns their number."""
    distance[:] = np.inf
    distance[source], keys[0], items[0], size, count = 0.0, 0.0, source, 1, 0
    while size:
        key, state = keys[0], items[0]
        size -= 1
        hole, child = 0, 1
        while child < size:
            child += child + 1 < size and keys[child + 1] < keys[child]
            if keys[child] >= keys[size]:
                break
            keys[hole], items[hole], hole, child = keys[child], items[child], child, 2 * child + 1
        keys[hole], items[hole] = keys[size], items[size]
        if key > distance[state]:
            continue
        order[count] = state
        count += 1
        for arc in range(starts[state], starts[state + 1]):
            reached = key + weights[arc]
            if reached < distance[heads[arc]]:
                distance[heads[arc]], hole = reached, size
                size += 1
                while hole and keys[(hole - 1) >> 1] > reached:
                    parent = (hole - 1) >> 1
                    keys[hole], items[hole], hole = keys[parent], items[parent], parent
                keys[hole], items[hole] = reached, heads[arc]
    return count


@cached
def least_costs(starts: Any, heads: Any, costs: Array, sources: Any, pair_starts: Any, sinks: Any) -> Array:
    """The least cost of each pair over the whole network, given a cost for each arc."""
    least = np.empty(len(sinks))
    distance, order = np.empty(len(starts) - 1), np.empty(len(starts) - 1, np.int64)
    keys, items = np.empty(len(heads) + 1), np.empty(len(heads) + 1, np.int64)
    for origin in range(len(sources)):
        dijkstra(sources[origin], starts, heads, costs, distance, order, keys, items)
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            least[pair] = distance[sinks[pair]]
    return least
