"""Problems of up to three variables, whose solutions and gaps are known in closed form."""

import math
from collections.abc import Sequence

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.operators.base import Operator, Regularity
from ropex.core.operators.noise import GaussianNoise
from ropex.core.problem import Constants, Problem, Reference
from ropex.core.sets.base import Box
from ropex.errors import number
from ropex.native.arithmetic import Values, sign
from ropex.native.kernel import Call, Kernel
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array


def _noisy(operator: Operator, noise: float, pattern: Sequence[float]) -> Operator:
    return GaussianNoise(operator, number("noise", noise, least=0) * np.array(pattern))


def _first_size(points: Array) -> Array:
    """|x₁|: in most of these problems the distance from the inner solutions."""
    return np.abs(points[:, 0])


def game(noise: float = 1.0, start: Sequence[float] = (25.0, 10.0)) -> Problem:
    """The zero-sum game of appendix A.5. Its equilibria are x₂ = 5, and the least norm picks x* = (20, 5)."""

    def optimality_gap(points: Array) -> Array:
        best = np.clip(points[:, 0] / 2, 20, 50)
        return best * (points[:, 0] - best) + 5 * (points[:, 1] - 5)

    measures = {
        "optimality_gap": optimality_gap,
        "feasibility_gap": lambda points: 100 * (points[:, 1] - 5),
        "inner_distance": lambda points: points[:, 1] - 5,
        "objective_excess": lambda points: ((points**2).sum(axis=1) - 425) / 2,  # Figure 4: ψ(x) − ψ(x*)
        "saddle_residual": lambda points: 40 * (points[:, 1] - 5),  # Figure 4: f(x₁, x₂*) − f(x₁*, x₂)
    }
    return Problem(
        _noisy(Affine([[0, -2], [2, 0]], [10, 0]), noise, (1, 0)),
        _noisy(Affine(1.0, [0, 0]), noise, (1, 1)),
        Box([20, 5], [50, 15]),
        start=start,
        constants=Constants(alpha=40, B_H=math.hypot(20, 5), C_H=math.hypot(50, 15)),
        reference=Reference(np.array([20.0, 5.0]), measures=measures),
    )


@Kernel
def _kinked(x: Values, out: Values, slope: float, offset: Values, jumps: Values) -> None:
    for i in range(len(x)):
        out[i] = slope * x[i] + offset[i] + jumps[i] * sign(x[i])


class Kinked(Operator):
    """x ↦ slope x + offset + jumps sign(x): the subgradient of a quadratic plus a weighted ℓ1 norm."""

    supports_lanes = True

    def __init__(self, slope: float, offset: Sequence[float] | Array, jumps: Sequence[float] | Array) -> None:
        self._slope, self._offset, self._jumps = float(slope), np.array(offset, float), np.array(jumps, float)
        self.size = len(self._offset)

    def bind(self, workspace: Workspace) -> Call:
        return _kinked.bind(workspace.element, self._slope, self._offset, self._jumps)

    def regularity(self) -> Regularity:
        return Regularity(self._slope, 2 * float(np.linalg.norm(self._jumps)), 0.0, self._slope)


def nonsmooth(noise: float = 1.0, start: Sequence[float] = (0.8, -0.6, -0.4)) -> Problem:
    """Both operators jump at x* = (0, 0, 1/2), inside X = [−1, 1]³.

    F = (sign x₁, 0, 0), so the square x₁ = 0 solves the inner problem, and H = x − (1/2, 1/4, 1/2) +
    (0, sign x₂, 0) / 2. Sharpness holds with α = 1 when F(x*) may be any subgradient of |x₁|.
    """

    def optimality_gap(points: Array) -> Array:
        size, rise = np.abs(points[:, 1]), np.where(points[:, 1] > 0, 0.25, 0.75)  # |H₂| beside the kink
        kink = np.where(size <= rise, rise * size, (size + rise) ** 2 / 4)
        return -points[:, 0] / 2 + kink + (points[:, 2] - 0.5) ** 2 / 4

    measures = {"optimality_gap": optimality_gap, "feasibility_gap": _first_size, "inner_distance": _first_size}
    return Problem(
        _noisy(Kinked(0, (0, 0, 0), (1, 0, 0)), noise, (1, 1, 1)),
        _noisy(Kinked(1, (-0.5, -0.25, -0.5), (0, 0.5, 0)), noise, (1, 1, 1)),
        Box(-1, 1, size=3),
        start=start,
        constants=Constants(alpha=1, B_H=math.hypot(0.5, 0.25), C_H=math.hypot(1.5, 1.75, 1.5)),
        reference=Reference(np.array([0, 0, 0.5]), measures=measures),
    )


