"""ropex --config-dir examples/own_problem problem=budget_split method=adaptive"""

import numpy as np

import ropex


def make(total: float, wishes: list[float]) -> ropex.Problem:
    """Spend exactly `total`, as close to the wishes as that allows."""
    size = len(wishes)
    return ropex.Problem(
        inner=lambda x: np.full(size, x.sum() - total),
        outer=lambda x: x - wishes,
        domain=ropex.Orthant(size),
    )
