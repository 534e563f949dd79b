"""Cycles for a problem without noise, once the rounding of single precision has stalled the continuation.

They take that rounding as noise, and mostly gain digits. But each begins with long steps along H, from which a steep or
a flat side of F may not let it return. So the continuation's answer stands until they have done better.
"""

from typing import Any

from ropex.errors import NumericalError
from ropex.methods.adaptive import messages, storage
from ropex.methods.adaptive.sampled.run import SampledRun
from ropex.methods.adaptive.stopping import DEPTH
from ropex.selection.finding import Finding


class SinglePrecisionRun(SampledRun):
    regime = "smooth"
    incumbent: Finding  # the continuation's answer, with its residuals

    def decide(self, ending: float) -> None:
        try:
            super().decide(ending)
        except NumericalError:  # The cycles went where F overflows, which is no fault of the problem.
            self.x[:], self.cycle = self.incumbent.x, None
            self.polish.finding, self.polish.began = self.incumbent, self.iteration
            self.end("stalled")

    @property
    def finding(self) -> Finding | None:
        return super().finding or (self.incumbent if self._incumbent_stands() else None)

    def _incumbent_stands(self) -> bool:
        """Unless they are confirmed, the cycles must agree with it as far as its residuals go, and not be worse."""
        residual, x = max(self.incumbent.evidence.values(), default=0.0), self.incumbent.x
        # Residuals within the tolerance are those of a candidate that was not believed, so they say nothing.
        if self.status == "converged" or residual <= self.plan.request.tolerance:
            return False
        length = self.sampler.diagonal.length
        has_strayed = length(0, self.cycles.best - x) > DEPTH * residual * length(0, x)
        return has_strayed or (self.error_of_cycles or 0.0) > residual

    def why_no_estimate(self) -> str:
        is_unconfirmed = self.finding and not self.finding.status
        return messages.NO_ESTIMATE["unconfirmed"] if is_unconfirmed else super().why_no_estimate()

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"incumbent": storage.pack(self.incumbent)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.incumbent = storage.unpack(snapshot["incumbent"])
