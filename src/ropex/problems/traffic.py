"""The five-node traffic equilibrium of the paper's section 5. x is six route flows h and two least costs u."""

import math
from collections.abc import Sequence

import numpy as np

from ropex.core.operators.affine import Affine
from ropex.core.operators.base import Operator
from ropex.core.problem import Constants, Problem, Reference
from ropex.core.sets.base import Box
from ropex.errors import number
from ropex.native.arithmetic import Value, Values, power
from ropex.native.kernel import Call, Kernel, inline
from ropex.native.random import centred_pair, normal_pair
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array, norm

ROUTES = ((3, 7, 6), (3, 1), (4, 6), (3, 7, 2), (3, 5), (4, 2))
LINK_ROUTE = np.array([[link in route for route in ROUTES] for link in range(1, 8)], dtype=np.float64)  # Δ
PAIR_ROUTE = np.kron(np.eye(2), np.ones(3))  # Ω
DEMAND = (200.0, 220.0)
CAPACITY = 400.0
CONGESTION = 0.15
# The paper's X is the orthant, but its step needs a finite D_X. This box is from the authors' scripts.
UPPER = np.array([200.0, 250, 350, 400, 500, 700, 800, 1600])


@inline
def _on_links(h0: Value, h1: Value, h2: Value, h3: Value, h4: Value, h5: Value) -> tuple[Value, ...]:
    """Δ h."""
    return h1, h3 + h5, (h0 + h3) + (h1 + h4), h2 + h5, h4, h0 + h2, h0 + h3


@inline
def _on_routes(out: Values, c: tuple[Value, ...]) -> None:
    """Δᵀ c."""
    out[0], out[1], out[2] = c[2] + c[6] + c[5], c[2] + c[0], c[3] + c[5]
    out[3], out[4], out[5] = c[2] + c[6] + c[1], c[2] + c[4], c[3] + c[1]


@inline
def _times(a: tuple[Value, ...], b: tuple[Value, ...]) -> tuple[Value, ...]:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3], a[4] * b[4], a[5] * b[5], a[6] * b[6]


@inline
def _loads(x: Values, p: float) -> tuple[Value, ...]:
    """(flow / capacity)^p for each link."""
    s = 1 / CAPACITY
    f = _on_links(s * x[0], s * x[1], s * x[2], s * x[3], s * x[4], s * x[5])
    if p == 1:
        return f
    return (
        power(f[0], p),
        power(f[1], p),
        power(f[2], p),
        power(f[3], p),
        power(f[4], p),
        power(f[5], p),
        power(f[6], p),
    )


