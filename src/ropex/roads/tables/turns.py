"""How many trips take the turns that the files ban or penalise."""

from typing import Any

import numpy as np

from ropex.native.kernel import cached
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.solver.bushes import Bushes
from ropex.runtime.arrays import Array


def turning_trips(problem: NetworkProblem, bushes: Bushes) -> Array:
    """For each of the problem's turns, in vehicles."""
    layers, entering, leaving = np.array([turn[:3] for turn in problem.turns], dtype=np.int64).reshape(-1, 3).T
    places, width = np.argsort(problem.order), len(problem.order) + 1
    keys, trips = places[entering] * width + places[leaving], np.zeros(len(layers))
    for part in bushes.parts:
        if len(own := np.flatnonzero(layers == part.layer)):
            own = own[np.argsort(keys[own])]
            trips[own] += _flows(part.structure, keys[own], width) / problem.network.classes[part.layer].car_equivalent
    return trips


@cached
def _flows(structure: Any, keys: Any, width: int) -> Array:
    """The way to a node does not depend on where a trip goes from there, so an arc's flow splits as its tail's does."""
    node_starts, arc_starts, demand, tails, links, shares = structure
    flows = np.zeros(len(keys))
    for origin in range(len(node_starts) - 1):
        first, stop = node_starts[origin], node_starts[origin + 1]
        ranges, at_node = arc_starts[first : stop + 1], demand[first:stop].copy()
        for node in range(stop - first - 1, 0, -1):
            for arc in range(ranges[node], ranges[node + 1]):
                flow, tail = at_node[node] * shares[arc], np.int64(tails[arc])
                at_node[tail] += flow
                for before in range(ranges[tail], ranges[tail + 1] if flow > 0 and tail else ranges[tail]):
                    key = np.int64(links[before]) * width + np.int64(links[arc])
                    place = np.searchsorted(keys[:-1], key)
                    flows[place] += flow * shares[before] * (keys[place] == key)
    return flows
