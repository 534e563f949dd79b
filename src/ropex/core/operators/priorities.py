"""Several outer levels in a strict order."""

from collections.abc import Callable
from typing import Any

from ropex.core.operators.base import NO_ARITHMETIC, Operator, as_operator
from ropex.errors import InputError
from ropex.native.kernel import Call
from ropex.native.workspace import Workspace
from ropex.runtime.arrays import Array

ONLY_EXACT = (
    "Priorities need the exact method, and so no noise, an inner level with matrices, and a polyhedron as the domain"
)


class Priorities(Operator):
    """An outer level that selects by each of `levels` in turn, among the best of the one before.

    All but the last must be affine, least squares or `L1`, with their matrices. In a builder's `prefer`, a level may
    also be a point or "entropy".
    """

    has_value = False

    def __init__(self, *levels: Any) -> None:
        self.levels: tuple[Any, ...] = tuple(
            one for level in levels for one in (level.levels if isinstance(level, Priorities) else [level])
        )
        if not self.levels:
            raise InputError("Priorities", "needs at least one level")
        self.noisy = any(getattr(level, "noisy", False) for level in self.levels)

    def each(self, change: Callable[[Any], Operator]) -> "Priorities":
        return Priorities(*map(change, self.levels))

    def sized(self, size: int) -> Operator:
        for number, level in enumerate(self.levels, 1):
            key = f"Priorities, level {number}"
            if not callable(level):
                raise InputError(key, "must be an operator. A point or 'entropy' serves only in a builder's prefer")
            if getattr(level, "size", None) not in (None, size):
                raise InputError(key, f"has {level.size} variables, and the domain has {size}")
            if number < len(self.levels) and not getattr(level, "has_matrices", False):
                raise InputError(
                    key, "must be an Affine, a LeastSquares or an L1 with its matrix, as all but the last must"
                )
        sized = self.each(lambda level: as_operator("outer", level).sized(size))
        return sized if len(self.levels) > 1 else sized.levels[0]

    def after(self, picks: Any) -> Operator:
        return self.each(lambda level: level.after(picks))

    def times(self, factor: float) -> Operator:
        raise InputError("Priorities", NO_ARITHMETIC)

    def bind(self, workspace: Workspace) -> Call:
        raise InputError("outer", f"has no single value at a point. {ONLY_EXACT}")

    def objective(self, points: Array) -> Array | None:
        """That of the last level."""
        return self.levels[-1].objective(points)


def levels_of(outer: Operator) -> tuple[Operator, ...]:
    return outer.levels if isinstance(outer, Priorities) else (outer,)
