"""How well the flows fit counts and reference flows, in the measures that planners validate a model by."""

import math
from typing import Any, NamedTuple

import numpy as np

from ropex.roads.model.problem import NetworkProblem
from ropex.roads.model.references import COUNTS, FLOWS, Reference
from ropex.roads.tables.columns import Table, link_columns, stacked
from ropex.runtime.arrays import Array

GOOD_GEH = 5.0
# The RMSE, as a share of the mean, that is far off: on the links whose flows are unique, and on all. Another assignment
# of the same network comes within about 1% on the first, and a validated model within about 40% of its counts.
FAR_OFF = {FLOWS: (0.02, 0.2), COUNTS: (1.0, 1.0)}
_PREFIXES = {FLOWS: "reference", COUNTS: "count"}


class Fit(NamedTuple):
    reference: Reference
    flows: Array  # beside its values
    is_unique: Any  # where the equilibrium fixes the flow, since the cost rises with it

    @property
    def geh(self) -> Array:
        total = self.flows + self.reference.values
        return np.abs(self.flows - self.reference.values) * np.sqrt(2 / np.where(total > 0, total, 1.0))

    @property
    def rmse(self) -> float:
        return math.sqrt(np.mean((self.flows - self.reference.values) ** 2))

    @property
    def relative_rmse(self) -> float:
        return self.rmse / mean if (mean := float(self.reference.values.mean())) else math.nan

    @property
    def r2(self) -> float:
        """Of the regression line: the squared correlation."""
        x, y = (values - values[0] for values in (self.reference.values, self.flows))  # Equal values give zeros.
        x, y = x - x.mean(), y - y.mean()
        return float(x @ y) ** 2 / spread if (spread := float((x @ x) * (y @ y))) else math.nan

    def measures(self) -> dict[str, float]:
        own = {"rmse": self.rmse, "percent_rmse": 100 * self.relative_rmse, "r2": self.r2}
        own |= {"mean_geh": float((geh := self.geh).mean()), "geh_below_5": float(np.mean(geh < GOOD_GEH))}
        return {f"{_PREFIXES[self.reference.kind]}_{name}": value for name, value in own.items()}

    def summary(self) -> str:
        r2 = "" if math.isnan(self.r2) else f", R² {self.r2:.4f}"
        errors = f"RMSE {self.rmse:.4g} ({self.relative_rmse:.1%} of the mean){r2}"
        return f"{errors}, GEH below 5 on {np.sum(self.geh < GOOD_GEH):,} of {len(self.flows):,}"

    @property
    def is_far_off(self) -> bool:
        """Rounding to whole vehicles never is."""
        errors, values = self.flows - self.reference.values, self.reference.values
        return any(
            which.any() and math.sqrt(np.mean(errors[which] ** 2)) > max(share * values[which].mean(), 0.5)
            for which, share in zip((self.is_unique, values >= 0), FAR_OFF[self.reference.kind], strict=True)
        )


def fits(problem: NetworkProblem, flows: Array) -> list[Fit]:
    """`flows` are a run's, on the sorted links."""
    if not problem.references:
        return []
    by_class = problem.by_class_in_file(flows)
    vehicles = by_class / [[kind.car_equivalent] for kind in problem.network.classes]
    totals = {FLOWS: by_class.sum(axis=0), COUNTS: vehicles.sum(axis=0)}
    is_flat = problem.to_file_order(problem.costs.delays.rise == 0)
    return [Fit(own, own.beside(totals[own.kind]), own.beside(is_flat) == 0) for own in problem.references]


def fit_table(problem: NetworkProblem, found: list[Fit]) -> Table:
    """A value for several links stands at the first of them."""
    tables = []
    for fit in found:
        reference, count = fit.reference, len(fit.flows)
        table = {
            "kind": np.full(count, reference.kind, dtype=object),
            "source": np.full(count, reference.source, dtype=object),
        }
        table |= link_columns(problem.network, reference.links[np.unique(reference.groups, return_index=True)[1]])
        tables.append(table | {"reference": reference.values, "flow": fit.flows, "geh": fit.geh})
    return stacked(tables)
