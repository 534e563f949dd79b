"""Select-link analysis: the trips whose routes use chosen links, by pair and on every link. No route is listed."""

from typing import Any

import numpy as np

from ropex.native.kernel import cached
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.model.queries import Query
from ropex.roads.solver.bushes import Bushes, Part
from ropex.roads.tables.columns import Table, link_columns, pair_columns, stacked
from ropex.runtime.arrays import Array

LEAST_SELECTED = 1e-12


def select_link_tables(problem: NetworkProblem, bushes: Bushes, queries: list[Query]) -> dict[str, Table]:
    network, by_pair, by_link = problem.network, [], []
    for query in queries:
        shares, flows = select(problem, bushes, query.hits, query.needed)
        using = np.flatnonzero(shares[:, -1] >= LEAST_SELECTED)
        ends = [None, None] if query.ends is None else network.labels(np.array(query.ends)).tolist()
        table = {"from": _repeated(ends[0], using), "to": _repeated(ends[1], using)} | pair_columns(network, using)
        table |= {"flow": shares[using, -1] * network.trips[using], "share": shares[using, -1]}
        if "link_id" in network.links:
            table["link_id"] = _repeated(" ".join(sorted(map(str, network.links["link_id"][query.hits > 0]))), using)
        by_pair.append(table | {"query": _repeated(query.name, using)})
        for kind, own in zip(network.classes, flows, strict=True):
            used = np.flatnonzero(own >= LEAST_SELECTED)
            table = {"query": _repeated(query.name, used)} | link_columns(network, used)
            table |= {"class": _repeated(kind.name, used)} if kind.name else {}
            by_link.append(table | {"flow": own[used] / kind.car_equivalent})
    return {"select_link": stacked(by_pair), "select_link_flows": stacked(by_link)}


def _repeated(value: Any, rows: Any) -> Any:
    return np.full(len(rows), value, dtype=np.int64 if isinstance(value, int) else object)


def select(problem: NetworkProblem, bushes: Bushes, hits: Any, needed: int) -> tuple[Array, Array]:
    """Each pair's shares of trips with at least 0, 1, …, `needed` hits, and each class's link flows of the last kind.

    `hits` and the flows are in the order of the file.
    """
    padded = np.pad(hits[problem.order[: problem.link_count]], (0, len(problem.order) + 1 - problem.link_count))

    def of_part(part: Part) -> tuple[Array, Array]:
        return _count_hits(part.structure, padded, needed, part.pairs.starts, part.pair_nodes)

    shares, flows = [], np.zeros(bushes.size)
    for part, (own_shares, own_flows) in zip(bushes.parts, bushes.team.map(of_part, bushes.parts), strict=True):
        shares.append(own_shares)
        flows[part.span] += own_flows[:-1]
    return np.concatenate(shares), problem.by_class_in_file(flows)


@cached
def _count_hits(structure: Any, hits: Any, needed: int, pair_starts: Any, pair_nodes: Any) -> tuple[Array, Array]:
    """The way to a node does not depend on where a trip goes from there, so hits before and after an arc add up."""
    node_starts, arc_starts, demand, tails, links, shares = structure
    by_pair, flows = np.empty((len(pair_nodes), needed + 1)), np.zeros(len(hits))
    for origin in range(len(node_starts) - 1):
        first, stop = node_starts[origin], node_starts[origin + 1]
        ranges = arc_starts[first : stop + 1]
        # At each node: the share of its flow with at least so many hits before, and its flow with just so many after.
        before, after = np.zeros((stop - first, needed + 1)), np.zeros((stop - first, needed + 1))
        before[:, 0], after[:, 0] = 1.0, demand[first:stop]
        for node in range(1, stop - first):
            for arc in range(ranges[node], ranges[node + 1]):
                for count in range(1, needed + 1 if shares[arc] > 0 else 0):
                    before[node, count] += shares[arc] * before[tails[arc], max(count - hits[links[arc]], 0)]
        for node in range(stop - first - 1, 0, -1):
            for arc in range(ranges[node], ranges[node + 1]):
                for count in range(needed + 1 if shares[arc] > 0 else 0):
                    flow, total = after[node, count] * shares[arc], min(count + hits[links[arc]], needed)
                    after[tails[arc], total] += flow
                    flows[links[arc]] += flow * before[tails[arc], needed - total]
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            for count in range(needed + 1):
                by_pair[pair, count] = before[pair_nodes[pair], count]
    return by_pair, flows
