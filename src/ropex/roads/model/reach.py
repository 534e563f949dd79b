"""Trips that no route serves."""

import dataclasses
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.roads.model.network import Network


def within_reach(network: Network, served: Any, drop: bool) -> Network:
    """The network without them, and with a warning. Unless `drop` allows that, an error that counts them."""
    lost = np.flatnonzero(~served)
    layers = np.zeros(len(served), int) if network.pair_classes is None else network.pair_classes
    kinds = [network.classes[layer] for layer in np.unique(layers[lost])]
    pair = network.spelt(network.zones_of(np.array([network.origins[lost[0]], network.destinations[lost[0]]])).tolist())
    summary = f"{len(lost):,} of {len(served):,} pairs, with {network.trips[lost].sum():g} trips, have no route"
    if kinds[0].name:
        summary += f", in the classes {', '.join(kind.name for kind in kinds)}"
    if barred := [kind.name or "cars" for kind in kinds if network.closed_to(kind).all()]:
        summary += f". No link allows {', '.join(barred)}: see classes.NAME.uses"
    if not drop or not served.any():
        rule = f" that avoids the zones below node {network.first_thru_node}" if network.first_thru_node > 1 else ""
        rule = rule or " that avoids the centroids" * bool(network.centroids)
        reason = f"has {network.trips[lost[0]]:g} trips, and there is no route{rule}. In all {summary}"
        cure = ". unreachable=drop leaves them out" * bool(served.any())
        cure += ". through_zones=true lets routes pass through zones" * bool(rule)
        raise InputError(f"O-D pair {pair}", reason + cure)
    ends = np.array([network.origins, network.destinations])
    idle = {network.zones.get(node, node): (node,) for node in np.setdiff1d(ends, ends[:, served]).tolist()}
    return dataclasses.replace(
        network,
        idle_zones=network.idle_zones | idle,
        origins=network.origins[served],
        destinations=network.destinations[served],
        trips=network.trips[served],
        pair_classes=None if network.pair_classes is None else layers[served],
        warnings=[*network.warnings, f"{summary}. They are left out. The first is {pair}."],
    )
