"""Blocks of R-OpEx steps with fixed γ and η. Between blocks, a subclass decides what comes next."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ropex.core.operators.units import InUnits
from ropex.core.problem import Problem
from ropex.driver.method import CountedByStep, Plan, Run
from ropex.methods.r_opex import extrapolated_step
from ropex.native.arithmetic import Map, Values, add_multiple, assign
from ropex.native.kernel import Kernel, inline
from ropex.native.lanes import aligned_zeros
from ropex.native.table import call
from ropex.native.workspace import Workspace
from ropex.runtime import clock
from ropex.runtime.arrays import Array
from ropex.runtime.precision import EPS
from ropex.selection.attempt import Attempt

# R-OpEx is stable for γ L <= 1/2. Aiming lower leaves room for L to be underestimated.
STABLE, AIM = 0.5, 0.4

# The entries of the array through which a run and its kernel talk.
GAMMA, ETA, ORIGIN, WATCH, GAMMA_L, ENDING = range(6)
# WATCH: what the kernel looks for.
NOTHING, STABILITY, MONOTONICITY = 0.0, 1.0, 2.0
# ENDING: why a block ended.
COMPLETE, UNSTABLE, DECREASING, NOT_FINITE = 0.0, 1.0, 2.0, 3.0
# Or that it has been taken in, and the solver has paused or was halted since.
TAKEN_IN = 4.0

# In double precision, relative differences of x and of G below these are mostly rounding, and tell no slope.
LEAST_MOVE, LEAST_CHANGE = 1e-12, 1e-13
# G is seen to decrease if its change and a move of at least this relative length make an angle with this cosine.
CLEAR_MOVE, OBTUSE = 1e-5, -1e-3
# Instability takes many steps to grow, so only one step in so many pays for looking.
WATCH_EVERY = 16
# In the entropy geometry no entry is put below this share of its start, from which it can still grow back.
LEAST_SHARE = 1e-14


@inline
def _watched(step: int) -> bool:
    return step == 1 or (step > 0 and step % WATCH_EVERY == 0)


@inline
def _euclidean_gamma_l(
    x: Values, x_old: Values, F: Values, H: Values, previous: Values, gamma: float, eta: float, coarseness: float
) -> tuple[float, bool]:
    """γ ‖ΔG‖ / ‖Δx‖, the local γ L, and whether ⟨ΔG, Δx⟩ is clearly negative."""
    moved = changed = product = size = value = 0.0
    for i in range(len(x)):
        dx, dg = x[i] - x_old[i], F[i] + eta * H[i] - previous[i]
        moved, changed, product = moved + dx * dx, changed + dg * dg, product + dx * dg
        size, value = size + x[i] * x[i], value + previous[i] * previous[i]
    if moved <= (coarseness * LEAST_MOVE) ** 2 * size or changed <= (coarseness * LEAST_CHANGE) ** 2 * value:
        return 0.0, False
    decreasing = product < OBTUSE * math.sqrt(changed * moved) and moved > CLEAR_MOVE**2 * size
    return gamma * math.sqrt(changed / moved), decreasing


@inline
def _mirror_gamma_l(
    project: Map,
    z: Values,
    z_old: Values,
    x: Values,
    x_old: Values,
    F: Values,
    H: Values,
    previous: Values,
    gamma: float,
    eta: float,
) -> float:
    """The same in the geometry's local norms: the effect of a step along ΔG, against the last step."""
    moved = mass = 0.0
    for i in range(len(x)):
        moved += (z[i] - z_old[i]) * (x[i] - x_old[i])
        mass += x[i]
        z_old[i] = z[i] - gamma * (F[i] + eta * H[i] - previous[i])
    call(project, z_old, x_old)
    changed = 0.0
    for i in range(len(x)):
        changed += gamma * (F[i] + eta * H[i] - previous[i]) * (x[i] - x_old[i])
    return math.sqrt(max(changed, 0.0) / abs(moved)) if abs(moved) > LEAST_CHANGE * mass else 0.0


@Kernel
def _block(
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
    state: Values,
    previous: Values,
    x_old: Values,
    state_old: Values,
    value_sums: Values,
    control: Values,
    coarseness: float,
) -> int:
    gamma, eta = control[GAMMA], control[ETA]
    for k in range(first, stop):
        step = k - int(control[ORIGIN])
        call(inner, x, F)
        call(outer, x, H)
        if control[WATCH] != NOTHING:
            if _watched(step):
                if len(state_old):
                    gamma_l = _mirror_gamma_l(project, state, state_old, x, x_old, F, H, previous, gamma, eta)
                    decreasing = False
                else:
                    gamma_l, decreasing = _euclidean_gamma_l(x, x_old, F, H, previous, gamma, eta, coarseness)
                control[GAMMA_L] = max(control[GAMMA_L], gamma_l)
                if gamma_l > STABLE or (decreasing and control[WATCH] == MONOTONICITY):
                    control[ENDING] = UNSTABLE if gamma_l > STABLE else DECREASING
                    return k + 1
            if _watched(step + 1):
                assign(x_old, x)
                assign(state_old, state[: len(state_old)])
        if extrapolated_step(state, F, H, previous, gamma, eta, eta, 1.0 if step else 0.0):
            control[ENDING] = NOT_FINITE
            return k + 1
        call(project, state, x)
        add_multiple(total, 1.0, x)
        if len(value_sums):
            add_multiple(value_sums[0], 1.0, F)
            add_multiple(value_sums[1], 1.0, H)
        weight[0] += 1.0
    return stop


