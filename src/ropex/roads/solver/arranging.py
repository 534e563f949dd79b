"""Each origin's bush: an acyclic graph that holds all its near-least routes."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ropex.native.kernel import cached
from ropex.roads.model.paths import shortest_paths, sort_by_distance, workspace
from ropex.runtime.arrays import Array

# A route this much heavier than the least has a share below e^-30, and may be left out to break a cycle.
NEGLIGIBLE = 30.0
# An arc with this much of an even share of the flow into its head counts as carrying flow.
CARRYING = 0.02
# A route this much heavier than the least would hardly carry flow beside it.
MOST_DETOUR = 4.0
# The ranks of arcs, and the mark of a state that has its place. One sum of them counts each kind apart.
TIGHT, KEPT, _PLACED = 1, 2**24, 2**62


@cached
def _first_word(members: Any, lowest: int) -> int:
    """Of a set of bits, the first word from `lowest` on that has a member, or else the number of words."""
    while lowest < len(members) and not members[lowest]:
        lowest += 1
    return lowest


@cached
def _first_in_reach(members: Any, lowest: int, order: Any, distance: Array, so_far: Array, detour: float) -> Any:
    """Of a set of places in `order`, the first whose distance `so_far` is near its least, or else the nearest."""
    nearest, least = np.int64(-1), np.inf
    for index in range(lowest, len(members)):
        word = members[index]
        while word:
            place = 64 * index + np.int64(trailing_zeros(word))
            if so_far[order[place]] < distance[order[place]] + detour:
                return place
            if so_far[order[place]] < least:
                nearest, least = place, so_far[order[place]]
            word &= word - np.uint64(1)
    return nearest


@cached
def topological_order(
    starts: Any, heads: Any, ranks: Any, weights: Array, distance: Array, detour: float, order: Any, arranged: Any
) -> None:
    """Kahn's method: the states of `order` in turn, but each after the tails of its arcs of the ranks KEPT and TIGHT.

    Kept arcs form no cycle. Where tight ones do, the first state goes next that the placed ones reach within `detour`.
    Any other would lose its shortest route, and lose it again in every later arrangement.
    """
    turn, pending = np.empty(len(starts) - 1, np.int32), np.zeros(len(starts) - 1, np.int64)
    for place, state in enumerate(order):
        turn[state] = place
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + np.uint32(1)])):
            pending[heads[arc]] += ranks[arc]
    # By their turns: the states that wait for no arc, and those that wait for no kept one.
    ready, free = np.zeros(len(order) // 64 + 1, np.uint64), np.zeros(len(order) // 64 + 1, np.uint64)
    so_far = np.full(len(turn), np.inf)
    free[0], so_far[order[0]], lowest_ready, lowest_free = 1, 0.0, 0, 0
    for count in range(len(order)):
        lowest_ready = _first_word(ready, lowest_ready)
        if lowest_ready < len(ready):
            place = 64 * lowest_ready + np.int64(trailing_zeros(ready[lowest_ready]))
            ready[lowest_ready] &= ready[lowest_ready] - np.uint64(1)
        else:
            lowest_free = _first_word(free, lowest_free)
            place = _first_in_reach(free, lowest_free, order, distance, so_far, detour)
        free[place >> 6] &= ~(np.uint64(1) << np.uint64(place & 63))
        state = order[place]
        arranged[count], pending[state] = state, _PLACED
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + np.uint32(1)])):
            head = heads[arc]
            pending[head] -= ranks[arc]
            so_far[head] = min(so_far[head], so_far[state] + weights[arc])
            word, bit = turn[head] >> 6, np.uint64(turn[head] & 63)
            ready[word] |= np.uint64(pending[head] == 0) << bit
            free[word] |= np.uint64(pending[head] < KEPT) << bit
            lowest_ready, lowest_free = min(lowest_ready, word), min(lowest_free, word)
    arranged[len(order) :] = -1


@cached
def arrange_states(
    arcs: Any, sources: Any, weights: Array, structure: Any, graph_arcs: Any, guesses: Any, orders: Any
) -> float:
    """Fill `orders` for weights >= 0 on the arcs. Returns the least slack of an arc that a bush must leave out.

    An arc that carries flow in the loaded bushes stays. Dropping one would force its flow elsewhere at a
    stroke, and the overload would turn the next order upside down.
    """
    starts, arc_tails, heads, _ = arcs
    node_starts, arc_starts, demand, tails, _, shares = structure
    work, ranks, slack = workspace(starts), np.empty(len(heads), np.int64), np.empty(len(heads))
    distance, places, least = work[0], np.zeros(len(starts) - 1, np.int32), np.inf
    for origin in range(len(sources)):
        order = shortest_paths(sources[origin], starts, heads, weights, guesses[origin], work)
        sort_by_distance(order, distance)
        for arc in range(len(heads)):
            slack[arc] = distance[arc_tails[arc]] + weights[arc] - distance[heads[arc]]
            ranks[arc] = TIGHT * (slack[arc] < NEGLIGIBLE)
        ranges = arc_starts[node_starts[origin] : node_starts[origin + 1] + 1]
        used = demand[node_starts[origin] : node_starts[origin + 1]] > 0
        for node in range(len(used) - 1, 0, -1):
            first, stop = np.uint64(ranges[node]), np.uint64(ranges[node + 1])
            for arc in range(first, stop if used[node] else first):
                is_kept = shares[arc] * (stop - first) >= CARRYING
                ranks[graph_arcs[arc]] += KEPT * is_kept
                used[tails[arc]] |= is_kept
        topological_order(starts, heads, ranks, weights, distance, MOST_DETOUR, order, orders[origin])
        for place in range(len(order)):
            places[np.uint32(orders[origin, place])] = place
        for arc in range(len(heads)):  # An arc from a state that is not reached has no finite slack.
            left_out = slack[arc] if places[heads[arc]] <= places[arc_tails[arc]] else np.inf
            least = left_out if left_out < least else least
    return least


@cached
def connect(arcs: Any, pairs: Any, orders: Any, structure: Any, graph_arcs: Any, pair_nodes: Any) -> None:
    """Fill the bushes with every arc that goes forward in its origin's order and leads to a destination."""
    starts, _, heads, links = arcs
    sources, pair_starts, sinks, trips = pairs
    node_starts, arc_starts, demand, tail_out, link_out, _ = structure
    entering, local = np.empty(len(starts) - 1, np.uint32), np.empty(len(starts) - 1, np.uint32)
    wanted, leads = np.empty(len(local), np.bool_), np.empty(len(local), np.bool_)
    chosen, chosen_tails = np.empty(len(heads) + 1, np.uint32), np.empty(len(heads) + 1, np.uint32)
    node = arc_count = 0
    for origin in range(len(sources)):
        order = orders[origin][orders[origin] >= 0].astype(np.uint32)
        entering[:], wanted[:], leads[:], count = 0, False, False, np.uint64(0)
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            wanted[sinks[pair]] = True
        for state in order[::-1]:
            before, last = count, np.uint64(starts[state + np.uint32(1)]) - np.uint64(1)
            for back in range(np.uint64(starts[state + np.uint32(1)] - starts[state])):
                is_chosen = leads[heads[last - back]]  # Its head comes later, and leads to a destination.
                chosen[count], chosen_tails[count] = last - back, state
                entering[heads[last - back]] += is_chosen
                count += np.uint64(is_chosen)
            leads[state] = wanted[state] | (count > before)
        first = node_starts[origin] = node
        for state in order:
            if leads[state]:
                local[state], arc_starts[node], demand[node] = node - first, arc_count, 0.0
                arc_count, entering[state], node = arc_count + entering[state], arc_count, node + 1
        for place in range(np.int64(count) - 1, -1, -1):
            arc = chosen[place]
            at = entering[heads[arc]]
            tail_out[at], link_out[at], graph_arcs[at] = local[chosen_tails[place]], links[arc], arc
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
            entering, least = range(np.uint64(ranges[node]), np.uint64(ranges[node + 1])), np.inf
            for arc in entering:
                reduced[arc] = distance[tails[arc]] + weights[links[arc]]
                least = min(least, reduced[arc])
            for arc in entering:
                reduced[arc] -= least
            distance[node] = least
