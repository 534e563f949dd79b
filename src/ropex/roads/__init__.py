"""Road networks: among the route flows at equilibrium, those of greatest entropy or of least outer cost."""

from ropex.methods.routing.routes import own_solver
from ropex.roads.api import grid_city, network
from ropex.roads.formats.tntp import write_network
from ropex.roads.model.grid import generate_grid
from ropex.roads.model.network import Network, TrafficClass
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.runs import start

__all__ = ["Network", "TrafficClass", "generate_grid", "grid_city", "network", "write_network"]

own_solver.register(NetworkProblem, start)
