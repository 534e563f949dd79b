"""The import path that release 0.1.0 documents for `ropex.roads`."""

from ropex.roads import Network, generate_grid, grid_city, network, write_network

__all__ = ["Network", "generate_grid", "grid_city", "network", "write_network"]
