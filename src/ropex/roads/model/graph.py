"""The graph whose paths are a network's routes.

Its nodes are states, and several arcs may stand for one link. That makes three rules part of the structure:
a route does not pass through a zone, does not go round a loop of free links, and pays its own outer cost if
the user listed it.
"""

import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ropex.errors import InputError
from ropex.roads.model.network import Indices, Network, TrafficClass
from ropex.roads.model.paths import least_costs
from ropex.runtime.arrays import Array

# How many ways through the loops of free links may be listed.
LOOP_LIMIT = 200_000
NO_LINK = -1
# Origins go in batches with about this many origins × arcs. A batch is what one thread works on.
BATCH_WORK = 700_000
# Compiled code looks up an unsigned index without testing its sign.
Unsigned = np.ndarray[Any, np.dtype[np.uint32]]


class Arcs(NamedTuple):
    """Sorted by tail. `starts` gives each state's range."""

    starts: Unsigned
    tails: Unsigned
    heads: Unsigned
    links: Unsigned  # An arc that stands for no link has the index one past the last.


class Graph(NamedTuple):
    """A class's arcs, and for each node the state where its routes start, and that where they end."""

    arcs: Arcs
    source: dict[int, int]
    sink: dict[int, int]


class Pairs(NamedTuple):
    """`starts` gives each origin's range in the sinks and trips."""

    sources: Indices
    starts: Indices
    sinks: Indices
    trips: Array


class Batch(NamedTuple):
    """Some origins of one class. In turn, the batches hold the network's pairs in its order."""

    layer: int  # the class's place
    arcs: Arcs
    pairs: Pairs  # with trips in car equivalents

    def least_costs(self, costs: Array, guesses: np.ndarray | None = None) -> Array:
        """For each pair, given the class's link costs, and perhaps each origin's order of states as a warm start."""
        guesses = np.empty((len(self.pairs.sources), 0), np.int32) if guesses is None else guesses
        on_arcs = np.append(costs, 0.0)[self.arcs.links]
        return least_costs(self.arcs.starts, self.arcs.heads, on_arcs, tuple(self.pairs), guesses)


