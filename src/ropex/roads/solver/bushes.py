"""The product of all pairs' route simplices in the entropy geometry, held without listing a route.

The log of a route's flow is the sum of its links' states z, plus a constant for its pair. A step in the
entropy geometry keeps that form, so z has one number for each link. The point x is the link flows.
"""

import math
from typing import Any

import numpy as np

from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.roads.model.graph import Batch
from ropex.roads.model.problem import RouteFlows
from ropex.roads.solver.arranging import arrange_states, connect, reduce_weights
from ropex.roads.solver.team import Team
from ropex.runtime.arrays import Array

# An arc whose log share is this far below the largest at its head carries nothing.
LOG_CUTOFF = 40.0
# In place of the one arc that carries all the flow into a node.
_SPLIT = 2**32 - 1


def exact_in_sums(state: Array) -> Array:
    """The state, rounded to a grid on which sums of its entries are exact.

    States reach 1e12, while flows hang on differences of 1e-10. So a loading works with a small offset from
    such a base.
    """
    grid = 2.0 ** (math.frexp(float(np.abs(state).sum()) + 1.0)[1] - 51)
    return np.rint(state / grid) * grid


class Part:
    """A batch's bushes: for each origin its nodes in topological order, each with the range of the arcs that enter it.

    A bush holds at most one direction of a street, so much of what is reserved here is never touched.
    """

    def __init__(self, batch: Batch, rows: slice, links: int) -> None:
        self.batch, (self.layer, self.arcs, self.pairs) = batch, batch
        self.rows, self.span = rows, slice(self.layer * links, (self.layer + 1) * links)  # of `orders`, and of a state
        origins, states = len(self.pairs.sources), len(self.arcs.starts) - 1
        node_starts, arc_starts = np.zeros(origins + 1, np.int64), np.zeros(origins * states + 1, np.uint32)
        tails, arc_links, self._graph_arcs = (np.zeros(origins * len(self.arcs.heads), np.uint32) for _ in range(3))
        self._reduced, shares = np.zeros(len(tails)), np.zeros(len(tails))
        # `shares` are those of the flow into an arc's head, as of the last loading.
        self.structure = node_starts, arc_starts, np.zeros(origins * states), tails, arc_links, shares
        self.pair_nodes = np.zeros(len(self.pairs.sinks), np.int64)
        scratch = np.zeros((2, links + 1)), np.zeros(states), np.zeros(states, np.uint32)
        self.loader = _load.bind("float64", *self.structure[:5], self._reduced, shares, *scratch)

    def arrange(self, state: Array, guesses: np.ndarray, orders: np.ndarray) -> float:
        weights = np.append(np.maximum(-state[self.span], 0.0), 0.0)[self.arcs.links]
        bushes, rows = (self.structure, self._graph_arcs), (guesses[self.rows], orders[self.rows])
        return arrange_states(tuple(self.arcs), self.pairs.sources, weights, *bushes, *rows)

    def connect(self, orders: np.ndarray, base: Array) -> None:
        parts = tuple(self.arcs), tuple(self.pairs), orders[self.rows]
        connect(*parts, self.structure, self._graph_arcs, self.pair_nodes)
        node_starts, arc_starts, _, tails, links, _ = self.structure
        reduce_weights(node_starts, arc_starts, tails, links, np.append(-base[self.span], 0.0), self._reduced)

    def load(self, offset: Array) -> Array:
        flows = np.empty(self.span.stop - self.span.start)
        self.loader.apply(offset[self.span], flows)
        return flows


