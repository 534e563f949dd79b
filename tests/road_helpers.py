"""Small networks, and all their routes."""

import numpy as np
import pytest
from helpers import ROOT

import ropex
from ropex.roads import Network

CASES, PUBLIC = ROOT / "tests/data/networks", ROOT.parent / "shared" / "networks"
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public networks are not beside the project")


def written(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def make(links, trips, **rest):
    """Links are (from, to, time, b) with capacity 1 and power 1."""
    tails, heads, time, b = map(np.array, zip(*links, strict=True))
    ones = np.ones(len(links))
    columns = {"from": tails, "to": heads, "capacity": ones, "length": ones, "free_flow_time": time * ones}
    origins, destinations = np.array(sorted(trips)).T
    amounts = np.array([trips[pair] for pair in sorted(trips)], float)
    return Network(columns | {"b": b * ones, "power": ones, "toll": 0 * ones}, origins, destinations, amounts, **rest)


def solve(network, method=None, **options):
    solution = ropex.solve(ropex.network(network, **options), method, tolerance=1e-10)
    assert solution.status == "converged"
    return solution


def route_flows(solution):
    routes = solution.outputs["route_flows"]
    return dict(zip(routes["route"], routes["flow"].tolist(), strict=True))


BRAESS = [(1, 3, 1e-8, 1e9), (1, 4, 50, 0.02), (3, 2, 50, 0.02), (3, 4, 10, 0.1), (4, 2, 1e-8, 1e9)]
DIAMONDS = [
    (1, 2, 1, 1),
    (1, 3, 1, 1),
    (2, 4, 1, 0),
    (3, 4, 1, 0),
    (4, 5, 1, 0),
    (4, 6, 1, 0),
    (5, 7, 1, 0),
    (6, 7, 1, 0),
]


def all_routes(network):
    """Each pair's simple routes, as the columns of a link-route matrix."""
    tails, heads, routes, pairs = network.links["from"], network.links["to"], [], []

    def extend(nodes, links, pair):
        if nodes[-1] == network.destinations[pair]:
            routes.append(np.bincount(links, minlength=len(tails)))
            pairs.append(pair)
        elif len(nodes) == 1 or nodes[-1] >= network.first_thru_node:
            for link in np.flatnonzero((tails == nodes[-1]) & ~np.isin(heads, nodes)):
                extend([*nodes, heads[link]], [*links, link], pair)

    for pair, origin in enumerate(network.origins):
        extend([origin], [], pair)
    return np.array(routes, float).T, np.array(pairs)
