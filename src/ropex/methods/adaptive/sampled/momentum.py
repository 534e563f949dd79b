"""Nesterov's method on F + η_k H, with a weaker third sequence so that it tolerates sampling.

For k = 1 … K, with t = k / K, the projection P and G = γ F + (β / λ) H:

    y  = x + τ (z − x)                          τ = 8 / (k + 7)
    x⁺ = P(y − G(P(y)) − θ (G − G_before))      λ = max(1, momentum (1 − t) / τ)
    z⁺ = z + λ (x⁺ − y)                         β = min(β_max, β_scale / k) (1 − t)⁴

So η = β / (γ λ). β is the step of H along the inner solutions: its sum selects, and its fall to zero removes the bias.
An F that rotates gets no momentum and θ = 1, which is operator extrapolation.
"""

from dataclasses import dataclass

from ropex.methods.adaptive.blocks import ENDING, NOT_FINITE
from ropex.native.arithmetic import Map, Values
from ropex.native.kernel import Kernel, inline
from ropex.native.lanes import not_finite
from ropex.native.table import call

DAMPING = 8.0  # τ k for large k
# The fields of a `Schedule`, in the array that the kernel gets.
STEPS, ANNEALED_AT, LONGEST_OUTER_STEP, OUTER_SCALE, STEP_SIZE, MOMENTUM, EXTRAPOLATION = range(7)


@dataclass
class Schedule:
    steps: int  # K
    annealed_at: float  # the step at which β reaches zero. Most cycles end there.
    longest_outer_step: float  # β_max
    outer_scale: float  # β_scale
    step_size: float = 1.0  # γ
    momentum: float = 0.0  # 1 is Nesterov's
    extrapolation: float = 0.0  # θ

    def shorten(self, step: float, momentum: float) -> None:
        self.step_size, self.longest_outer_step = step * self.step_size, step * self.longest_outer_step
        self.momentum *= momentum

    @property
    def _lead(self) -> float:
        """λ in the middle of the cycle, for a momentum of 1."""
        return self.steps / (2 * DAMPING) * (1 - self.steps / (2 * max(self.steps, self.annealed_at)))

    @property
    def gain(self) -> float:
        """γ λ there: the step that the flattest directions of F get."""
        return self.step_size * max(1.0, self.momentum * self._lead)

    def limit_step(self, most: float) -> None:
        """More momentum makes up for it, in the flattest directions."""
        if most < self.step_size:
            self.step_size, self.momentum = most, min(1.0, self.momentum * self.step_size / most)

    def limit_gain(self, most: float) -> None:
        self.step_size = min(self.step_size, most)
        self.momentum = min(self.momentum, most / (self.step_size * self._lead))


@inline
def _sequences(k: int, schedule: Values) -> tuple[float, float, float]:
    """τ, λ and β."""
    tau, left = DAMPING / (k + DAMPING - 1.0), max(0.0, 1.0 - k / schedule[ANNEALED_AT])
    lead = max(1.0, schedule[MOMENTUM] * (1.0 - k / max(schedule[STEPS], schedule[ANNEALED_AT])) / tau)
    return tau, lead, min(schedule[LONGEST_OUTER_STEP], schedule[OUTER_SCALE] / k) * (left * left) ** 2


@Kernel
def accelerated_steps(
    first: int,
    stop: int,
    inner: Map,
    outer: Map,
    project: Map,
    x: Values,
    F: Values,
    H: Values,
    total: Values,
    weight: Values,
    y: Values,
    z: Values,
    before: Values,
    control: Values,
    schedule: Values,
    taken: int,
    cost: int,
) -> int:
    """`first` and `stop` count evaluations, of which a step takes `cost`. So many steps were `taken` before `total`."""
    gamma, theta = schedule[STEP_SIZE], schedule[EXTRAPOLATION]
    while first < stop:
        first += cost
        tau, lead, beta = _sequences(taken + int(weight[0]) + 1, schedule)
        for i in range(len(x)):
            y[i] = x[i] = x[i] + tau * (z[i] - x[i])
        if schedule[MOMENTUM] > 0:
            call(project, x, x)
        call(inner, x, F)
        call(outer, x, H)
        failed, outer_step, extrapolation = False, beta / lead, theta if weight[0] else 0.0
        for i in range(len(x)):
            move = gamma * F[i] + outer_step * H[i]
            x[i] = y[i] - move - extrapolation * (move - before[i])
            before[i] = move
            failed |= not_finite(x[i])
        if failed:
            control[ENDING] = NOT_FINITE
            break
        call(project, x, x)
        for i in range(len(x)):
            z[i] += lead * (x[i] - y[i])
            total[i] += x[i]
        weight[0] += 1.0
    return first
