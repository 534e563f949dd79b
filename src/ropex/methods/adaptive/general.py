"""The adaptive run for any problem: survey it, then hand the blocks to the controller that fits."""

import dataclasses
import math
from typing import Any

import numpy as np

from ropex.core.arrays import Array
from ropex.core.checks import refuse_if_decreasing
from ropex.methods.adaptive.anderson import Anderson
from ropex.methods.adaptive.blocks import AIM, DECREASING, NOT_FINITE, STRAIN, UNSTABLE, BlockRun
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.path import Path
from ropex.methods.adaptive.scales import BISECTIONS, SURVEY_COST, Scales, has_jump, survey
from ropex.methods.adaptive.stages import Stages

_PARTS = {kind.__name__: kind for kind in (Anderson, Epochs, Path, Scales, Stages)}
_MISSING = {
    "inner_residual": "the inner problem is not solved (residual {:.1e})",
    "outer_residual": "the outer problem is not solved (residual {:.1e})",
    "change": "the answer still moves as eta falls (by {:.1e})",
}


class GeneralRun(BlockRun):
    saved = (*BlockRun.saved, "overflows", "shrunk")
    controller: Stages | Epochs | None = None
    overflows = 0  # blocks in a row that reached NaN or infinity
    shrunk = 1.0  # the factor by which γ fell since the last look for a discontinuity

    def decide(self, outcome: float) -> None:
        controller = self.controller
        if controller is None:
            if self.remaining <= SURVEY_COST:
                self.finished = True
                return
            self._choose(survey(self))
        elif outcome == NOT_FINITE:
            self.overflows += 1
            if self.overflows > 8:
                self.iteration -= 1
                raise self.failure()
            controller.shorten_step(0.1)
        elif outcome == DECREASING and isinstance(controller, Stages):
            self._confirm_decrease()
            controller.stop_watching_monotonicity()
        elif outcome == UNSTABLE and isinstance(controller, Stages):
            self._shorten_step(controller)
        else:
            self.overflows = 0
            controller.after_block(self, float(self.control[STRAIN]))
        assert self.controller is not None
        if self.controller.verdict:
            self.finished, self.status = True, self.controller.verdict
        elif self.remaining > 0:
            self.controller.begin(self)

    def _choose(self, scales: Scales) -> None:
        eta, start = scales.balance() / 4, self.x.copy()
        if any(scales.noise):
            self._average_from(start, scales, smooth=True)
        else:
            slope = max(scales.lipschitz[0], eta * scales.slope(1, scales.length)) or 1.0
            memory = int(self.plan.settings["memory"])
            self.controller = Stages(scales, Anderson(memory), eta, AIM / slope, start, start)

    def _average_from(self, start: Array, scales: Scales, smooth: bool) -> None:
        if self.remaining > SURVEY_COST:  # A second look corrects the slope that a jump gives.
            self.go_to(start)
            scales = survey(self, scales)
        balance = (
            scales.slope(0, scales.length) / (max(scales.modulus, scales.size[1] / scales.length) or math.inf) or 1.0
        )
        self.controller = Epochs(scales, balance / 4, balance, start, start, smooth)
        self.link(with_force=True)

    def _shorten_step(self, stages: Stages) -> None:
        """At a jump no step is short enough, so a step that keeps shrinking calls for a closer look."""
        factor = max(AIM / float(self.control[STRAIN]), 1e-3)
        before = stages.gamma
        stages.shorten_step(factor)
        self.shrunk *= stages.gamma / before
        finite = self.control[STRAIN] < np.inf
        if self.shrunk < 0.1 and finite and self.problem.domain.euclidean and self.remaining > BISECTIONS + 2:
            self.shrunk = 1.0
            if has_jump(self, self.x_old.copy(), self.x.copy(), stages.eta):
                self._average_from(stages.anchor, stages.scales, smooth=False)

    def _confirm_decrease(self) -> None:
        if self.plan.request.check and self.remaining > 0:
            now = self.inner_value.copy(), self.outer_value.copy()
            for key, at_x, at_y in zip(("inner", "outer"), now, self.evaluate(self.x_old), strict=True):
                refuse_if_decreasing(key, self.x, self.x_old, at_x, at_y)

    def explain(self) -> str:
        controller = self.controller
        if controller is None:
            return f"The budget ran out before the first step: give it more than {SURVEY_COST} evaluations."
        tolerance, evidence = self.plan.request.tolerance, controller.evidence
        if self.status == "converged":
            return f"Both levels are solved to the tolerance {tolerance:g}."
        missing = [_MISSING[name].format(value) for name, value in evidence.items() if tolerance < value < np.inf]
        lacking = "; ".join(missing) or "there is not yet evidence for both levels"
        if self.status == "stalled":
            return (
                f"Rounding allows no smaller eta, and {lacking}. Raise the tolerance, rescale the variables, "
                "or check that the problem has a solution."
            )
        advice = "scale the variables alike, or check that the problem has a solution"
        if isinstance(controller, Epochs):
            advice = "and expect slow progress, since the problem is noisy or discontinuous"
        return f"The budget ran out, and {lacking}. Raise the number of evaluations or the tolerance, {advice}."

    def answers(self) -> Array:
        return np.array([self.controller.answer if self.controller else self.x])

    def details(self) -> dict[str, Any]:
        controller = self.controller
        if controller is None:
            return {}
        return {
            "regime": "smooth" if isinstance(controller, Stages) else "rough",
            "step_size": controller.gamma,
            "eta": controller.eta,
            "stages": controller.stages,
            "polish_steps": controller.newton_steps if isinstance(controller, Stages) else 0,
            "evidence": {name: value for name, value in controller.evidence.items() if np.isfinite(value)},
        }

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"controller": _pack(self.controller)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self.controller = _unpack(snapshot["controller"])
        self.link(with_force=isinstance(self.controller, Epochs))


def _pack(value: Any) -> Any:
    if not dataclasses.is_dataclass(value):
        return value
    return {"part": type(value).__name__} | {name: _pack(item) for name, item in vars(value).items()}


def _unpack(value: Any) -> Any:
    if not isinstance(value, dict) or "part" not in value:
        return value
    return _PARTS[value["part"]](**{name: _unpack(item) for name, item in value.items() if name != "part"})
