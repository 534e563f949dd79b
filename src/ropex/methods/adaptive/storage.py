"""The parts of an adaptive run, as the nested dicts that a checkpoint holds."""

import dataclasses
from typing import Any

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.continuation import Continuation
from ropex.methods.adaptive.epoch import Epoch
from ropex.methods.adaptive.epochs import Average, Epochs
from ropex.methods.adaptive.estimates import Estimates
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.path import Path
from ropex.methods.adaptive.polish_schedule import PolishSchedule
from ropex.methods.adaptive.regularisation import Regularisation
from ropex.methods.adaptive.sampled.cycles import Cycles, Segments, Tuning
from ropex.methods.adaptive.sampled.momentum import Schedule
from ropex.methods.adaptive.sampled.planning import Cycle
from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.adaptive.sampled.sources import Snapshot
from ropex.methods.adaptive.smooth import Smooth
from ropex.methods.adaptive.stepping import Stepper
from ropex.methods.adaptive.verification import Verification
from ropex.selection.finding import Finding

_KINDS = (
    *(Estimates, Finding, PolishSchedule),
    *(Accelerator, Continuation, Path, Smooth, Stepper, Verification),
    *(Average, Epoch, Epochs, Regularisation),
    *(Cycle, Cycles, NullSpace, Schedule, Segments, Snapshot, Tuning),
)
_PARTS: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}
# A solver that was cut short begins again on resuming.
_NOT_SAVED = {"unfinished"}


def pack(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(pack, value))
    if not dataclasses.is_dataclass(value):
        return value
    fields = {name: pack(item) for name, item in vars(value).items() if name not in _NOT_SAVED}
    return {"part": type(value).__name__} | fields


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(unpack, value))
    if not isinstance(value, dict) or "part" not in value:
        return value
    fields = {name: Outcome(item) if name == "outcome" else unpack(item) for name, item in value.items()}
    return _PARTS[fields.pop("part")](**fields)
