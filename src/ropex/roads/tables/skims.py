"""Skims: time, distance, toll and cost between all zones, as means over the selected route flows.

A pair with trips takes them from its origin's bush. A pair without has no part in the stopping test, so the link
weights may not yet tell its least routes from others. Its routes are those of least cost, and the weights share it out
among them, as they would its first trips.
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ropex.native.kernel import cached
from ropex.roads.formats.omx import omx_bytes
from ropex.roads.model.graph import Arcs, Graph
from ropex.roads.model.paths import shortest_paths, workspace
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.solver.arranging import TIGHT, topological_order
from ropex.roads.solver.bushes import Bushes, Part, exact_in_sums
from ropex.runtime.arrays import Array

# What is added up along routes. COST is the one that routes are chosen by, which is marginal at a system optimum.
TIME, DISTANCE, TOLL, COST = range(4)
# Routes tie within this many times the largest excess of a pair's mean cost over its least, and within rounding.
TIE_MARGIN, ROUNDING = 100.0, 1e-13
ORIGINS_AT_ONCE = 32


class Skims(dict[str, Array]):
    """Matrices by name. Their rows and columns are the `zones`, and a pair that no route serves is infinite."""

    def __init__(self, zones: Any, matrices: dict[str, Array]) -> None:
        super().__init__(matrices)
        self.zones = zones

    def __repr__(self) -> str:
        return f"Skims of {len(self.zones):,} zones: {', '.join(self)}"

    def omx(self) -> bytes:
        """The content of an OMX file."""
        return omx_bytes(self, self.zones)

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.omx())


def skims(problem: NetworkProblem, bushes: Bushes, flows: Array, state: tuple[Array, Array]) -> Skims:
    """`bushes` hold the loading that gave `flows`. `state` is a base and an offset, for the pairs without trips."""
    network, zones = problem.network, problem.network.all_zones()
    costs = problem.costs.expected.at(flows)
    values, least = _link_values(problem, flows, costs), bushes.least_costs(costs)

    def of_part(part: Part) -> Array:
        return _means(part.structure, values[part.layer], part.pairs.starts, part.pair_nodes)

    means = np.concatenate(list(bushes.team.map(of_part, bushes.parts)))
    tie, means[:, COST] = TIE_MARGIN * max(float((means[:, COST] - least).max()), 0.0), least
    rows, columns = (np.searchsorted(list(zones), network.zones_of(n)) for n in (network.origins, network.destinations))
    matrices: dict[str, Array] = {}
    for layer, kind in enumerate(network.classes):
        own, table = network.pairs_of(layer), np.zeros((4, len(zones), len(zones)))
        lacking = np.flatnonzero(np.bincount(rows[own], minlength=len(zones)) < len(zones) - 1)
        weights = [np.append(problem.costs.by_class(part)[layer], 0.0) for part in state]
        _fill(
            table,
            lacking,
            _between(problem.graphs[layer], zones, len(problem.order)),
            values[layer],
            weights,
            tie,
            bushes,
        )
        table[:, rows[own], columns[own]] = means[own].T
        table[:, np.arange(len(zones)), np.arange(len(zones))] = 0.0
        if problem.system_optimum:  # A trip pays its own costs, on routes that need not be its least.
            served, (per_toll, per_length) = np.isfinite(table[TIME]), network.factors(kind)
            table[COST, served] = np.array([1.0, per_length, per_toll]) @ table[:COST, served]
        suffix = f"_{kind.name}" if kind.name else ""
        matrices |= {name + suffix: own for name, own in zip(("time", "distance", "toll", "cost"), table, strict=True)}
    return Skims(network.labels(np.array(list(zones))), matrices)


def _link_values(problem: NetworkProblem, flows: Array, costs: Array) -> Array:
    """For each class and sorted link the four values. A last row is for the arcs that stand for no link."""
    network, count = problem.sorted, problem.link_count
    values = np.zeros((len(network.classes), len(problem.order) + 1, 4))
    values[:, :count, TIME], values[:, :count, DISTANCE] = problem.times(flows), network.links["length"]
    values[:, :count, TOLL] = [network.tolls(kind) for kind in network.classes]
    values[:, :-1, COST] = problem.costs.by_class(costs)
    return values


def _between(graph: Graph, zones: dict[int, tuple[int, ...]], no_link: int) -> tuple[Arcs, Any, Any]:
    """The arcs, and each zone's first and last state. A zone that is not one node gets two states of its own."""
    states, ends, added = len(graph.arcs.starts) - 1, [], []
    for nodes in ([node for node in own if node in graph.source] for own in zones.values()):
        if len(nodes) == 1:
            ends.append((graph.source[nodes[0]], graph.sink[nodes[0]]))
            continue
        added += [(states, graph.source[node], no_link) for node in nodes]
        added += [(graph.sink[node], states + 1, no_link) for node in nodes]
        ends.append((states, states + 1))
        states += 2
    arcs = np.r_[np.column_stack(graph.arcs[1:]), np.array(added, dtype=np.uint32).reshape(-1, 3)]
    tails, heads, links = arcs[np.argsort(arcs[:, 0], kind="stable")].T.copy()
    sources, sinks = np.array(ends).T.copy()
    return Arcs(np.searchsorted(tails, np.arange(states + 1)).astype(np.uint32), tails, heads, links), sources, sinks


