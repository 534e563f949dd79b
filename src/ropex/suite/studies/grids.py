"""The settings that a method tries on a problem."""

import itertools
import math
import numbers
from typing import Any

from ropex.suite.config.settings import Node
from ropex.suite.studies.design import POLICY, Grid
from ropex.suite.studies.replication import TIMES

STEP = "step_size" + TIMES

# The values of each option are in the order in which more trials add them. Without noise the theory's step is near
# the longest that is stable, so most trials go to the weight of H.
_WEIGHTS = [1, 0.1, 0.01, 0.001, 10, 0.0001, 0.3, 0.03]
_NOISY_WEIGHTS = [1, 0.1, 0.01, 10, 0.001, 0.3]
_SHORTER = [1, 0.1, 0.01, 0.3, 0.03, 0.001]
_REGULARISED = {STEP: [1, 1.4, 0.5, 2], "eta_scale": _WEIGHTS}, {STEP: _SHORTER, "eta_scale": _NOISY_WEIGHTS}
# These shorten their steps themselves, so they may start longer.
_DIMINISHING = (
    {STEP: [1, 10, 3, 30], "eta_scale": _WEIGHTS},
    {STEP: [1, 10, 0.3, 3, 0.1, 30], "eta_scale": _NOISY_WEIGHTS},
)
_ALTERNATING = (
    {STEP: [1, 1.8, 0.5, 1.4], "outer_step" + TIMES: [1, 0.3, 0.1, 0.03, 2, 0.01, 0.003, 0.6]},
    {STEP: _SHORTER, "outer_step" + TIMES: [1, 0.3, 0.1, 0.03, 2, 0.01]},
)
_FRANK_WOLFE = {"eta_exponent": [0.25, 0.5, 0.75, 0.125], "eta_scale": _WEIGHTS}
# By `_target_`: the grid without noise, and that with it.
BUILT_IN: dict[str, tuple[Any, Any]] = {
    POLICY: (
        {STEP: [1, 4, 2, 8], "eta_exponent": [0.25, 0.5, 0.75, 1.0, 0.125, 0.375, 0.625, 0.875]},
        {STEP: [1, 4, 16, 64, 0.25, 256], "eta_exponent": [0.25, 0.5, 0.75, 0.125, 1.0, 0.375]},
    ),
    **dict.fromkeys(("ropex.IREG", "ropex.InertialIREG", "ropex.Tikhonov"), _REGULARISED),
    **dict.fromkeys(("ropex.PenalisedSEG", "ropex.RandomBlockIRG", "ropex.PairIG"), _DIMINISHING),
    **dict.fromkeys(("ropex.HSDM", "ropex.BiGSAM", "ropex.BiSG"), _ALTERNATING),
    "ropex.VREG": (_REGULARISED[0], {STEP: [1, 0.3, 3, 0.1, 10, 0.03], "eta_scale": _NOISY_WEIGHTS}),
    "ropex.StrongIREG": (
        {STEP: [1, 1.8, 0.5, 1.4, 2.2, 0.25, 0.7, 3, 0.1]},
        {STEP: [1, 0.1, 0.01, 0.3, 0.03, 1.8, 0.003, 0.001, 0.0003]},
    ),
    "ropex.BiFISTA": (
        {"eta_exponent": [1.5, 1.9, 1.0, 1.25], "eta_scale": [1, 0.1, 10, 0.01, 100, 0.001, 0.3, 3]},
        {STEP: [1, 0.01, 0.0001, 0.1, 0.001, 1e-5], "eta_scale": _NOISY_WEIGHTS},
    ),
    "ropex.IRSCG": (_FRANK_WOLFE, _FRANK_WOLFE),
}


def built_in_grid(node: Node, noisy: bool) -> Grid:
    """An option that the entry sets is not tuned."""
    grid = BUILT_IN.get(node["_target_"], ({}, {}))[noisy]
    return {key: values for key, values in grid.items() if node.get(key, node.get(key.removesuffix(TIMES))) is None}


def spread_out(grid: Grid) -> Grid:
    """Each option's values with the middle one and the ends first, and then always the farthest from those before."""
    spread = {}
    for key, given in grid.items():
        values = [value for index, value in enumerate(given) if value not in given[:index]]
        values = sorted(values) if all(map(_is_number, values)) else values
        order = [len(values) // 2, 0, len(values) - 1]
        while len(order) < min(len(values), 100):
            order.append(max(range(len(values)), key=lambda index: min(abs(index - taken) for taken in order)))
        spread[key] = [values[index] for index in dict.fromkeys([*order, *range(len(values))])]
    return spread


def cut_to(grid: Grid, trials: int) -> Grid:
    """The first values of each option, about the same share of each, so that all combinations fit the trials."""
    counts = dict.fromkeys(grid, 1)

    def may_grow(key: str) -> bool:
        return counts[key] < len(grid[key]) and math.prod(counts.values()) // counts[key] * (counts[key] + 1) <= trials

    while growing := list(filter(may_grow, grid)):
        counts[min(growing, key=lambda key: counts[key] / len(grid[key]))] += 1
    return {key: values[: counts[key]] for key, values in grid.items()}


def combinations(grid: Grid) -> list[Node]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def at_edge(grid: Grid, setting: Node) -> list[str]:
    """The options at or beyond an end of the numbers that were tried, so that a better value may lie further out."""
    numeric = {key: values for key, values in grid.items() if len(values) > 1 and all(map(_is_number, values))}
    chosen = {key: setting[key] for key in numeric if _is_number(setting.get(key))}
    return [key for key, value in chosen.items() if not min(numeric[key]) < value < max(numeric[key])]


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
