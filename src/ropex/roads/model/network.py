"""A road network with its trips, as the readers give it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ropex.runtime.arrays import Array

LINK_COLUMNS = ("from", "to", "capacity", "length", "free_flow_time", "b", "power", "toll")
Indices = np.ndarray[Any, np.dtype[np.int64]]


@dataclass(frozen=True)
class TrafficClass:
    """A factor that is None is the network's."""

    name: str = ""
    car_equivalent: float = 1.0
    toll_factor: float | None = None
    distance_factor: float | None = None


@dataclass
class Network:
    """`links` has LINK_COLUMNS, with a row for each direction of travel, in the order of the file. It may also have:

    `link_id`, and `direction` as 1 or -1: the user's name for the link, and which way along it this row goes;
    `preload`: car equivalents that are there besides the trips;
    `conical`: where true, b and power are the α and β of Spiess's conical function;
    `closed`, and `closed:CLASS`: where no traffic may go, or none of that class;
    `toll:CLASS`: that class's toll, in place of `toll`.
    """

    links: dict[str, Any]
    origins: Indices  # the nodes of the pairs with trips, sorted by class, origin and destination
    destinations: Indices
    trips: Array  # in vehicles
    first_thru_node: int = 0  # No route passes through a node below it.
    toll_factor: float = 0.0
    distance_factor: float = 0.0
    nodes: dict[str, Any] | None = None  # node, x and y
    warnings: list[str] = field(default_factory=list)
    centroids: frozenset[int] = frozenset()  # Nor through these.
    zones: dict[int, int] = field(default_factory=dict)  # the zone that a node stands for, if it has another number
    classes: tuple[TrafficClass, ...] = (TrafficClass(),)
    pair_classes: Indices | None = None  # for each pair its place in `classes`, if there are several
    areas: frozenset[int] = frozenset()  # the centroids that stand for several nodes, which no option opens to routes
    idle_zones: dict[int, tuple[int, ...]] = field(default_factory=dict)  # those without trips, each with its nodes
    names: dict[int, str] = field(default_factory=dict)  # of the nodes and zones that the files name by text

    def column(self, name: str, default: float | bool = 0.0) -> Any:
        """One that the links may lack."""
        return self.links.get(name, np.full(len(self.links["from"]), default))

    def closed_to(self, kind: TrafficClass) -> Any:
        return self.column("closed", False) | self.column(f"closed:{kind.name}", False)

    def factors(self, kind: TrafficClass) -> tuple[float, float]:
        """What a unit of toll and one of length cost a class, in units of time."""
        toll = self.toll_factor if kind.toll_factor is None else kind.toll_factor
        return toll, self.distance_factor if kind.distance_factor is None else kind.distance_factor

    def tolls(self, kind: TrafficClass) -> Array:
        return self.links.get(f"toll:{kind.name}", self.links["toll"])

    def charges(self, kind: TrafficClass) -> tuple[Array, Array]:
        """What each link's toll and length cost a class."""
        toll, distance = self.factors(kind)
        return toll * self.tolls(kind), distance * self.links["length"]

    def pairs_of(self, index: int) -> slice:
        """The pairs of a class."""
        if self.pair_classes is None:
            return slice(0, len(self.trips))
        return slice(*np.searchsorted(self.pair_classes, [index, index + 1]).tolist())

    def zones_of(self, nodes: Indices) -> Indices:
        """The numbers by which the demand knows these nodes."""
        if not self.zones:
            return nodes
        distinct, places = np.unique(nodes, return_inverse=True)
        return np.array([self.zones.get(node, node) for node in distinct.tolist()], dtype=np.int64)[places]

    def labels(self, numbers: Any) -> Any:
        """Nodes or zones as the user knows them. If any has a name, all are text."""
        if not self.names:
            return numbers
        distinct, places = np.unique(numbers, return_inverse=True)
        return np.array([self.names.get(n, str(n)) for n in distinct.tolist()], dtype=object)[places]

    def numbers(self) -> dict[str, int]:
        """Of the nodes and zones that have names."""
        return {name: number for number, name in self.names.items()}

    def spelt(self, nodes: Sequence[int], between: str = " -> ") -> str:
        return between.join(self.names.get(node, str(node)) for node in nodes)

    def all_zones(self) -> dict[int, tuple[int, ...]]:
        """With trips or without, in ascending order, and each with its nodes."""
        served = {self.zones.get(node, node): (node,) for node in np.union1d(self.origins, self.destinations).tolist()}
        return dict(sorted((self.idle_zones | served).items()))

    def zone_nodes(self) -> Indices:
        """The nodes that each are a whole zone."""
        idle = [nodes[0] for nodes in self.idle_zones.values() if len(nodes) == 1]
        return np.unique(np.concatenate([self.origins, self.destinations, np.array(idle, dtype=np.int64)]))

    def is_zone(self, node: int) -> bool:
        return node < self.first_thru_node or node in self.centroids