def _fill(
    table: Array, rows: Any, graph: tuple[Arcs, Any, Any], values: Array, state: list[Array], tie: float, bushes: Bushes
) -> None:
    arcs, sources, sinks = graph
    base = exact_in_sums(state[0])
    on_arcs = values[arcs.links], base[arcs.links], (state[0] - base + state[1])[arcs.links]

    def fill(some: Any) -> None:
        table[:, some] = _over_least_routes(tuple(arcs), sources[some], sinks, *on_arcs, tie)

    list(bushes.team.map(fill, [rows[at : at + ORIGINS_AT_ONCE] for at in range(0, len(rows), ORIGINS_AT_ONCE)]))


@cached
def _means(structure: Any, values: Array, pair_starts: Any, pair_nodes: Any) -> Array:
    """For each pair, the mean over its route flows of the sums of the links' values."""
    node_starts, arc_starts, _, tails, links, shares = structure
    result = np.empty((len(pair_nodes), 4))
    for origin in range(len(node_starts) - 1):
        ranges = arc_starts[node_starts[origin] : node_starts[origin + 1] + 1]
        means = np.zeros((len(ranges), 4))
        for node in range(1, len(ranges) - 1):
            for arc in range(np.uint64(ranges[node]), np.uint64(ranges[node + 1])):
                for kind in range(4):
                    means[node, kind] += shares[arc] * (means[tails[arc], kind] + values[links[arc], kind])
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            for kind in range(4):
                result[pair, kind] = means[pair_nodes[pair], kind]
    return result


@cached
def _over_least_routes(
    arcs: Any, sources: Any, sinks: Any, values: Array, base: Array, offset: Array, tie: float
) -> Array:
    """From each source to each sink the least cost, and the other values' means over the routes that tie for it."""
    starts, tails, heads, _ = arcs
    result, costs, work = np.empty((4, len(sources), len(sinks))), values[:, COST].copy(), workspace(starts)
    distance, ranks, order = work[0], np.empty(len(heads), np.int64), np.empty(len(starts) - 1, np.int32)
    # The log of the weight of all routes to a state is top + rest. The first is a sum of bases, and so is exact.
    top, rest, means = np.empty(len(order)), np.empty(len(order)), np.empty((len(order), COST))
    for origin, source in enumerate(sources):
        reached = shortest_paths(source, starts, heads, costs, order[:0], work)
        for arc in range(len(heads)):
            ranks[arc] = TIGHT * (distance[tails[arc]] + costs[arc] <= distance[heads[arc]] * (1 + ROUNDING) + tie)
        topological_order(starts, heads, ranks, costs, distance, tie, reached, order)
        is_done = np.zeros(len(order), np.bool_)
        top[:], rest[:], means[:] = -np.inf, 0.0, 0.0
        top[source] = 0.0
        for state in order[: len(reached)]:
            is_done[state] = True
            for arc in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                head = heads[arc]
                if not ranks[arc] or is_done[head]:
                    continue
                lead = (top[state] + base[arc] - top[head]) + (rest[state] + offset[arc] - rest[head])
                minor = math.exp(-abs(lead)) if lead < np.inf else 0.0
                share = (1.0 if lead > 0 else minor) / (1 + minor)
                if lead > 0:
                    top[head], rest[head] = top[state] + base[arc], rest[state] + offset[arc]
                rest[head] += math.log1p(minor) if minor else 0.0
                for kind in range(COST):
                    means[head, kind] += share * (means[state, kind] + values[arc, kind] - means[head, kind])
        for place, sink in enumerate(sinks):
            result[COST, origin, place] = distance[sink]
            for kind in range(COST):
                result[kind, origin, place] = means[sink, kind] if distance[sink] < np.inf else np.inf
    return result
