"""The columns by which every table names its links and its pairs."""

from typing import Any

import numpy as np

from ropex.roads.model.network import Network

Table = dict[str, Any]


def link_columns(network: Network, chosen: Any) -> Table:
    table = {end: network.labels(network.links[end][chosen]) for end in ("from", "to")}
    return table | {name: network.links[name][chosen] for name in ("link_id", "direction") if name in network.links}


def pair_columns(network: Network, chosen: Any) -> Table:
    ends = {"origin": network.origins[chosen], "destination": network.destinations[chosen]}
    table = {name: network.labels(network.zones_of(nodes)) for name, nodes in ends.items()}
    if network.classes[0].name:
        places = np.zeros(len(chosen), int) if network.pair_classes is None else network.pair_classes[chosen]
        table["class"] = np.array([kind.name for kind in network.classes], dtype=object)[places]
    return table


def stacked(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
