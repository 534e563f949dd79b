"""Diagonal and null-space preconditioners. Each gives level 0, F, and level 1, H, a matrix T, and steps along T Tᵀ."""

from dataclasses import dataclass

import numpy as np

from ropex.core.operators.affine import bind_product
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.table import call
from ropex.runtime.arrays import Array, norm

# The entries of the array in which the steps sum ‖Tᵀ F‖², and are told the most that this may reach.
ENERGY, MOST_ENERGY, LEAKED = range(3)


@inline
def _spend(meter: Values, energy: float, out: Values) -> None:
    meter[ENERGY] += energy
    if meter[MOST_ENERGY] < meter[ENERGY] < np.inf or meter[LEAKED]:
        out[0] = np.nan  # This ends the steps.


@dataclass
class Diagonal:
    """T = diag(units) for both levels. A step costs O(n)."""

    units: Array

    def step(self, level: int, whitened: Array) -> Array:
        """T w."""
        return self.units * whitened

    def whiten(self, level: int, values: Array) -> Array:
        """Tᵀ of a value, or of each row."""
        return self.units * values

    def length(self, level: int, x: Array) -> float:
        """The norm of the w whose step is x."""
        return norm(x / self.units)

    def dimension(self, level: int) -> int:
        return len(self.units)

    def bind(self, inner: Call, outer: Call, meter: Array) -> tuple[Call, Call]:
        inner = _diagonal.bind("float64", inner, self.units, meter)
        unwatched = np.array([0.0, np.inf, 0.0])
        return inner, outer if (self.units == 1).all() else _diagonal.bind("float64", outer, self.units, unwatched)

    def bind_projection(self, scaled: Call) -> Call:
        """From the projection onto the set of the x / units."""
        return scaled if (self.units == 1).all() else _in_units.bind("float64", scaled, self.units)


@Kernel
def _diagonal(x: Values, out: Values, operator: Map, units: Values, meter: Values) -> None:
    call(operator, x, out)
    energy = 0.0
    for i in range(len(x)):
        whitened = units[i] * out[i]
        out[i], energy = units[i] * whitened, energy + whitened * whitened
    _spend(meter, energy, out)


@Kernel
def _in_units(x: Values, same: Values, project: Map, units: Values) -> None:
    for i in range(len(x)):
        x[i] /= units[i]
    call(project, x, x)
    for i in range(len(x)):
        x[i] *= units[i]


@dataclass
class NullSpace:
    """The null-space method: F steps within its range, where T whitens it, and H in the null space of F alone.

    The levels then do not pull against each other, so η leaves no bias, and noise in F cannot disturb the selection.
    That holds inside X only. A step costs O(n × rank).
    """

    factor: Array  # F's T, with a column for each direction of the range
    basis: Array  # of the same range, orthonormal
    witness: Array  # a random null vector. A sample that has a part along it shows that the range is larger.
    rounding: float  # singular values below this share of the largest were taken for none
    has_gap: bool  # whether none was near that limit
    probes: int  # in a round
    most_leak: float = 0.0  # the part along the witness that noise and rounding explain
    angle: float = 0.0  # by which rounding is seen to have turned the range
    most_angle: float = 0.0  # and by which it may have

    def leaks(self, value: Array) -> bool:
        return bool(abs(value @ self.witness) > self.most_leak + self.rounding * np.abs(value) @ np.abs(self.witness))

    def step(self, level: int, whitened: Array) -> Array:
        return self.whiten(1, whitened) if level else whitened @ self.factor.T

    def whiten(self, level: int, values: Array) -> Array:
        return (values - values @ self.basis @ self.basis.T) * self.has_null_space if level else values @ self.factor

    def length(self, level: int, x: Array) -> float:
        return norm(x) if level else float(np.linalg.norm(np.linalg.solve(self.basis.T @ self.factor, x @ self.basis)))

    def dimension(self, level: int) -> int:
        return self.factor.shape[1 - level]

    @property
    def has_null_space(self) -> bool:
        return self.dimension(0) < self.dimension(1)

    def bind(self, inner: Call, outer: Call, meter: Array) -> tuple[Call, Call]:
        size, rank = self.factor.shape
        there, back = bind_product(self.factor.T), bind_product(self.factor)
        limits = self.witness, float(self.most_leak), float(self.rounding)
        inner = _in_range.bind("float64", inner, there, back, np.zeros(rank), meter, *limits)
        there, back = bind_product(self.basis.T), bind_product(self.basis)
        return inner, _in_null_space.bind("float64", outer, there, back, np.zeros(rank), np.zeros(size))


@Kernel
def _in_range(
    x: Values,
    out: Values,
    operator: Map,
    there: Map,
    back: Map,
    whitened: Values,
    meter: Values,
    witness: Values,
    most_leak: float,
    rounding: float,
) -> None:
    call(operator, x, out)
    leak = terms = energy = 0.0
    for i in range(len(x)):
        leak, terms = leak + witness[i] * out[i], terms + abs(witness[i] * out[i])
    call(there, out, whitened)
    for i in range(len(whitened)):
        energy += whitened[i] * whitened[i]
    call(back, whitened, out)
    if abs(leak) > most_leak + rounding * terms and energy <= meter[MOST_ENERGY]:
        meter[LEAKED] = 1.0
    _spend(meter, energy, out)


@Kernel
def _in_null_space(x: Values, out: Values, operator: Map, there: Map, back: Map, along: Values, part: Values) -> None:
    call(operator, x, out)
    for _ in range(2):  # One projection leaves the rounding of H's part in the range, which the steps would add up.
        call(there, out, along)
        call(back, along, part)
        for i in range(len(x)):
            out[i] -= part[i]


@Kernel
def _zero(x: Values, out: Values) -> None:
    for i in range(len(x)):
        out[i] = 0.0


def bind_zero() -> Call:
    """In place of an F that is solved already."""
    return _zero.bind("float64")


Preconditioner = Diagonal | NullSpace