def probe(
    noise: float = 1.0, inner_noise: float = 1.0, pull: float = 0.0, start: Sequence[float] = (0.5, 0.5)
) -> Problem:
    """F = (1, ξ) and H = x − (pull, ζ) on [0, 1] × [−1, 1]: weakly sharp, with x* = 0 inside an edge.

    No projection removes the noise along that edge. `inner_noise` is a further factor on ξ.
    """
    pull = number("pull", pull, least=0)
    measures = {
        "optimality_gap": lambda points: points[:, 1] ** 2 / 4 - pull * points[:, 0],
        "feasibility_gap": _first_size,
        "inner_distance": _first_size,
    }
    return Problem(
        _noisy(Affine(0.0, [1, 0]), noise, (0, number("inner_noise", inner_noise, least=0))),
        _noisy(Affine(1.0, [-pull, 0]), noise, (0, 1)),
        Box([0, -1], [1, 1]),
        start=start,
        constants=Constants(alpha=1, B_H=pull, C_H=math.hypot(max(pull, 1 - pull), 1)),
        reference=Reference(np.zeros(2), measures=measures),
    )


def ramp(noise: float = 1.0, inner_noise: float = 1.0, start: Sequence[float] = (0.5, 0.5)) -> Problem:
    """The probe's F with the constant H = (0, 1 + ζ), which is monotone and no more. x* = (0, −1)."""
    measures = {
        "optimality_gap": lambda points: points[:, 1] + 1,
        "feasibility_gap": _first_size,
        "inner_distance": _first_size,
    }
    edge = probe(noise, inner_noise, start=start)
    return Problem(
        edge.inner,
        _noisy(Affine(0.0, [0, 1]), noise, (0, 1)),
        edge.domain,
        start=start,
        constants=Constants(alpha=1, B_H=1, C_H=1),
        reference=Reference(np.array([0.0, -1.0]), measures=measures),
    )


def corner(noise: float = 1.0, inner_noise: float = 1.0, start: Sequence[float] = (0.5, 0.5)) -> Problem:
    """The probe's F with H = x + (0, 2 + ζ). From x* = (0, −1) the optimality gap grows linearly: the worst case."""

    def optimality_gap(points: Array) -> Array:
        best = np.maximum(points[:, 1] / 2 - 1, -1)
        return (best + 2) * (points[:, 1] - best)

    measures = {"optimality_gap": optimality_gap, "feasibility_gap": _first_size, "inner_distance": _first_size}
    edge = probe(noise, inner_noise, start=start)
    return Problem(
        edge.inner,
        _noisy(Affine(1.0, [0, 2]), noise, (0, 1)),
        edge.domain,
        start=start,
        constants=Constants(alpha=1, B_H=1, C_H=math.hypot(1, 3)),
        reference=Reference(np.array([0.0, -1.0]), measures=measures),
    )


def wall(noise: float = 1.0, inner_noise: float = 1.0, start: Sequence[float] = (0.0,)) -> Problem:
    """F = 1 + ξ and H = x − 1 + ζ on [0, 1]: weakly sharp, with x* = 0.

    The noise throws x off that wall, and H pulls it away, so the optimality gap is never above 0.
    """
    measures = {"optimality_gap": lambda points: -points[:, 0], "feasibility_gap": _first_size}
    return Problem(
        _noisy(Affine(0.0, [1]), noise, [number("inner_noise", inner_noise, least=0)]),
        _noisy(Affine(1.0, [-1]), noise, [1]),
        Box([0], [1]),
        start=start,
        constants=Constants(alpha=1, B_H=1, C_H=1),
        reference=Reference(np.zeros(1), measures=measures | {"inner_distance": _first_size}),
    )


def valley(noise: float = 1.0, inner_noise: float = 1.0, start: Sequence[float] = (0.5, -0.5)) -> Problem:
    """F = (x₁, 0) and H = x − (1/2, 1/4) on [−1, 1]²: not weakly sharp, with x* = (0, 1/4) inside X."""
    measures = {
        "optimality_gap": lambda points: (points[:, 1] - 0.25) ** 2 / 4 - points[:, 0] / 2,
        "feasibility_gap": lambda points: points[:, 0] ** 2 / 4,
        "inner_distance": _first_size,
    }
    return Problem(
        _noisy(Affine([[1, 0], [0, 0]]), noise, [number("inner_noise", inner_noise, least=0)] * 2),
        _noisy(Affine(1.0, [-0.5, -0.25]), noise, (1, 1)),
        Box(-1, 1, size=2),
        start=start,
        constants=Constants(B_H=0.5, C_H=math.hypot(1.5, 1.25)),
        reference=Reference(np.array([0, 0.25]), measures=measures),
    )
