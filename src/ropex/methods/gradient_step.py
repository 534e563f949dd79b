"""The plain steps that the baselines share, and their default length."""

from collections.abc import Callable

from ropex.core.problem import Problem
from ropex.errors import InputError, number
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


@inline
def plain_step(out: Values, x: Values, direction: Values, gamma: float) -> bool:
    """out = x − γ direction. Returns whether NaN or infinity came up."""
    failed = False
    for i in range(len(x)):
        out[i] = x[i] - gamma * direction[i]
        failed |= not_finite(out[i])
    return failed


def default_step(method: str, given: float | None, problem: Problem, inverse: Callable[[float, float], float]) -> float:
    """The given step, or else the one whose `inverse` follows from L_F and L_H."""
    if given is not None:
        return number("method.step_size", given, above=0)
    inner, outer = (problem.constants.need(name, method) for name in ("L_F", "L_H"))
    if inner == outer == 0:
        raise InputError("method.step_size", "is needed: L_F and L_H are 0, so the formula gives no step")
    return 1 / inverse(inner, outer)