class _Builder:
    def __init__(self, network: Network, free: np.ndarray, closed: np.ndarray) -> None:
        self.tails, self.heads = network.links["from"].tolist(), network.links["to"].tolist()
        self._names = network.names
        self.out: list[list[tuple[int, int]]] = []  # (head, link) for each state
        nodes = np.union1d(self.tails, self.heads).tolist()
        self.source = {node: self.state() for node in nodes}
        zone = {node for node in nodes if network.is_zone(node)}
        self.leaving: dict[int, list[int]] = defaultdict(list)
        for link, (tail, head) in enumerate(zip(self.tails, self.heads, strict=True)):
            if tail != head and not closed[link]:
                self.leaving[tail].append(link)
        passable = [tail not in zone and head not in zone for tail, head in zip(self.tails, self.heads, strict=True)]
        self.looping = self._in_loops(free & passable & ~closed)
        looped = {self.tails[link] for link in self.looping}
        self.sink = {node: self.state() if node in zone or node in looped else self.source[node] for node in nodes}
        self.entry = {node: (self.sink if node in zone else self.source)[node] for node in nodes}
        for node in nodes:
            self._spread(node, ends_here=node in looped)

    def state(self) -> int:
        self.out.append([])
        return len(self.out) - 1

    def _in_loops(self, free: np.ndarray) -> set[int]:
        """The free links that lie on a cycle of free links."""
        links = np.flatnonzero(free)
        tails, heads = (
            np.array([self.source[ends[link]] for link in links], dtype=int) for ends in (self.tails, self.heads)
        )
        matrix = sparse.csr_array((np.ones(len(links)), (tails, heads)), shape=(len(self.source),) * 2)
        part = csgraph.connected_components(matrix, connection="strong")[1]
        return set(links[(part[tails] == part[heads]) & (tails != heads)].tolist())

    def _spread(self, first: int, ends_here: bool) -> None:
        """Give a node its arcs. Inside a loop, each way from it that repeats no node has its own state."""
        pending: list[tuple[int, tuple[int, ...]]] = [(self.source[first], (first,))]
        while pending:
            state, way = pending.pop()
            if ends_here:
                self.out[state].append((self.sink[way[-1]], NO_LINK))
            for link in self.leaving[way[-1]]:
                head = self.heads[link]
                if link not in self.looping:
                    self.out[state].append((self.entry[head], link))
                elif head not in way:
                    pending.append((self.state(), (*way, head)))
                    self.out[state].append((pending[-1][0], link))
            if len(self.out) > 2 * len(self.source) + LOOP_LIMIT:
                node = self._names.get(first, first)
                reason = f"the links of zero cost around node {node} form over {LOOP_LIMIT:,} different ways"
                raise InputError("path", f"{reason}. Give them a small cost, or merge their nodes")

    def single_out(self, routes: list[tuple[int, ...]], first_link: int) -> None:
        """Copy the states along each listed route, so that its last arc can stand for a link of its own."""
        original: dict[int, int] = {}

        def own(state: int) -> int:
            if state in original:
                return state
            copy = self.state()
            self.out[copy], original[copy] = list(self.out[state]), state
            return copy

        ends = []
        for route in routes:
            self.source[route[0]] = own(self.source[route[0]])
            states = [self.source[route[0]]]
            for node in route[1:]:
                following = []
                for state in states:
                    for i, (head, link) in enumerate(self.out[state]):
                        if link != NO_LINK and self.heads[link] == node:
                            following.append(own(head))
                            self.out[state][i] = following[-1], link
                states = following
            ends.append(states)
        # A copy of a state at which routes end must let them end too.
        sinks = set(self.sink.values())
        finish = [copy for copy, state in original.items() if state in sinks]
        last = {state: self.state() for state in sorted({original[copy] for copy in finish})}
        for node, state in self.sink.items():
            if state in last:
                self.sink[node] = last[state]
        for copy in finish:
            self.out[copy].append((last[original[copy]], NO_LINK))
        for state, sink in last.items():
            self.out[state].append((sink, NO_LINK))
        for index, (route, states) in enumerate(zip(routes, ends, strict=True)):
            for state in states:
                arcs = [arc for arc in self.out[state] if arc[1] != NO_LINK]
                self.out[state] = [*arcs, (self.sink[route[-1]], first_link + index)]


def build_graph(network: Network, kind: TrafficClass, free: np.ndarray, routes: list[tuple[int, ...]]) -> Graph:
    """`free` marks the links that cost the class nothing at any flow. Listed routes come after the links."""
    builder = _Builder(network, free, network.closed_to(kind))
    builder.single_out(routes, len(free))
    counts = [len(arcs) for arcs in builder.out]
    heads, links = np.array([arc for arcs in builder.out for arc in arcs], dtype=np.int64).reshape(-1, 2).T
    links[links == NO_LINK] = len(free) + len(routes)
    columns = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(len(counts)), counts), heads, links
    return Graph(Arcs(*(column.astype(np.uint32) for column in columns)), builder.source, builder.sink)


def build_batches(network: Network, graphs: list[Graph]) -> list[Batch]:
    batches = []
    for layer, (kind, graph) in enumerate(zip(network.classes, graphs, strict=True)):
        own = network.pairs_of(layer)
        origins, starts = np.unique(network.origins[own], return_index=True)
        ends, which = np.unique(network.destinations[own], return_inverse=True)
        sources = np.array([graph.source[node] for node in origins.tolist()], dtype=np.int64)
        sinks = np.array([graph.sink[node] for node in ends.tolist()], dtype=np.int64)[which]
        starts, trips = np.r_[starts, len(which)], kind.car_equivalent * network.trips[own]
        work = len(origins) * len(graph.arcs.heads)  # An even number of batches keeps two threads busy.
        count = min(len(origins), 2 * math.ceil(work / (2 * BATCH_WORK)) if work > BATCH_WORK / 4 else 1)
        for first, stop in itertools.pairwise(len(origins) * i // count for i in range(count + 1) if count):
            span = slice(starts[first], starts[stop])
            pairs = Pairs(sources[first:stop], starts[first : stop + 1] - starts[first], sinks[span], trips[span])
            batches.append(Batch(layer, graph.arcs, pairs))
    return batches
