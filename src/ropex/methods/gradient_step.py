"""The plain regularised step that the baselines share."""

from ropex.native.arithmetic import Values
from ropex.native.kernel import inline
from ropex.native.lanes import not_finite


@inline
def gradient_step(out: Values, x: Values, F: Values, H: Values, gamma: float, eta: float) -> bool:
    """out = x − γ (F + η H). Returns whether NaN or infinity came up."""
    failed = False
    for i in range(len(x)):
        out[i] = x[i] - gamma * (F[i] + eta * H[i])
        failed |= not_finite(out[i])
    return failed
