"""Everything that is measured at a point. Measuring uses the expected operators, and is not counted."""

import numpy as np

from ropex.core.arrays import Array, norm
from ropex.core.gaps import gap
from ropex.core.operators import Operator
from ropex.core.problem import Measure, Problem
from ropex.core.sets import Domain
from ropex.errors import choice

GAPS = ("optimality_gap", "feasibility_gap")


class Measures:
    """The measures that a problem allows. `gap_kinds` tells exact gaps from upper bounds."""

    def __init__(self, problem: Problem, effort: str = "auto") -> None:
        choice("gaps", effort, ("auto", "exact", "bound", "none"))
        self._functions: dict[str, Measure] = {}
        self.gap_kinds: dict[str, str] = {}
        if effort == "none":
            return
        reference, domain, inner = problem.reference, problem.domain, problem.inner.expected
        levels = ((problem.outer.expected, reference.inner_solutions), (inner, domain))
        for name, (operator, over) in zip(GAPS, levels, strict=True):
            if name in reference.measures:
                self._functions[name], self.gap_kinds[name] = reference.measures[name], "exact"
            elif operator is not None and over is not None and (found := gap(operator, over, effort)):
                self._functions[name], self.gap_kinds[name] = found
        if (solution := reference.solution) is not None:
            self._functions["distance"] = lambda points: np.linalg.norm(points - solution, axis=1)
        elif inner is not None and domain.euclidean:
            self._functions["inner_residual"] = lambda points: _residuals(inner, domain, points)
        self._functions |= reference.measures

    def __call__(self, answers: Array, last: Array) -> dict[str, Array]:
        """Each measure of the answers and, under `<name>_last`, of the last iterates. NaN means absent."""
        same = np.array_equal(answers, last)
        points = answers if same else np.concatenate([answers, last])
        with np.errstate(all="ignore"):
            results = {name: function(points) for name, function in self._functions.items()}
        results = {name: np.where(np.isfinite(values), values, np.nan) for name, values in results.items()}
        count = len(answers)
        return {name: values[:count] for name, values in results.items()} | {
            f"{name}_last": values[-count:] for name, values in results.items()
        }


def _residuals(operator: Operator, domain: Domain, points: Array) -> Array:
    """‖x − proj(x − F(x))‖, which is zero just at the inner solutions and is finite on any set."""
    pairs = zip(points, points - operator(points), strict=True)
    return np.array([norm(x - domain.project(y)) if np.isfinite(y).all() else np.nan for x, y in pairs])
