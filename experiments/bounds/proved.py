"""The bounds (A) to (D) of docs/erratum.md. A run also gives each measure of its start, as `NAME_start`."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from experiments.bounds.printed import DISTANCE, FEASIBILITY, OPTIMALITY

REPAIRED = "repaired"
WEIGHTED = ("strongly_monotone", "smooth_strongly_monotone", "sharp_strongly_monotone")


def error_and_share(policy: str, run: Mapping[str, float]) -> tuple[float, float]:
    """E, and the start's share w of the average."""
    K, eta, D = float(run["iterations"]), run["eta"], run["D_X"]
    m, sigma = eta * run["mu_H"], run["sigma_F"] + eta * run["sigma_H"]
    V = (run["M_F"] + eta * run["M_H"] + 2 * sigma) ** 2
    if policy == REPAIRED:
        total = K * (run["shift"] + (K - 1) / 2)
        return (1.5 * m * ((run["shift"] + 1) * D) ** 2 + 2 * K * V / m) / total, run["shift"] / total
    gamma = run["step_size"]
    return (8 + 1 / (gamma * m)) * D**2 / (gamma * K**2) + gamma * V + 3 * D * sigma / math.sqrt(K), 2 / (K * (K + 1))


class Proved(NamedTuple):
    label: str
    policy: str
    measure: str
    lower: bool = False

    def value(self, run: Mapping[str, float]) -> float:
        error, share = error_and_share(self.policy, run)
        if self.lower:
            return -run["B_H"] / run["alpha"] * self._replace(measure=FEASIBILITY, lower=False).value(run)
        start = share * run[f"{self.measure}_start"]
        if self.measure == FEASIBILITY:
            return start + error + 2 * run["eta"] * run["C_H"] * run["D_X"]
        return start + (error / run["eta"] if self.measure == OPTIMALITY else 2 * error / run["alpha"])


PROVED = (
    *(
        Proved(label, policy, measure)
        for policy in (*WEIGHTED, REPAIRED)
        for label, measure in (("(A)", OPTIMALITY), ("(B)", FEASIBILITY))
    ),
    Proved("(C)", WEIGHTED[2], DISTANCE),
    *(Proved("(D)", policy, OPTIMALITY, lower=True) for policy in (WEIGHTED[0], REPAIRED)),
)
