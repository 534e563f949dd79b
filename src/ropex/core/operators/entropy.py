"""The gradient of the negative entropy."""

import math

import numpy as np

from ropex.core.operators.base import Operator
from ropex.native.arithmetic import Values
from ropex.native.kernel import Call, Kernel
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

# Where the entropy's gradient takes its value for a zero, at which it has none.
LEAST_MASS = 1e-100


class Entropy(Operator):
    """x ↦ 1 + log x, the gradient of Σ x log x. As the outer operator it selects the greatest entropy."""

    def bind(self, workspace: Workspace) -> Call:
        return _entropy.bind("float64")

    def curvature(self, x: Array) -> Array:
        return 1 / np.maximum(x, LEAST_MASS)

    def objective(self, points: Array) -> Array:
        return np.asarray((points * np.log(np.maximum(points, LEAST_MASS))).sum(axis=1))


@Kernel
def _entropy(x: Values, out: Values) -> None:
    for i in range(len(x)):
        out[i] = 1.0 + math.log(max(x[i], LEAST_MASS))
