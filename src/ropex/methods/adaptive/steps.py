"""A solver that takes blocks of first-order steps, from where the last one ended."""

from ropex.methods.adaptive.blocks import BlockRun
from ropex.methods.routing.solver import Task
from ropex.runtime.arrays import Array
from ropex.selection.attempt import Leads

# After so many blocks in a row that reached NaN or infinity, a run fails. After each, γ falls to the second share.
MOST_OVERFLOWS, AFTER_OVERFLOW = 8, 0.1


class Steps(BlockRun):
    saved = (*BlockRun.saved, "overflows")
    overflows = 0  # blocks in a row

    def __init__(self, task: Task, in_units: bool = True) -> None:
        task.workspace.remembered.clear()  # That was of the solver before it.
        super().__init__(task.facts.stepped, task.plan, task.workspace)
        self.facts, self.found = task.facts, task.facts.found
        self.skip(task.facts.iteration - 1)
        if in_units and self.found.units is not None:
            self.use_units(self.found.units)

    def count_overflow(self) -> None:
        self.overflows += 1
        if self.overflows > MOST_OVERFLOWS:
            self.iteration -= 1
            raise self.failure()

    def leads(self, angle: float = 0.0) -> Leads:
        units = 1.0 if self.found.units is None or self.facts.face else self.found.units
        return Leads(units=units, least_size=self.found.least_size, angle=angle)

    def last(self) -> Array:
        return self.units * super().last()