class BlockRun(CountedByStep):
    """A solver whose `iteration` counts every evaluation: those between blocks, and those that it has `skipped`."""

    saved = (
        *Run.saved,
        "previous",
        "x_old",
        "state_old",
        "value_sums",
        "control",
        "block_end",
        "finished",
        "skipped",
        "is_paused",
    )
    averages = False
    skipped = 0  # the evaluations of other solvers, and of the judge
    is_paused = False  # whether it waits for its attempt to be looked at
    units: Any = 1.0  # the run steps on x / units, and `problem` is in those units

    def __init__(self, problem: Problem, plan: Plan, workspace: Workspace) -> None:
        super().__init__(problem, plan, workspace)
        self.original = problem
        self.previous, self.x_old = self.vector(), self.vector()
        self.state_old = np.zeros(0) if problem.domain.euclidean else self.vector()
        self.control = aligned_zeros(6)
        self.block_end = 0  # 0 while no block is under way
        self.value_sums = np.zeros((2, len(self.x)))  # the sums of F and of H over a block, if they were asked for
        self.link()

    def link(self, with_sums: bool = False, precision: float = EPS) -> None:
        vectors = (
            self.state,
            self.previous,
            self.x_old,
            self.state_old,
            self.value_sums[: None if with_sums else 0],
        )
        self.loop = _block.bind_loop(*self.common, *vectors, self.control, precision / EPS)

    def use_units(self, units: Array) -> None:
        """From here on, step on x / units. The loop must be linked again."""
        original, domain = self.original, self.original.domain.in_units(units)
        assert domain is not None
        self.units, self.problem = (
            units,
            Problem(InUnits(original.inner, units), InUnits(original.outer, units), domain),
        )
        self.inner = self.problem.inner.bind_batch(self.workspace, self.plan.batch_size, len(units))
        self.outer, self.project = self.problem.outer.bind(self.workspace), domain.bind(self.workspace)
        self.x /= units

    def decide(self, ending: float) -> None:
        """Start the next block, spend evaluations otherwise, or finish. `ending` is the last block's."""
        raise NotImplementedError

    @property
    def remaining(self) -> int:
        return self.plan.iterations - self.iteration

    def skip(self, count: int) -> None:
        self.iteration, self.skipped = self.iteration + count, self.skipped + count

    def calls(self) -> tuple[float, float]:
        own = self.iteration - 1 - self.skipped
        return own * self.plan.batch_size, own

    def attempt(self) -> Attempt:
        raise NotImplementedError

    def pause(self) -> None:
        self.is_paused, self.control[ENDING] = True, TAKEN_IN

    def resume(self, is_refuted: bool) -> None:
        self.is_paused = False

    def advance(self, stop: int) -> None:
        stop = min(stop, self.plan.iterations)
        while not (self.finished or self.is_paused) and self.iteration < stop:
            if self.block_end:
                self.iteration = self.loop.run(self.iteration, min(stop, self.block_end))
                self.workspace.raise_pending()
                if self.iteration < self.block_end and self.control[ENDING] == COMPLETE:
                    continue
            ending, self.control[ENDING], self.block_end = self.control[ENDING], COMPLETE, 0
            with np.errstate(all="ignore"):
                self.decide(ending)
        self.finished |= self.remaining <= 0

    @contextlib.contextmanager
    def repeating_if_halted(self) -> Iterator[None]:
        """If the block is given up, the next decision gets the ending `TAKEN_IN`."""
        try:
            yield
        except clock.Halt:
            self.control[ENDING] = TAKEN_IN
            raise

    def begin_block(self, length: int, gamma: float, eta: float, watch: float) -> None:
        """Step on from the current state."""
        self.control[:] = gamma, eta, self.iteration, watch, 0.0, COMPLETE
        self.total[:], self.weight[0] = 0.0, 0.0
        self.block_end = self.iteration + max(length, 1)

    def move_to(self, state: Array) -> None:
        self.state[:] = state
        self.project.apply(self.state, self.x)
        self.workspace.raise_pending()

    def evaluate(self, x: Array, draws: dict[str, Any] | None = None) -> tuple[Array, Array]:
        """A counted sample of F and of H, which must be finite."""
        values = self.sample(x, draws)
        if not all(np.isfinite(value).all() for value in values):
            self.iteration -= 1
            raise self.failure()
        return values

    def sample(self, x: Array, draws: dict[str, Any] | None = None) -> tuple[Array, Array]:
        """With the random state `draws`, if given. The same draws at two points cancel the noise from a difference."""
        if clock.is_overdue():
            raise clock.Halt
        later = draws and self.workspace.random_state()
        if draws:
            self.workspace.set_random_state(draws)
        self.inner.apply(x, self.inner_value)
        self.outer.apply(x, self.outer_value)
        self.workspace.raise_pending()
        if later:
            self.workspace.set_random_state(later)
        self.iteration += 1
        return self.inner_value.copy(), self.outer_value.copy()

    def nearest(self, x: Array) -> Array:
        """The Euclidean projection, in memory that no other replication shares."""
        if not np.isfinite(x).all():
            raise self.failure()
        if not self.problem.domain.euclidean:
            return self.problem.domain.project(x)
        point = x.copy()
        self.project.apply(point, point)
        self.workspace.raise_pending()
        return point

    def inside(self, x: Array, share: float = LEAST_SHARE) -> Array:
        """A point of X where the operators may be called. In the entropy geometry it has no zeros."""
        point = self.nearest(x)
        return point if self.problem.domain.euclidean else point + share * (self.problem.start - point)

    def go_to(self, x: Array) -> None:
        """Make the iterate the point of X that is next to x."""
        domain = self.problem.domain
        self.move_to(x if domain.euclidean else domain.state_of(np.maximum(x, LEAST_SHARE * self.problem.start)))
