"""Each origin's bush: an acyclic graph that holds all its near-least routes."""

import heapq
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.native.kernel import cached
from ropex.roads.model.paths import dijkstra

# A route this much heavier than the least has a share below e^-30, and may be left out to break a cycle.
NEGLIGIBLE = 30.0
# An arc with this much of an even share of the flow into its head counts as carrying flow.
CARRYING = 0.02


@cached
def _arrange(starts: Any, heads: Any, slack: Array, kept: Any, order: Any, arranged: Any) -> float:
    """Order the states from near to far, but each after the tails of its `kept` arcs and its nearly tight ones.

    Kept arcs form no cycle. Nearly tight ones do while the weights are small, and the nearest state then
    goes first. Returns the least slack among the arcs that this turned backwards.
    """
    turn, hard, soft = np.zeros((3, len(starts) - 1), np.int64)
    for i, state in enumerate(order):
        turn[state] = i
        for arc in range(starts[state], starts[state + 1]):
            hard[heads[arc]] += kept[arc]
            soft[heads[arc]] += slack[arc] < NEGLIGIBLE
    placed, count, least = np.zeros(len(turn), np.bool_), 0, np.inf
    ready, blocked = [0], [0][:0]
    while ready or blocked:
        state = order[heapq.heappop(ready if ready else blocked)]
        if placed[state]:
            continue
        arranged[count], placed[state], count = state, True, count + 1
        for arc in range(starts[state], starts[state + 1]):
            head = heads[arc]
            hard[head] -= kept[arc]
            soft[head] -= slack[arc] < NEGLIGIBLE
            if placed[head]:
                least = min(least, slack[arc])
            elif hard[head] == 0:
                heapq.heappush(blocked if soft[head] else ready, turn[head])
        if count == len(order):
            break
    arranged[count:] = -1
    return least


@cached
def arrange_states(arcs: Any, sources: Any, weights: Array, structure: Any, graph_arcs: Any, orders: Any) -> float:
    """Fill `orders` for weights >= 0 on the arcs. Returns the least slack of an arc that a bush must leave out.

    An arc that carries flow in the loaded bushes stays. Dropping one would force its flow elsewhere at a
    stroke, and the overload would turn the next order upside down.
    """
    starts, _, heads, _ = arcs
    node_starts, arc_starts, demand, tails, _, shares = structure
    distance, keys, items = (
        np.empty(len(starts) - 1),
        np.empty(len(heads) + 1),
        np.empty(len(heads) + 1, np.int64),
    )
    order, slack, kept = (
        np.empty(len(distance), np.int64),
        np.empty(len(heads)),
        np.empty(len(heads), np.bool_),
    )
    least = np.inf
    for origin in range(len(sources)):
        first = node_starts[origin]
        used = demand[first : node_starts[origin + 1]] > 0
        kept[:] = False
        for node in range(len(used) - 1, 0, -1):
            entering = range(arc_starts[first + node], arc_starts[first + node + 1])
            for arc in entering:
                if used[node] and shares[arc] * len(entering) >= CARRYING:
                    kept[graph_arcs[arc]] = used[tails[arc]] = True
        count = dijkstra(sources[origin], starts, heads, weights, distance, order, keys, items)
        for state in order[:count]:
            for arc in range(starts[state], starts[state + 1]):
                slack[arc] = distance[state] + weights[arc] - distance[heads[arc]]
        least = min(least, _arrange(starts, heads, slack, kept, order[:count], orders[origin]))
    return least


@cached
def connect(arcs: Any, pairs: Any, orders: Any, structure: Any, graph_arcs: Any, pair_nodes: Any) -> None:
    """Fill the bushes with every arc that goes forward in its origin's order and leads to a destination."""
    starts, _, heads, links = arcs
    sources, pair_starts, sinks, trips = pairs
    node_starts, arc_starts, demand, tail_out, link_out, _ = structure
    entering, local = np.empty((2, len(starts) - 1), np.int64)
    wanted = np.empty(len(local), np.bool_)
    node = arc_count = 0
    for origin in range(len(sources)):
        order = orders[origin][orders[origin] >= 0]
        local[:], entering[:], wanted[:] = -1, 0, False
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            wanted[sinks[pair]] = True
        for state in order[::-1]:
            for arc in range(starts[state], starts[state + 1]):
                if local[heads[arc]] == 0:  # It comes later, and leads to a destination.
                    wanted[state] = True
                    entering[heads[arc]] += 1
            if wanted[state]:
                local[state] = 0
        first = node_starts[origin] = node
        for state in order:
            if wanted[state]:
                local[state], arc_starts[node], demand[node] = node - first, arc_count, 0.0
                arc_count, entering[state], node = arc_count + entering[state], arc_count, node + 1
        for state in order:
            for arc in range(starts[state], starts[state + 1]):
                if 0 <= local[state] < local[heads[arc]]:
                    at = entering[heads[arc]]
                    tail_out[at], link_out[at], graph_arcs[at] = local[state], links[arc], arc
                    entering[heads[arc]] += 1
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            pair_nodes[pair] = local[sinks[pair]]
            demand[first + local[sinks[pair]]] = trips[pair]
    node_starts[len(sources)], arc_starts[node] = node, arc_count


@cached
def reduce_weights(node_starts: Any, arc_starts: Any, tails: Any, links: Any, weights: Array, reduced: Array) -> None:
    """For each arc of the bushes, how much heavier the best way over it is than the best way to its head."""
    for origin in range(len(node_starts) - 1):
        ranges = arc_starts[node_starts[origin] : node_starts[origin + 1] + 1]
        distance = np.zeros(len(ranges))
        for node in range(1, len(ranges) - 1):
            distance[node] = np.inf
            for arc in range(ranges[node], ranges[node + 1]):
                reduced[arc] = distance[tails[arc]] + weights[links[arc]]
                distance[node] = min(distance[node], reduced[arc])
            for arc in range(ranges[node], ranges[node + 1]):
                reduced[arc] -= distance[node]
