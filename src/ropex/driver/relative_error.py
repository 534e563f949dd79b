"""One measure of how far an answer is from x*, in units of how far the start was."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np

from ropex.core.problem import Problem
from ropex.runtime.arrays import Array, norm

RELATIVE_ERROR = "relative_error"
# A start is at a solution of a level if its measure is below this share of that of a point nearby.
SOLVED = 1e-9

Values = Mapping[str, Array]


class RelativeError:
    """The distance from x*. Without that, the greater of the two absolute gaps, each over its value at the start."""

    def __init__(self, problem: Problem, names: list[str], measure: Callable[[Array, Collection[str]], Values]) -> None:
        self._problem, self._names, self._measure = problem, names, measure

    @classmethod
    def of(
        cls, problem: Problem, known: Collection[str], measure: Callable[[Array, Collection[str]], Values]
    ) -> "RelativeError | None":
        """None if the `known` measures say nothing of one level."""
        if "distance" in known:
            return cls(problem, ["distance"], measure)
        inner = [name for name in ("feasibility_gap", "inner_residual") if name in known]
        return cls(problem, ["optimality_gap", *inner], measure) if inner and "optimality_gap" in known else None

    @cached_property
    def _scales(self) -> dict[str, float]:
        """Where the start solves a level, a point as far from it as its own length stands in."""
        start = self._problem.start
        step = np.random.default_rng(0).standard_normal(len(start))
        step *= (norm(start) or 1.0) / norm(step)
        project = np.positive if "distance" in self._names else self._problem.domain.nearest
        nearby = project(start + step), project(start - step)
        sizes = {name: np.abs(row) for name, row in self._measure(np.array([start, *nearby]), self._names).items()}
        scales = {name: row[0] if row[0] > SOLVED * row[1:].max() else row[1:].max() for name, row in sizes.items()}
        outer, *inner = self._names
        # On an unbounded set the feasibility gap may be infinite. The residual then speaks for the inner level.
        inner = [name for name in inner if np.isfinite(scales[name])] or inner
        return {name: scales[name] or 1.0 for name in (outer, *inner[:1])}

    def __call__(self, values: Values) -> Array:
        return np.asarray(np.max([np.abs(values[name]) / scale for name, scale in self._scales.items()], axis=0))