class Bushes(RouteFlows):
    """Each origin's acyclic graph, on which a state is loaded. `orders` and `base` decide them."""

    def __init__(self, batches: list[Batch], links: int, size: int, threads: int) -> None:
        self.size, self.team = size, Team(min(threads, len(batches)))
        edges = np.cumsum([0, *(len(batch.pairs.sources) for batch in batches)]).tolist()
        self.parts = [Part(batch, slice(edges[i], edges[i + 1]), links) for i, batch in enumerate(batches)]
        self.orders = np.full((edges[-1], max(len(batch.arcs.starts) for batch in batches) - 1), -1, np.int32)
        self.base = np.zeros(size)
        self.latest = np.zeros(size)  # the state last projected
        self._is_native = len(batches) == 1 and links == size  # Then R-OpEx's loop loads without Python.
        self._loaded = np.zeros(size), np.zeros(size)  # the offset and the flows of the last loading
        self._is_current = np.zeros(1)  # whether the shares are still those of that loading

    def arrange(self, state: Array) -> tuple[np.ndarray, float]:
        """Orders of the nodes, padded with −1, that fit a state which is loaded. It changes nothing, and may be halted.

        Also returns a bound on the share that an arc which is left out would take at its head.
        """
        orders = np.empty_like(self.orders)
        slacks = self.team.haltable(lambda part: part.arrange(state, self.orders, orders), self.parts)
        return orders, math.exp(-min(slacks))

    def connect(self, orders: np.ndarray, base: Array) -> None:
        """Follow these orders, and measure states from `base`, which `exact_in_sums` gave."""
        self.orders, self.base[:], self._is_current[0] = orders, base, 0
        list(self.team.map(lambda part: part.connect(orders, self.base), self.parts))

    def load(self, offset: Array) -> Array:
        """The link flows at the state `base + offset`."""
        if not (self._is_current[0] and np.array_equal(offset, self._loaded[0])):
            self._is_current[0], flows = 0, np.zeros(self.size)
            for part, own in zip(self.parts, self.team.map(lambda part: part.load(offset), self.parts), strict=True):
                flows[part.span] += own
            self._loaded, self._is_current[0] = (offset.copy(), flows), 1
        return self._loaded[1].copy()

    def least_costs(self, costs: Array, haltable: bool = False) -> Array:
        """For each pair, over the whole network. The bushes only lend their orders as a guess."""

        def of_part(part: Part) -> Array:
            return part.batch.least_costs(costs[part.span], self.orders[part.rows])

        return np.concatenate(list((self.team.haltable if haltable else self.team.map)(of_part, self.parts)))

    def bind(self, workspace: Workspace) -> Call:
        load = self.parts[0].loader if self._is_native else workspace.callback(self.load)
        return _project.bind("float64", load, self.base, self.latest, self._is_current)


@Kernel
def _project(z: Values, x: Values, load: Map, base: Values, latest: Values, is_current: Values) -> None:
    is_current[0] = 0.0
    for link in range(len(z)):
        latest[link], x[link] = z[link], z[link] - base[link]
    call(load, x, x)


@Kernel
def _load(
    offset: Values,
    x: Values,
    node_starts: Values,
    arc_starts: Values,
    demand: Values,
    tails: Values,
    links: Values,
    reduced: Values,
    shares: Values,
    padded: Values,
    at_node: Values,
    main: Values,
) -> None:
    """A forward pass sums exp(state) over the routes to each node, and a backward pass splits the trips."""
    offsets, flows = padded[0], padded[1]
    for link in range(len(x)):
        offsets[link], flows[link] = offset[link], 0.0
    for origin in range(len(node_starts) - 1):
        first, count = node_starts[origin], node_starts[origin + 1] - node_starts[origin]
        ranges = arc_starts[first : first + count + 1]
        at_node[0] = 0.0
        for node in range(1, count):
            entering = range(np.uint64(ranges[node]), np.uint64(ranges[node + 1]))
            top = second = -np.inf
            best: Any = np.uint64(ranges[node])
            for arc in entering:
                value, shares[arc] = at_node[tails[arc]] + (offsets[links[arc]] - reduced[arc]), 0.0
                top, second, best = max(top, value), max(second, min(top, value)), arc if value > top else best
            shares[best], main[node] = 1.0, best
            if not second - top <= -LOG_CUTOFF:  # A NaN comes here too, and so reaches the flows.
                total = 0.0
                for arc in entering:
                    below = at_node[tails[arc]] + (offsets[links[arc]] - reduced[arc]) - top
                    shares[arc] = 1.0 if below == 0 else math.exp(below) if below > -LOG_CUTOFF else 0.0
                    total += shares[arc]
                top, main[node] = top + math.log(total), _SPLIT
                for arc in entering:
                    shares[arc] /= total
            at_node[node] = top
        for node in range(count):
            at_node[node] = demand[first + node]
        for node in range(count - 1, 0, -1):
            if main[node] != _SPLIT:
                flows[links[main[node]]] += at_node[node]
                at_node[tails[main[node]]] += at_node[node]
            elif at_node[node] > 0:
                for arc in range(np.uint64(ranges[node]), np.uint64(ranges[node + 1])):
                    flow = at_node[node] * shares[arc]
                    flows[links[arc]] += flow
                    at_node[tails[arc]] += flow
    for link in range(len(x)):
        x[link] = flows[link]
