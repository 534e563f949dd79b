"""Wardrop equilibrium inside, and entropy or a linear cost outside."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.problem import Problem
from ropex.core.sets.base import Domain
from ropex.errors import InputError
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.roads.model.costs import EntropyGradient, LinkCosts
from ropex.roads.model.delays import Delays
from ropex.roads.model.graph import build_batches, build_graph
from ropex.roads.model.network import LINK_COLUMNS, Network
from ropex.roads.model.queries import Query
from ropex.roads.model.references import Reference
from ropex.roads.model.turns import Turn
from ropex.runtime import memory
from ropex.runtime.arrays import Array

# A run's bytes for each origin and each arc or state. Its matrices, and later its table of routes, take up to
# _MOST_BESIDES, or _BESIDES_A_LINK for each link of a small network, and then more for each pair.
_BYTES_EACH, _MOST_BESIDES, _BESIDES_A_LINK, _BYTES_OF_A_PAIR = 30, 9e8, 1e6, 900
# The share of that which the matrices need. The table of routes shrinks to fit.
_LEAST_BESIDES = 0.15
# For each class and pair of zones: four numbers, and the file made of them.
_BYTES_OF_A_SKIM = 64


class RouteFlows(Domain):
    """The product of all pairs' route simplices, in the entropy geometry. A point is given by its link flows."""

    euclidean = False

    def __init__(self, size: int) -> None:
        self.size = size

    def bind(self, workspace: Workspace) -> Call:
        raise InputError("domain", "a network's routes are not listed, so no point can be projected onto them")

    def centre(self) -> Array:
        return np.zeros(self.size)  # A run loads its own start, so this stands for no flow yet.


