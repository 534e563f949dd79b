"""What an adaptive run asks of the part that chooses γ and η for its blocks."""

from typing import ClassVar, Protocol

from ropex.methods.adaptive.estimates import Estimates
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.polished_run import PolishedRun
from ropex.runtime.arrays import Array


class Phase(Protocol):
    """`Smooth` or `Epochs`. Points are in the run's units."""

    is_rough: ClassVar[bool]  # whether it is made for noise or discontinuities

    @property
    def estimates(self) -> Estimates: ...

    @property
    def evidence(self) -> dict[str, float]:
        """The residuals of the answer, relative to its size."""

    def begin_block(self, run: PolishedRun) -> None: ...

    def shorten_step(self, factor: float) -> None:
        """The block overflowed, and is to be taken again."""

    def take_in(self, run: PolishedRun, ending: float) -> "Phase":
        """Learn from a block that stayed finite. Returns the phase that goes on, which is mostly this one."""

    def review(self, run: PolishedRun) -> Outcome:
        """Whether the run goes on. It may be halted, and is then called again."""

    def best_answer(self, tolerance: float) -> Array: ...

    def error(self, run: PolishedRun) -> float | None:
        """Of the answer, relative to its size in the user's units."""

    def details(self) -> dict[str, float]:
        """The last `step_size` and `eta`, and the number of `stages`."""
