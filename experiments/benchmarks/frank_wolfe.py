"""AequilibraE's bi-conjugate Frank-Wolfe on one of our networks."""

import logging
import os
import warnings

import numpy as np
import pandas as pd

from experiments.benchmarks.measuring import seconds
from ropex.roads import Network


def assign(network: Network, gap: float, cores: int, most_steps: int) -> tuple[float, float, np.ndarray]:
    """The seconds of the assignment alone, the gap that it reached, and the link flows."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    logging.getLogger("aequilibrae").setLevel(logging.ERROR)
    links = pd.DataFrame(network.links).rename(columns={"from": "a_node", "to": "b_node"})
    links = links.assign(link_id=np.arange(1, len(links) + 1), direction=1, power=links["power"].clip(lower=1))
    zones = np.arange(1, max(network.first_thru_node - 1, network.origins.max(), network.destinations.max()) + 1)
    with warnings.catch_warnings(action="ignore"):
        graph = Graph()
        graph.network = links
        graph.prepare_graph(zones)
        graph.set_graph("free_flow_time")
        graph.set_blocked_centroid_flows(bool(network.first_thru_node > 1))
        demand = AequilibraeMatrix()
        demand.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
        demand.index[:] = zones
        demand.matrices[:] = 0
        demand.matrices[network.origins - 1, network.destinations - 1, 0] = network.trips
        demand.computational_view(["trips"])
        assignment = TrafficAssignment()
        assignment.set_classes([TrafficClass("cars", graph, demand)])
        assignment.set_vdf("BPR")
        assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
        assignment.set_capacity_field("capacity")
        assignment.set_time_field("free_flow_time")
        assignment.set_algorithm("bfw")
        assignment.set_cores(cores)
        assignment.max_iter, assignment.rgap_target = most_steps, gap
        elapsed = seconds(assignment.execute)
        flows = assignment.results()["PCE_tot"].reindex(links["link_id"]).fillna(0).to_numpy()
        return elapsed, assignment.assignment.rgap, flows