@Kernel
def _inner(x: Values, out: Values, linear: int, noisy: int, n_a: float, deviation: float, stream: Values) -> None:
    """F = (C(h) − Ωᵀ u, Ω h − d − ξ)."""
    first = second = 0.0
    if noisy:
        first, second = normal_pair(stream)
    _on_routes(out, _loads(x, 1.0 if linear else n_a))
    for route in range(6):
        free_flow = 3.0 if route % 3 == 0 else 2.0  # Each link takes one unit of time when it is empty.
        out[route] = CONGESTION * out[route] + (free_flow - x[6 + route // 3])
    out[6] = x[0] + x[1] + x[2] - (DEMAND[0] + deviation * first)
    out[7] = x[3] + x[4] + x[5] - (DEMAND[1] + deviation * second)


@Kernel
def _outer(x: Values, out: Values, linear: int, noisy: int, n_a: float, noise: float, stream: Values) -> None:
    """H = (Δᵀ diag(c′(Δ h)) Δ ζ, 0, 0), with each ζ uniform on 1 ± noise."""
    a = b = c = d = e = f = 0.0
    if noisy:
        (a, b), (c, d), (e, f) = centred_pair(stream), centred_pair(stream), centred_pair(stream)
    mean = CONGESTION * n_a / CAPACITY
    width = 2 * noise * mean
    slopes = _on_links(
        mean + width * a,
        mean + width * b,
        mean + width * c,
        mean + width * d,
        mean + width * e,
        mean + width * f,
    )
    if linear:
        _on_routes(out, slopes)
    else:
        _on_routes(out, _times(slopes, _loads(x, n_a - 1)))
    out[6] = out[7] = 0.0


class _Oracle(Operator):
    size = 8
    supports_lanes = True

    def __init__(self, kernel: Kernel, n_a: float, noise: float, expected: Operator | None = None) -> None:
        self._kernel, self._n_a, self._noise = kernel, n_a, noise
        self.noisy = noise > 0
        self._expected = expected or (_Oracle(kernel, n_a, 0.0) if self.noisy else self)

    def bind(self, workspace: Workspace) -> Call:
        return self._bind(workspace, self._noise)

    def _bind(self, workspace: Workspace, noise: float) -> Call:
        """The cases go as switches, which a fused loop compiles away."""
        return self._kernel.bind(workspace.element, self._n_a == 1, noise > 0, self._n_a, noise, workspace.stream)

    def bind_batch(self, workspace: Workspace, batch_size: int, size: int) -> Call:
        if self._kernel is not _inner:
            return super().bind_batch(workspace, batch_size, size)
        # The mean of B normal samples is normal, so one draw gives it exactly.
        return self._bind(workspace, self._noise / math.sqrt(batch_size))

    @property
    def expected(self) -> Operator:
        return self._expected


def _jacobian(slopes: Array) -> Array:
    costs = LINK_ROUTE.T @ (slopes[:, None] * LINK_ROUTE)
    return np.block([[costs, -PAIR_ROUTE.T], [PAIR_ROUTE, np.zeros((2, 2))]])


def _constants(n_a: float, noise: float, outer: Operator, solution: Array) -> Constants:
    """Up to signs the Jacobians have entries >= 0 that grow with the flows, so each norm peaks at UPPER."""
    load = LINK_ROUTE @ UPPER[:6] / CAPACITY
    slopes = CONGESTION * n_a / CAPACITY * load ** (n_a - 1)
    bends = LINK_ROUTE.sum(axis=1) * slopes * (n_a - 1) / (CAPACITY * load)
    largest = norm(outer(UPPER))
    # For 1 < n_a < 2, H is not Lipschitz at zero flow. It rises from 0 to H(UPPER), which bounds any change.
    rough = 1 < n_a < 2
    return Constants(
        L_F=float(np.linalg.norm(_jacobian(slopes), 2)),
        L_H=0.0 if rough else float(np.linalg.norm(_jacobian(bends)[:6, :6], 2)),
        M_F=0.0,
        M_H=largest if rough else 0.0,
        sigma_F=noise * math.sqrt(2),
        sigma_H=noise * float(np.linalg.norm(_jacobian(slopes)[:6, :6])) / math.sqrt(3),
        mu_H=0.0,
        B_H=norm(outer(solution)),
        C_H=largest,
    )


def scripts_step(n_a: float) -> float:
    """sqrt(1/2) / L_F, with the L_F of the authors' script for Figure 3: by Frobenius norms and the steepest link."""
    slope = CONGESTION * n_a / CAPACITY * ((LINK_ROUTE @ UPPER[:6]).max() / CAPACITY) ** (n_a - 1)
    return 0.5 / math.hypot(LINK_ROUTE.sum() * slope, math.sqrt(PAIR_ROUTE.sum()))


def equilibrium(n_a: float) -> Array:
    """The routes over link 7 always cost more, and the other two of each pair mirror each other."""
    flows = np.array([0, 1, 1, 0, 0, 0]) * DEMAND[0] / 2 + np.array([0, 0, 0, 0, 1, 1]) * DEMAND[1] / 2
    costs = LINK_ROUTE.T @ (1 + CONGESTION * (LINK_ROUTE @ flows / CAPACITY) ** n_a)
    return np.r_[flows, costs[1], costs[4]]


def traffic(n_a: float = 1.0, noise: float = 1.0, start: Sequence[float] | None = None) -> Problem:
    """The problem with congestion exponent `n_a`. `noise` scales both random terms about their means."""
    # Beyond the upper limit the squares of the constants overflow.
    n_a, noise = number("n_a", n_a, least=1, below=250), number("noise", noise, least=0)
    linear = Affine(_jacobian(np.full(7, CONGESTION / CAPACITY)), np.r_[LINK_ROUTE.sum(axis=0), -np.array(DEMAND)])
    inner, outer = _Oracle(_inner, n_a, noise, linear if n_a == 1 else None), _Oracle(_outer, n_a, noise)
    solution = equilibrium(n_a)
    pull = outer.expected(solution)

    def phi(points: Array, exponent: int) -> Array:
        values = inner.expected(points)
        violations = (np.linalg.norm(np.minimum(v, 0), axis=1) ** exponent for v in (points, values))
        return sum(violations) + np.abs((points * values).sum(axis=1))

    measures = {
        "optimality_gap": lambda points: ((points - solution) * pull).sum(axis=1),  # X_F* is the one point x*.
        "phi": lambda points: phi(points, 1),
        "phi_scripts": lambda points: phi(points, 2),  # The authors' scripts square the first two terms.
    }
    constants = _constants(n_a, noise, outer.expected, solution)
    reference = Reference(solution, measures=measures)
    return Problem(inner, outer, Box(0.0, UPPER), start=start, constants=constants, reference=reference)
