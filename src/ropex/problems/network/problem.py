"""Wardrop equilibrium inside, and entropy or a linear cost outside."""

import dataclasses
import math
from typing import Any

import numpy as np

from ropex.core import memory
from ropex.core.affine import Affine
from ropex.core.arrays import Array
from ropex.core.problem import Problem
from ropex.errors import InputError
from ropex.problems.network.bushes import Bushes, bush_bytes
from ropex.problems.network.costs import EntropyGradient, LinkCosts
from ropex.problems.network.data import LINK_COLUMNS, Network
from ropex.problems.network.graph import build_graph
from ropex.problems.network.paths import least_costs
from ropex.problems.network.run import NetworkRun


class NetworkProblem(Problem):
    """x holds the link flows in the order of the file, then the flows on routes with an outer cost.

    Runs work on the links in a sorted order, `order`, so that the order of the file changes no bit.
    """

    adaptive_run = NetworkRun

    def __init__(
        self,
        network: Network,
        noise: float,
        link_costs: Array | None,
        route_costs: dict[tuple[int, ...], float],
        selected: list[tuple[int, int]],
    ) -> None:
        self.network, self.selected = network, selected
        links, routes = network.links, sorted(route_costs)
        self.link_count = len(links["from"])
        spare = np.zeros(len(routes))
        fixed = (
            links["free_flow_time"] + network.toll_factor * links["toll"] + network.distance_factor * links["length"]
        )
        parts = fixed, links["free_flow_time"] * links["b"], links["capacity"], links["power"]
        costs = LinkCosts(*(np.r_[part, spare] for part in parts), noise=noise)  # type: ignore[misc]
        linear = None
        if link_costs is not None or routes:
            linear = np.r_[
                np.zeros(self.link_count) if link_costs is None else link_costs,
                [route_costs[r] for r in routes],
            ]
        keys = [links[name] for name in LINK_COLUMNS] + ([] if link_costs is None else [link_costs])
        self.order = np.r_[np.lexsort(keys[::-1]), np.arange(self.link_count, costs.size)]
        self.costs, self.linear = costs.reordered(self.order), None if linear is None else linear[self.order]
        in_order = {name: column[self.order[: self.link_count]] for name, column in links.items()}
        free = (self.costs.fixed + self.costs.rise == 0)[: self.link_count]
        self.arcs, self.pairs = build_graph(dataclasses.replace(network, links=in_order), free, routes)
        self.run_bytes = bush_bytes(self.arcs, self.pairs)
        memory.require("path", self.run_bytes, f"{len(self.pairs.sources):,} origins on {self.link_count:,} links")
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(self.costs.expected.delay(np.full(costs.size, network.trips.sum())).sum() * 1e30):
                raise InputError("n_a", "link costs overflow. Lower the exponent, the noise or the demand")
        free_flow = self.least_costs(self.costs.fixed)
        for pair in np.flatnonzero(np.isinf(free_flow))[:1]:
            ends = f"{network.origins[pair]} -> {network.destinations[pair]}"
            rule = f" that avoids the zones below node {network.first_thru_node}" if network.first_thru_node > 1 else ""
            raise InputError(f"O-D pair {ends}", f"has {network.trips[pair]:g} trips, and there is no route{rule}")
        self.trip_cost = math.fsum(free_flow * network.trips) / math.fsum(network.trips) or 1.0
        view = self.in_order()
        super().__init__(costs, view.outer if linear is None else Affine(0.0, linear), view.domain)
        self.warnings = list(network.warnings)

    def in_order(self) -> Problem:
        """The problem on the sorted links, with bushes of its own."""
        bushes = Bushes(self.arcs, self.pairs, self.costs.size)
        outer: Any = EntropyGradient(bushes) if self.linear is None else Affine(0.0, self.linear)
        return Problem(self.costs, outer, bushes)

    def least_costs(self, costs: Array) -> Array:
        """For each pair, given a cost for each sorted link."""
        return least_costs(self.arcs.starts, self.arcs.heads, np.append(costs, 0.0)[self.arcs.links], *self.pairs[:3])

    def to_file_order(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self.order] = values
        return result
