"""Shortest paths, by Dijkstra's method from a warm start."""

from typing import Any

import numpy as np

from ropex.native.kernel import cached
from ropex.runtime.arrays import Array

# An insertion sort is given up after this many moves for each entry.
MOST_MOVES = 40


@cached
def workspace(starts: Any) -> tuple[Array, Any, Any, Array, Any]:
    """For `shortest_paths`: each state's distance, their order, which of them wait for the sweep, and a heap."""
    states, most = len(starts) - 1, 2 * np.int64(starts[-1]) + 1
    return (
        np.empty(states),
        np.empty(states, np.uint32),
        np.zeros(states, np.bool_),
        np.empty(most),
        np.empty(most, np.uint32),
    )


@cached
def _push(keys: Array, items: Any, hole: int, key: float, item: int) -> None:
    while hole and keys[(hole - 1) >> 1] > key:
        parent = (hole - 1) >> 1
        keys[hole], items[hole], hole = keys[parent], items[parent], parent
    keys[hole], items[hole] = key, item


@cached
def shortest_paths(source: int, starts: Any, heads: Any, weights: Array, guess: Any, work: Any) -> Any:
    """Fill in the distances, and return the reachable states.

    `guess` is empty, or all these states in an order that earlier shortest paths followed, padded with −1. One sweep in
    that order finds most distances, and the heap mends the rest. The guess changes no bit of them.
    """
    distance, order, waiting, keys, items = work
    distance[:], count = np.inf, 0
    while count < len(guess) and guess[count] >= 0:
        order[count] = guess[count]
        waiting[order[count]], count = True, count + 1
    distance[source], keys[0], items[0], is_cold = 0.0, 0.0, source, count == 0
    size = int(is_cold)
    for state in order[:count]:
        key, waiting[state] = distance[state], False
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + np.uint32(1)])):
            head = heads[arc]
            before, reached = distance[head], key + weights[arc]
            distance[head] = min(before, reached)
            if (reached < before) & (not waiting[head]):
                _push(keys, items, size, reached, head)
                size += 1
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
        if is_cold:
            order[count], count = state, count + 1
        for arc in range(np.uint64(starts[state]), np.uint64(starts[state + np.uint32(1)])):
            reached = key + weights[arc]
            if reached < distance[heads[arc]]:
                distance[heads[arc]] = reached
                _push(keys, items, size, reached, heads[arc])
                size += 1
    return order[:count]


@cached
def sort_by_distance(order: Any, distance: Array) -> None:
    """A stable sort in place, which is quick if little has to move."""
    keys, moves = distance[order], np.int64(MOST_MOVES * len(order))
    for place in range(1, len(order)):
        key, state, hole = keys[place], order[place], np.uint64(place)
        while hole and keys[hole - np.uint64(1)] > key:
            keys[hole], order[hole] = keys[hole - np.uint64(1)], order[hole - np.uint64(1)]
            hole -= np.uint64(1)
        keys[hole], order[hole] = key, state
        moves -= place - np.int64(hole)
        if moves < 0:
            order[:] = order[np.argsort(keys, kind="mergesort")]
            return


@cached
def least_costs(starts: Any, heads: Any, costs: Array, pairs: Any, guesses: Any) -> Array:
    """The least cost of each pair over the whole network, given a cost for each arc and a guess for each origin."""
    sources, pair_starts, sinks, _ = pairs
    least, work = np.empty(len(sinks)), workspace(starts)
    for origin in range(len(sources)):
        shortest_paths(sources[origin], starts, heads, costs, guesses[origin], work)
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            least[pair] = work[0][sinks[pair]]
    return least
