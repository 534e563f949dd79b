"""The product of all pairs' route simplices in the entropy geometry, held without listing a route.

The log of a route's flow is the sum of its links' states z, plus a constant for its pair. A step in the
entropy geometry keeps that form, so z has one number for each link. The point x is the link flows.
"""

import math

import numpy as np

from ropex.core.arrays import Array
from ropex.core.sets import Domain
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.problems.network.graph import Arcs, Pairs
from ropex.problems.network.paths import arrange_states, connect, reduce_weights


def bush_bytes(arcs: Arcs, pairs: Pairs) -> int:
    """A bush holds at most one direction of a street, so most of what `Bushes` reserves is never touched."""
    return len(pairs.sources) * 24 * (len(arcs.heads) + len(arcs.starts))


def exact_in_sums(state: Array) -> Array:
    """The state, rounded to a grid on which sums of its entries are exact.

    States reach 1e12, while flows hang on differences of 1e-10. So a loading works with a small offset from
    such a base.
    """
    grid = 2.0 ** (math.frexp(float(np.abs(state).sum()) + 1.0)[1] - 51)
    return np.rint(state / grid) * grid


class Bushes(Domain):
    """For each origin its nodes in topological order, each with the range of the arcs that enter it."""

    euclidean = False

    def __init__(self, arcs: Arcs, pairs: Pairs, size: int) -> None:
        self.arcs, self.pairs, self.size = arcs, pairs, size
        origins, states = len(pairs.sources), len(arcs.starts) - 1
        self.node_starts, self.arc_starts = (
            np.zeros(origins + 1, np.int64),
            np.zeros(origins * states + 1, np.int64),
        )
        self.demand, self.pair_nodes = np.zeros(origins * states), np.zeros(len(pairs.sinks), np.int64)
        self.tails, self.links, self._graph_arcs = np.zeros((3, origins * len(arcs.heads)), np.uint32)
        self.orders = np.zeros((origins, states), np.int32)  # padded with -1. They decide all of the above.
        self._reduced = np.zeros(len(self.tails))
        self.shares = np.zeros(len(self.tails))  # of the flow into an arc's head, as of the last loading
        self.base = np.zeros(size)
        self.latest = np.zeros(size)  # the state last projected
        scratch = np.zeros((2, size + 1)), np.zeros(states)
        structure = (
            self.node_starts,
            self.arc_starts,
            self.demand,
            self.tails,
            self.links,
            self._reduced,
            self.shares,
        )
        self._load = _load.bind("float64", *structure, *scratch)

    @property
    def structure(self) -> tuple[np.ndarray, ...]:
        """What the functions that read a loading take."""
        return self.node_starts, self.arc_starts, self.demand, self.tails, self.links, self.shares

    def grow(self, state: Array) -> float:
        """Choose the arcs that fit a state, which must be loaded. `rebase` must follow.

        Returns a bound on the share that an arc which is left out would take at its head.
        """
        weights = np.append(np.maximum(-state, 0.0), 0.0)[self.arcs.links]
        slack = arrange_states(
            tuple(self.arcs), self.pairs.sources, weights, self.structure, self._graph_arcs, self.orders
        )
        self.connect()
        return math.exp(-slack)

    def connect(self) -> None:
        """Make the bushes follow `orders`."""
        connect(
            tuple(self.arcs),
            tuple(self.pairs),
            self.orders,
            self.structure,
            self._graph_arcs,
            self.pair_nodes,
        )

    def rebase(self, base: Array) -> None:
        """Measure states from `base`, which `exact_in_sums` gave."""
        self.base[:] = base
        reduce_weights(self.node_starts, self.arc_starts, self.tails, self.links, np.append(-base, 0.0), self._reduced)

    def load(self, offset: Array) -> Array:
        """The link flows at the state `base + offset`."""
        flows = np.empty(self.size)
        self._load.apply(offset, flows)
        return flows

    def bind(self, workspace: Workspace) -> Call:
        return _project.bind("float64", self._load, self.base, self.latest)

    def centre(self) -> Array:
        return np.zeros(self.size)  # A run loads its own start, so this stands for no flow yet.


@Kernel
def _project(z: Values, x: Values, load: Map, base: Values, latest: Values) -> None:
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
            top, total = -np.inf, 0.0
            for arc in entering:
                shares[arc] = at_node[tails[arc]] + (offsets[links[arc]] - reduced[arc])
                top = max(top, shares[arc])
            for arc in entering:
                below = shares[arc] - top
                shares[arc] = 1.0 if below == 0 else math.exp(below) if below > -40 else 0.0
                total += shares[arc]
            if total != 1:
                top += math.log(total)
                for arc in entering:
                    shares[arc] /= total
            at_node[node] = top
        for node in range(count):
            at_node[node] = demand[first + node]
        for node in range(count - 1, 0, -1):
            if at_node[node] > 0:
                for arc in range(np.uint64(ranges[node]), np.uint64(ranges[node + 1])):
                    flow = at_node[node] * shares[arc]
                    flows[links[arc]] += flow
                    at_node[tails[arc]] += flow
    for link in range(len(x)):
        x[link] = flows[link]
