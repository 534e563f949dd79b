"""An operator of rescaled variables."""

from ropex.core.operators.base import Operator
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array


class InUnits(Operator):
    """u ↦ units × operator(units × u)."""

    def __init__(self, operator: Operator, units: Array) -> None:
        self._operator, self._units = operator, units
        self.size, self.noisy, self.compiled = len(units), operator.noisy, operator.compiled

    def bind(self, workspace: Workspace) -> Call:
        return self.bind_batch(workspace, 1, len(self._units))

    def bind_batch(self, workspace: Workspace, batch_size: int, size: int) -> Call:
        own = self._operator.bind_batch(workspace, batch_size, size)
        return _in_units.bind("float64", own, self._units, workspace.vector(size))


@Kernel
def _in_units(u: Values, out: Values, operator: Map, units: Values, x: Values) -> None:
    for i in range(len(u)):
        x[i] = units[i] * u[i]
    call(operator, x, out)
    for i in range(len(u)):
        out[i] *= units[i]
