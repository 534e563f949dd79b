"""The parts of a run, as the nested dicts that a checkpoint holds."""

import copy
import dataclasses
from typing import Any

from ropex.driver.judge import Record
from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.continuation import Continuation
from ropex.methods.adaptive.epoch import Epoch
from ropex.methods.adaptive.epochs import Average, Epochs
from ropex.methods.adaptive.estimates import Estimates
from ropex.methods.adaptive.models.regression import Observations
from ropex.methods.adaptive.models.sampling import Design
from ropex.methods.adaptive.models.stages import Answer, Stages
from ropex.methods.adaptive.models.surface import Surface
from ropex.methods.adaptive.outcome import Outcome
from ropex.methods.adaptive.path import Path
from ropex.methods.adaptive.regularisation import Regularisation
from ropex.methods.adaptive.sampled.cycles import Cycles, Segments, Tuning
from ropex.methods.adaptive.sampled.momentum import Schedule
from ropex.methods.adaptive.sampled.planning import Cycle
from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.adaptive.sampled.sources import Snapshot
from ropex.methods.adaptive.stepping import Stepper
from ropex.methods.adaptive.verification import Verification
from ropex.methods.routing.facts import Findings, Regime
from ropex.methods.routing.walk import Progress
from ropex.selection.attempt import Attempt, Claim

_KINDS = (
    *(Attempt, Estimates, Findings, Progress, Record),
    *(Accelerator, Continuation, Path, Stepper, Verification),
    *(Average, Epoch, Epochs, Regularisation),
    *(Answer, Design, Observations, Stages, Surface),
    *(Cycle, Cycles, NullSpace, Schedule, Segments, Snapshot, Tuning),
)
_PARTS: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}
_WORDS = {"outcome": Outcome, "claim": Claim, "regime": Regime}
# These hold plain values, some under the names of `_WORDS`.
_PLAIN = ("route", "own_details")


def pack(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(pack, value))
    if dataclasses.is_dataclass(value):
        value = {"part": type(value).__name__} | {name: item for name, item in vars(value).items() if name != "leads"}
    return {name: pack(item) for name, item in value.items()} if isinstance(value, dict) else value


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(unpack, value))
    if not isinstance(value, dict):
        return value
    fields = {name: _WORDS.get(name, copy.deepcopy if name in _PLAIN else unpack)(item) for name, item in value.items()}
    return _PARTS[fields.pop("part")](**fields) if "part" in fields else fields
