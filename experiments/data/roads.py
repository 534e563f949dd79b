"""A check of selected route flows that reads nothing but their tables, and a grid with one overloaded dead end."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from ropex.roads import Network

# An origin tells its proportion on a pair of segments if its flow there is this many times that of its unlisted routes.
MARGIN, LEAST_FLOW = 1e4, 0.01


class Spread(NamedTuple):
    """The largest difference between origins' shares of a segment, and how many pairs of segments were compared."""

    largest: float
    pairs: int


def _spelt(routes: dict[str, Any]) -> list[str]:
    """By their links where the table has those, since nodes do not tell parallel links apart."""
    return [f" ^ {route} $ " for route in routes.get("links", routes["route"])]


def paired_segments(routes: dict[str, Any]) -> dict[tuple[str, str], dict[int, float]]:
    """The segments where two routes of a pair part once and meet again, with each origin's share of the first."""
    found: dict[tuple[str, str], dict[int, float]] = {}
    rows = zip(routes["origin"].tolist(), routes["destination"].tolist(), routes["flow"], _spelt(routes), strict=True)
    ends = int("links" not in routes)  # Segments of nodes need the nodes that they share.
    for (*pair, flow, first), (*other_pair, other_flow, second) in itertools.pairwise(rows):
        if pair == other_pair:
            a, b = first.split(), second.split()
            shared = [next(i for i, (x, y) in enumerate(zip(a[::s], b[::s], strict=False)) if x != y) for s in (1, -1)]
            if not set(a[shared[0] : -shared[1]]) & set(b[shared[0] : -shared[1]]):
                own, other = (" ".join(way[shared[0] - ends : len(way) - shared[1] + ends]) for way in (a, b))
                share = (flow if own < other else other_flow) / (flow + other_flow)
                found.setdefault((min(own, other), max(own, other)), {})[pair[0]] = share
    return found


def proportion_spreads(outputs: dict[str, Any], sample: int = 100) -> tuple[Spread, Spread]:
    """At the greatest entropy, all origins split their flow alike between two paired segments.

    The first spread compares single routes. The second adds up all of an origin's routes over each segment, so it also
    shows routes that are missing. It takes a seeded sample of pairs, and origins whose routes are nearly all listed.
    """
    routes, demand = outputs["route_flows"], outputs["od_costs"]
    pairs = {pair: list(shares.values()) for pair, shares in paired_segments(routes).items() if len(shares) > 1}
    zones, owners = np.unique(demand["origin"], return_inverse=True)
    origins, texts, keys, spreads = np.searchsorted(zones, routes["origin"]), _spelt(routes), list(pairs), []
    unlisted = np.bincount(owners, demand["trips"]) - np.bincount(origins, routes["flow"], len(zones))
    for index in np.random.default_rng(0).permutation(len(keys))[:sample]:
        uses = ([segment in text for text in texts] for segment in (f" {own} " for own in keys[index]))
        first, second = (np.bincount(origins, routes["flow"] * used, len(zones)) for used in uses)
        if np.count_nonzero(telling := first + second > np.maximum(LEAST_FLOW, MARGIN * unlisted)) > 1:
            spreads.append(np.ptp(first[telling] / (first + second)[telling]))
    single = [np.ptp(shares) for shares in pairs.values()]
    return Spread(max(single, default=0.0), len(single)), Spread(max(spreads, default=0.0), len(spreads))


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
