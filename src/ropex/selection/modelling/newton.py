"""Newton's method for one level: model it, solve the model, and go towards that answer while the operator agrees."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from ropex.core.sets.balls import Ball
from ropex.polyhedral.level import L1Term, Level
from ropex.polyhedral.region import Region
from ropex.polyhedral.solve import NoSolution
from ropex.polyhedral.stage import Stage
from ropex.polyhedral.system import largest
from ropex.runtime.arrays import Array, norm
from ropex.runtime.precision import EPS
from ropex.selection.line_search import step_length
from ropex.selection.modelling.probe_region import NoModel
from ropex.selection.oracle import Function

NEWTON_STEPS = 60
# An affine model without a solution is believed once the function has followed it this many times farther out.
FAR_OUT = (1e3, 1e6, 1e9, 1e12)


class Model(Protocol):
    @property
    def level(self) -> Level: ...
    @property
    def units(self) -> Array: ...
    @property
    def curved(self) -> bool: ...
    def extent(self, step: Array) -> float: ...
    def predicts(self, point: Array, value: Array) -> bool: ...


def with_pull(level: Level, point: Array, weights: Array) -> Level:
    """The level plus weights × (x − point)."""
    matrix = sparse.csr_array(level.matrix + sparse.diags_array(weights))
    return dataclasses.replace(level, matrix=matrix, offset=level.offset - weights * point)


def with_jumps(function: Function, kinks: L1Term | None) -> Function:
    return function if kinks is None else lambda x: function(x) + kinks.subgradient(x)


def solve_within(region: Region, level: Level, ball: Ball | None, warm: bool = False) -> Stage:
    """On the part of a region that lies in a ball, if there is one. Its multiplier is found as a root."""
    if ball is None:
        return Stage.solve(region, level, warm=warm)
    from scipy.optimize import brentq  # Its import would slow every start.

    centre = ball.centre()
    try:
        stage = Stage.solve(region, level)
        if norm(stage.nearest(centre) - centre) <= ball.radius:
            return stage
    except NoSolution:
        pass

    def pulled(exponent: float) -> Stage:
        return Stage.solve(region, with_pull(level, centre, np.full(len(centre), np.exp(exponent))))

    def excess(exponent: float) -> float:
        return norm(pulled(exponent).x - centre) - ball.radius

    high = low = np.log(norm(level(centre)) / ball.radius or 1.0)
    for _ in range(NEWTON_STEPS):
        if excess(high) > 0:
            low, high = high, high + 3
        elif low == high or excess(low) < 0:
            low, high = low - 3, low
        else:
            return pulled(brentq(excess, low, high, xtol=4 * EPS))
    raise NoModel("the ball touches its solutions in one point at most")


def _pulled_back(
    function: Function, model: Model, solve: Callable[[Level, Array], Stage], x: Array, believed: bool
) -> Stage:
    """A step for a model without solution. Raises `NoSolution` if the function follows that model however far."""
    pull = largest(model.level(x) * model.units) / model.units**2
    for reach in (1.0, *FAR_OUT):
        try:
            stage = solve(with_pull(model.level, x, pull / reach), x)
        except NoSolution:
            raise NoModel("its model cannot be solved") from None
        if not believed or not model.predicts(stage.x, function(stage.x)):
            return stage
    raise NoSolution(stage.x - x, x)


def descend(
    function: Function,
    model_at: Callable[[Array], Model],
    solve_level: Callable[[Level, Array], Stage],
    goal_of: Callable[[Stage, Array, Model], Array],
    x: Array,
    kinks: L1Term | None = None,
) -> tuple[Model, Stage, Array]:
    """The last model, its solutions, and the one nearest to where it was made. An affine function takes one model.

    A curved one is solved once the step is within the model's probes. One that flattens out never gets there.
    `kinks` are added to the function, and to each of its models.
    """

    def solve(level: Level, at: Array) -> Stage:
        return solve_level(dataclasses.replace(level, kinks=kinks), at)

    believed = True  # to have no solution if its model has none: only while it has never left a model
    for _ in range(NEWTON_STEPS):
        model, sound = model_at(x), True
        try:
            stage = solve(model.level, x)
        except NoSolution as proof:
            if proof.infeasible:
                raise
            stage, sound = _pulled_back(function, model, solve, x, believed and not model.curved), False
        goal = goal_of(stage, x, model)
        holds = model.extent(goal - x) <= 1 if model.curved else model.predicts(goal, function(goal))
        if sound and holds:
            return model, stage, goal
        length, believed = step_length(with_jumps(function, kinks), x, goal - x), believed and model.curved
        if not length:
            break
        x = x + length * (goal - x)
    raise NoModel("Newton's method does not settle on it")
