"""Grid cities: made-up networks with many tied routes."""

import numpy as np

from ropex.errors import whole
from ropex.roads.model.network import Network


def generate_grid(size: int = 8, seed: int = 0) -> Network:
    """`size` × `size` crossings joined by two-way streets, every third an avenue, and 2 `size` zones."""
    size = whole("size", size, least=2, most=300)
    rng = np.random.default_rng(whole("seed", seed, least=0))
    number = np.arange(1, size * size + 1).reshape(size, size)
    first = np.r_[number[:, :-1].ravel(), number.T[:, :-1].ravel()]
    second = np.r_[number[:, 1:].ravel(), number.T[:, 1:].ravel()]
    avenue = np.tile(np.repeat(np.arange(size) % 3 == 1, size - 1), 4)
    links = {
        "from": np.r_[first, second],
        "to": np.r_[second, first],
        "capacity": np.where(avenue, 1200.0, 500.0) * np.tile(rng.uniform(0.8, 1.2, len(first)), 2).round(2),
        "length": np.ones(len(avenue)),
        "free_flow_time": np.where(avenue, 1.5, 2.0),
        "b": np.full(len(avenue), 0.15),
        "power": np.full(len(avenue), 4.0),
        "toll": np.zeros(len(avenue)),
    }
    zones = np.sort(rng.choice(number.ravel(), 2 * size, replace=False))
    origins, destinations = (ends[~np.eye(len(zones), dtype=bool)] for ends in np.meshgrid(zones, zones, indexing="ij"))
    trips = np.ceil(rng.uniform(0.2, 1.8, len(origins)) * 640 / size)
    rows, columns = np.divmod(np.arange(size * size), size)
    nodes = {"node": number.ravel(), "x": columns.astype(float), "y": rows.astype(float)}
    return Network(links, origins, destinations, trips, first_thru_node=1, nodes=nodes)
