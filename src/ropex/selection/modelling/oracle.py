"""An operator whose calls are counted against a budget."""

import numpy as np

from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.selection.modelling.differences import Function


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
