"""How a network was read, in words: the line that every run prints, and the page that `inspect` prints."""

import numpy as np

from ropex.roads.formats.reading import Reading
from ropex.roads.model.network import LINK_COLUMNS, Network
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.tables import checks


def how_read(network: Network, reading: Reading) -> str:
    rules = [f"nodes below {network.first_thru_node}"] * (network.first_thru_node > 1)
    rules += [f"{len(network.centroids):,} centroids"] * bool(network.centroids)
    notes = [
        *reading.notes,
        f"no route passes through {' or '.join(rules)}" if rules else "routes may pass through zones",
    ]
    for kind in network.classes:
        who = f"{kind.name} counts as {kind.car_equivalent:g} and pays" if kind.name else "cost is"
        notes.append("{} time + {:g} × toll + {:g} × length".format(who, *network.factors(kind)))
    notes += [f"{len(own.values):,} {checks.KINDS[kind]} from {own.source}" for kind, own in reading.references.items()]
    return f"Read {'; '.join(notes)}."


def page(network: Network, reading: str, problem: NetworkProblem | None) -> str:
    """`problem` is None if the network was refused."""
    nodes = np.union1d(network.links["from"], network.links["to"])
    lines = [
        *filter(None, [reading]),
        "",
        *_ranges(network),
        "",
        f"{len(nodes):,} nodes and {len(network.all_zones()):,} zones.",
    ]
    for index, kind in enumerate(network.classes):
        own = network.trips[network.pairs_of(index)]
        lines.append(f"{own.sum():,.10g} trips{f' of {kind.name}' * bool(kind.name)} in {len(own):,} pairs.")
    findings = checks.Findings(warnings=list(network.warnings if problem is None else problem.warnings))
    if problem is not None:
        lines.append(f"At free flow a trip costs {problem.trip_cost:.4g} on average.")
        lines.append(f"A solve takes up to {problem.memory_estimate / 1e9:.2g} GB of memory.")
        trips = checks.trips_through_zones(problem, checks.at_free_flow(problem))
        checks.judge_through_trips(problem, trips, findings, " at free flow")
    return "\n".join(
        [*lines, *findings.notes, *(f"warning: {text}" for text in findings.warnings), "Nothing was solved."]
    )


def _ranges(network: Network) -> list[str]:
    """A column that was read from the wrong place shows here at a glance."""
    is_open, rows = ~network.column("closed", False), [["open links", "least", "median", "greatest"]]
    for end in ("from", "to"):  # The connectors that stand for a zone's area are not from the file.
        is_open &= ~np.isin(network.links[end], list(network.areas))
    for name, column in network.links.items():
        if is_open.any() and (name in (*LINK_COLUMNS[2:], "preload") or name.startswith("toll:")):
            rows.append([name, *(f"{value:,.6g}" for value in np.quantile(column[is_open], [0, 0.5, 1]))])
    width = max(len(row[0]) for row in rows)
    return [row[0].ljust(width) + "".join(cell.rjust(13) for cell in row[1:]) for row in rows]
