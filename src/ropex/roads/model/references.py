"""Flows from elsewhere, beside which a result is laid. They are no part of a `Network`, so no solver sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ropex.roads.model.network import Indices
from ropex.runtime.arrays import Array

FLOWS, COUNTS = "reference_flows", "counts"


@dataclass(frozen=True)
class Reference:
    """Each value is for a group of links: mostly one, or both ways of a street, or parallel links."""

    kind: str  # FLOWS of another assignment, in car equivalents, or COUNTS of vehicles
    source: str  # the column or the file
    links: Indices  # by their places in the file
    groups: Indices  # for each of them the place of its value
    values: Array

    @staticmethod
    def given(kind: str, values: Array) -> Any:
        """Writers mark a missing value by a blank or by −1, a missing count by 0, and a missing column by zeros."""
        return np.isfinite(values) & ((values > 0) | ((values == 0) & (kind == FLOWS) & (values > 0).any()))

    def beside(self, flows: Array) -> Array:
        """For each value, the sum of its links' flows."""
        return np.bincount(self.groups, flows[self.links], len(self.values)).astype(float)
