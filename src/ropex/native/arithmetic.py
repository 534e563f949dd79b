"""Small helpers of kernels, for floats and lanes alike."""

from typing import Any

from ropex.native.kernel import inline
from ropex.native.lanes import general_power, if_less, sqrt

# Inside a kernel: a float or a lane value, an array of them, and a bound `Call`.
Value = Any
Values = Any
Map = Any


@inline
def clip(value: Value, lower: float, upper: float) -> Value:
    """NaN passes through, so that a box cannot hide it."""
    value = if_less(value, lower, lower, value)
    return if_less(upper, value, upper, value)


@inline
def sign(value: Value) -> Value:
    return if_less(value, 0.0, -1.0, if_less(0.0, value, 1.0, 0.0))


@inline
def power(base: Value, exponent: float) -> Value:
    """base^exponent. Small multiples of 1/4 take products and roots, which cost far less than `pow`."""
    quarters = int(4.0 * exponent)
    if quarters != 4.0 * exponent or not 0 <= quarters <= 40:
        return general_power(base, exponent)
    result = 1.0
    for _ in range(quarters >> 2):
        result = result * base
    if quarters & 2:
        result = result * sqrt(base)
    if quarters & 1:
        result = result * sqrt(sqrt(base))
    return result


@inline
def add_multiple(total: Values, weight: float, x: Values) -> None:
    for i in range(len(x)):
        total[i] += weight * x[i]


@inline
def assign(target: Values, source: Values) -> None:
    for i in range(len(source)):
        target[i] = source[i]
