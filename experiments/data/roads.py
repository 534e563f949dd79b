"""A check of selected route flows that reads nothing but their table, and a grid with one overloaded dead end."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from ropex.roads import Network

# An origin with less flow than this on a pair of segments has too few listed routes there to tell its proportion.
LEAST_FLOW = 0.01


def paired_segments(routes: dict[str, Any]) -> list[tuple[str, str]]:
    """Where two routes of one O-D pair part and meet again once, their two segments, each with its ends."""
    found: dict[tuple[str, str], None] = {}
    rows = zip(routes["origin"].tolist(), routes["destination"].tolist(), routes["route"], strict=True)
    for (*ends, first), (*other_ends, second) in itertools.pairwise(rows):
        if ends == other_ends and first != second:
            a, b = first.split(), second.split()
            shared = [next(i for i, (x, y) in enumerate(zip(a[::s], b[::s], strict=False)) if x != y) for s in (1, -1)]
            a, b = (nodes[shared[0] - 1 : len(nodes) - shared[1] + 1] for nodes in (a, b))
            if not set(a[1:-1]) & set(b[1:-1]):
                found[min(" ".join(a), " ".join(b)), max(" ".join(a), " ".join(b))] = None
    return list(found)


def proportion_spread(routes: dict[str, Any], most_pairs: int = 100) -> tuple[float, int, int]:
    """At the greatest entropy, all origins split their flow alike between two paired segments.

    For a seeded sample of such pairs: the largest difference between two origins' shares, how many pairs had several
    origins, and how many origins those were in all.
    """
    pairs, texts = paired_segments(routes), [f" {route} " for route in routes["route"]]
    origins = np.unique(routes["origin"], return_inverse=True)[1]
    spreads, counts = [0.0], []
    for index in np.random.default_rng(0).permutation(len(pairs))[:most_pairs]:
        uses = ([segment in text for text in texts] for segment in (f" {own} " for own in pairs[index]))
        first, second = (np.bincount(origins, routes["flow"] * used) for used in uses)
        if np.count_nonzero(telling := first + second > LEAST_FLOW) > 1:
            spreads.append(float(np.ptp(first[telling] / (first + second)[telling])))
            counts.append(np.count_nonzero(telling))
    return max(spreads), len(counts), int(sum(counts))


def dead_end_grid(size: int, overloaded: bool) -> Network:
    """Every second crossing is a zone. If `overloaded`, 1,000 trips go to a dead end over two links of capacity 100."""
    numbers, end = np.arange(1, size**2 + 1).reshape(size, size), size**2 + 1
    streets = np.vstack([np.column_stack([side[:, :-1].ravel(), side[:, 1:].ravel()]) for side in (numbers, numbers.T)])
    ends = np.vstack([streets, streets[:, ::-1], [[1, end], [2, end]]])
    times = np.tile(np.random.default_rng(0).uniform(0.5, 1.5, len(streets)).round(3), 2)
    columns = {"length": 0.0, "b": 0.15, "power": 4.0, "toll": 0.0}
    links = {name: np.full(len(ends), value) for name, value in columns.items()} | {
        "from": ends[:, 0],
        "to": ends[:, 1],
    }
    links |= {"free_flow_time": np.r_[times, 1, 1], "capacity": np.where(ends[:, 1] == end, 100.0, 1500.0)}
    zones = numbers.ravel()[::2]
    origins, destinations = np.array(list(itertools.permutations(zones, 2))).T
    network = Network(links, origins, destinations, np.full(len(origins), 4000 * size / len(zones) ** 2))
    if not overloaded:
        return network
    rows = {"origins": 1, "destinations": end, "trips": 1000}
    added: dict[str, Any] = {name: np.insert(getattr(network, name), len(zones) - 1, v) for name, v in rows.items()}
    return dataclasses.replace(network, **added)