class NetworkProblem(Problem):
    """x holds for each class its link flows in the order of the file, then its flows on routes with an outer cost.

    Flows are in car equivalents. Runs work on the links in a sorted order, `order`, so that the order of the file
    changes no bit.
    """

    is_implicit = True
    # Only the result and its checks read these.
    references: Sequence[Reference] = ()
    through_zones_are_settled = True  # whether it is the user's choice if routes may pass through zones
    has_unclear_zones = False  # whether the files do not say so either
    turns: Sequence[Turn] = ()
    sums_classes = False  # whether the solution's x has the flows of all classes together

    def __init__(
        self,
        network: Network,
        noise: float = 0.0,
        link_costs: Array | None = None,
        route_costs: dict[tuple[int, ...], float] | None = None,
        selected: Sequence[Query] = (),
        system_optimum: bool = False,
        skims: bool | None = None,
    ) -> None:
        self.network, self.selected, self.system_optimum = network, list(selected), system_optimum
        routes, self.link_count = sorted(route_costs or {}), len(network.links["from"])
        costs = _link_costs(network, len(routes), noise).with_marginal(system_optimum)
        self.order = np.r_[_sorted_links(network, link_costs), self.link_count + np.arange(len(routes))]
        self.costs, linear = costs.reordered(self.order), None
        equivalents = np.array([kind.car_equivalent for kind in network.classes])
        if link_costs is not None or routes:
            on_links = np.zeros(self.link_count) if link_costs is None else link_costs
            linear = np.r_[on_links, [(route_costs or {})[route] for route in routes]] / equivalents[:, None]
        self.linear = None if linear is None else linear[:, self.order].ravel()
        self.sorted = dataclasses.replace(
            network, links={name: column[self.order[: self.link_count]] for name, column in network.links.items()}
        )
        free = self.costs.by_class(self.costs.fixed) + self.costs.delays.rise == 0
        self.graphs = [
            build_graph(self.sorted, kind, own[: self.link_count], routes)
            for kind, own in zip(network.classes, free, strict=True)
        ]
        self.batches = build_batches(self.sorted, self.graphs)
        self.demand = np.concatenate([batch.pairs.trips for batch in self.batches])
        self.work = sum(len(batch.pairs.sources) * len(batch.arcs.heads) for batch in self.batches)
        self.run_bytes = self._run_bytes()
        self._skim_bytes = _BYTES_OF_A_SKIM * len(network.classes) * len(network.all_zones()) ** 2
        self.has_skims = self._skim_bytes <= max(_MOST_BESIDES, self.run_bytes) if skims is None else skims
        origins = sum(len(batch.pairs.sources) for batch in self.batches)
        memory.require("path", self._bytes(_LEAST_BESIDES), f"{origins:,} origins on {self.link_count:,} links")
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(self.costs.expected.delays(np.full(len(self.order), self.demand.sum())).sum() * 1e30):
                raise InputError("n_a", "link costs overflow. Lower the exponent, the noise or the demand")
        self.free_flow = self.least_costs(self.costs.fixed)  # infinite for a pair that no route serves
        self.trip_cost = math.fsum(self.free_flow * self.demand) / math.fsum(self.demand) or 1.0
        outer = EntropyGradient(np.zeros(costs.size)) if linear is None else Affine(0.0, linear.ravel())
        super().__init__(costs, outer, RouteFlows(costs.size))
        self.warnings = list(network.warnings)
        if skims is None and not self.has_skims:
            self.warnings.append(
                f"No skims are made, since they would take {self._skim_bytes / 1e9:.3g} GB. skims=true makes them."
            )

    def _run_bytes(self) -> int:
        each = sum(len(b.pairs.sources) * (len(b.arcs.heads) + len(b.arcs.starts)) for b in self.batches)
        return (1 + self.system_optimum) * _BYTES_EACH * each

    @property
    def memory_estimate(self) -> float:
        """The most bytes that a solve with its tables adds to a process."""
        return self._bytes(1.0)

    def _bytes(self, share_besides: float) -> float:
        besides = share_besides * min(_MOST_BESIDES, _BESIDES_A_LINK * self.link_count)
        return self.run_bytes + besides + _BYTES_OF_A_PAIR * len(self.demand) + self.has_skims * self._skim_bytes

    def reported(self, points: Array) -> Array:
        return points.reshape(len(points), -1, len(self.order)).sum(axis=1) if self.sums_classes else points

    def least_costs(self, costs: Array) -> Array:
        """For each pair, given each class's costs of the sorted links."""
        return np.concatenate([batch.least_costs(self.costs.by_class(costs)[batch.layer]) for batch in self.batches])

    def relative_gap(self, x: Array) -> float:
        """From the flows alone, by new shortest paths."""
        flows = x.reshape(-1, len(self.order))[:, self.order].ravel()
        total = math.fsum(flows * (costs := self.costs.expected.at(flows)))
        return max(1 - float(self.least_costs(costs) @ self.demand) / total, 0.0) if total else 0.0

    def times(self, flows: Array) -> Array:
        """Of the sorted links, which all classes share."""
        paid = self.costs.by_class(self.costs.expected.with_marginal(False).at(flows))[0, : self.link_count]
        return paid - sum(self.sorted.charges(self.sorted.classes[0]))

    def by_class_in_file(self, values: Array) -> Array:
        """A run's values as a row for each class, with the links in the order of the file and without listed routes."""
        return self.costs.by_class(self.to_file_order(values))[:, : self.link_count]

    def to_file_order(self, values: Array) -> Array:
        """Of one value for each link, or of one for each class and link."""
        result = np.empty_like(values)
        result.reshape(-1, len(self.order))[:, self.order] = values.reshape(-1, len(self.order))
        return result


def _link_costs(network: Network, routes: int, noise: float) -> LinkCosts:
    """Listed routes count as further links, which cost nothing."""
    links, conical = network.links, network.column("conical", False)
    time, rise = links["free_flow_time"], links["free_flow_time"] * np.where(conical, 1.0, links["b"])
    flat = (rise == 0) | (links["power"] == 0) | network.column("closed", False)
    varying = rise, links["capacity"], links["power"], network.column("preload"), links["b"] * conical
    columns = (
        np.r_[np.where(flat, still, column), np.full(routes, still)]
        for column, still in zip(varying, (0.0, 1.0, 1.0, 0.0, 0.0), strict=True)
    )
    delays = Delays(*columns)
    if noise and len(delays.shaped):
        raise InputError("noise", "needs the BPR function without preloads, since only then is the mean cost known")
    rest = rise * flat + delays.at_rest()[: len(time)] + conical * time * (1 - links["power"])
    charges = (network.charges(kind) for kind in network.classes)
    fixed = [np.r_[time + toll + distance + rest, np.zeros(routes)] for toll, distance in charges]
    return LinkCosts(np.concatenate(fixed), delays, noise)


def _sorted_links(network: Network, link_costs: Array | None) -> Any:
    further = sorted(set(network.links) - {*LINK_COLUMNS, "link_id"})
    keys = [network.links[name] for name in (*LINK_COLUMNS, *further)] + ([] if link_costs is None else [link_costs])
    return np.lexsort(keys[::-1])
