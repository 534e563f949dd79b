"""An operator whose calls are counted against a budget."""

from collections.abc import Callable

import numpy as np

from ropex.core.sets.base import Domain
from ropex.runtime import clock
from ropex.runtime.arrays import Array

Function = Callable[[Array], Array]


class OutOfBudget(Exception):
    pass


class Oracle:
    def __init__(self, function: Function, budget: int) -> None:
        self._function, self._budget = function, budget
        self.calls = 0

    @property
    def remaining(self) -> int:
        return self._budget - self.calls

    def charge(self) -> None:
        """Count a call, or a product that costs as much."""
        if self.calls >= self._budget:
            raise OutOfBudget
        clock.check()
        self.calls += 1

    def __call__(self, x: Array) -> Array:
        self.charge()
        try:
            return self._function(x)
        except (OverflowError, ValueError) as error:
            # Where NumPy returns infinity, at a long probe or on the boundary, `math` raises.
            if isinstance(error, ValueError) and "math domain" not in str(error):
                raise
            return np.full(len(x), np.inf)


def without_zeros(function: Function, domain: Domain) -> Function:
    """In the entropy geometry, operators are promised that no entry is zero."""
    return function if domain.euclidean else lambda x: function(np.maximum(x, 1e-300))
