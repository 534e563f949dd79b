"""What a result shows of a network that was misread, whatever the dialect of its files."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ropex.errors import InputError
from ropex.roads.model.network import Network
from ropex.roads.model.problem import NetworkProblem
from ropex.roads.model.references import COUNTS, FLOWS
from ropex.roads.solver.bushes import Bushes, exact_in_sums
from ropex.roads.tables.fit import Fit
from ropex.roads.tables.select_link import select
from ropex.roads.tables.turns import turning_trips

KINDS = {FLOWS: "reference flows", COUNTS: "counts"}
# Less than this share of all trips is none.
LEAST_SHARE = 1e-6
# Beyond this relative gap, a poor fit says more about the run than about the network.
LARGEST_GAP = 1e-3
# At free flow, routes tie if their costs differ by a trip's cost over this.
SHARPNESS = 1e9


@dataclass
class Findings:
    """Sentences. Those that point to a fault are warnings, and the others are notes."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, text: str, is_warning: bool) -> None:
        (self.warnings if is_warning else self.notes).append(text)


def _open_zones(network: Network) -> tuple[Any, Any]:
    """The links into zones that a route may pass through, and the pairs that end in such a zone."""
    nodes = [node for node in network.zone_nodes().tolist() if not network.is_zone(node)]
    return np.isin(network.links["to"], nodes).astype(np.int64), np.isin(network.destinations, nodes).astype(np.int64)


def trips_through_zones(problem: NetworkProblem, bushes: Bushes) -> float:
    """The trips whose route enters a zone before its destination."""
    entering, ending = _open_zones(problem.network)
    if not entering.any():
        return 0.0
    shares = select(problem, bushes, entering, 2)[0]
    return float(problem.network.trips @ shares[np.arange(len(shares)), 1 + ending])


def at_free_flow(problem: NetworkProblem) -> Bushes:
    """All trips on the shortest routes of the empty network, without a solve."""
    bushes = Bushes(problem.batches, len(problem.order), problem.costs.size, threads=1)
    state = -SHARPNESS / problem.trip_cost * problem.costs.fixed
    bushes.connect(bushes.arrange(state)[0], base := exact_in_sums(state))
    bushes.load(state - base)
    return bushes


def objection(problem: NetworkProblem, bushes: Bushes, when: str, gap: float = 0.0) -> InputError | None:
    """If these routes do what the files may forbid. Flows that are below the gap may yet die out."""
    network, least = problem.network, max(LEAST_SHARE, gap) * problem.network.trips.sum()
    if problem.has_unclear_zones and (trips := trips_through_zones(problem, bushes)) > least:
        found = f"{trips:,.6g} trips would pass through a zone that is not their own {when}"
        cure = "Set it to false for centroids, and to true for ordinary nodes"
        return InputError("through_zones", f"is needed: {found}, and the files do not say whether they may. {cure}")
    if problem.turns and (turning := turning_trips(problem, bushes)).max() > least:
        turn = problem.turns[int(turning.argmax())]
        nodes = [network.links["from"][turn.entering], *network.links["to"][[turn.entering, turn.leaving]]]
        found = f"{turning.max():,.6g} trips would take the turn {network.spelt(nodes)} {when}, which {turn.rule}"
        cure = f"ropex cannot model that. ignore=[{turn.source}] goes on without the file"
        return InputError(turn.source, f"{found}. {cure}")
    return None


def judge_through_trips(problem: NetworkProblem, trips: float, findings: Findings, when: str = "") -> None:
    """It is no fault where the user chose it, or where every node is a zone and so there is no other way."""
    network = problem.network
    if trips <= LEAST_SHARE * network.trips.sum():
        return
    zones = network.zone_nodes()
    others = np.setdiff1d(np.r_[network.links["from"], network.links["to"]], zones)
    are_first = len(others) and zones[-1] < others[0] and not network.names
    keys = "through_zones=false" + f", or first_thru_node={zones[-1] + 1}," * bool(are_first)
    text = f"{trips:,.6g} of {network.trips.sum():,.6g} trips pass through a zone that is not their own{when}"
    is_doubtful = bool(len(others)) and not problem.through_zones_are_settled
    findings.add(f"{text}. {keys} stops that{', and through_zones=true accepts it' * is_doubtful}.", is_doubtful)


def judge_fit(fit: Fit, gap: float, findings: Findings) -> None:
    what = f"the {KINDS[fit.reference.kind]} in {fit.reference.source}"
    if fit.is_far_off and gap <= LARGEST_GAP:
        cause = (
            "If they are for the same network and trips, see how the files were read, and check the factors and zones"
        )
        findings.add(f"The flows are far off {what}: {fit.summary()}. {cause}.", is_warning=True)
    else:
        findings.add(f"Fit to {what}: {fit.summary()}.", is_warning=False)


def barred_classes(network: Network) -> list[str]:
    """A warning for each class that may use fewer than half of the links."""
    warnings = []
    for kind in network.classes:
        if (closed := network.closed_to(kind)).mean() > 0.5:
            who, cure = (f"The class {kind.name}", f"classes.{kind.name}") if kind.name else ("All traffic", "classes")
            count = f"{closed.sum():,} of {len(closed):,}"
            warnings.append(f"{who} is barred from most links: {count}. Check {cure} against the links' uses.")
    return warnings
