"""The import path that the first release documents for `ropex.roads`."""

from ropex.roads import Network, generate_grid, grid_city, network, write_network

__all__ = ["Network", "generate_grid", "grid_city", "network", "write_network"]
