"""The parts of an adaptive run, as the nested dicts that a checkpoint holds."""

import dataclasses
from typing import Any

from ropex.methods.adaptive.acceleration import Accelerator
from ropex.methods.adaptive.epochs import Epochs
from ropex.methods.adaptive.path import Path
from ropex.methods.adaptive.referee import Referee
from ropex.methods.adaptive.sampled.cycles import Cycles, Segments, Tuning
from ropex.methods.adaptive.sampled.momentum import Schedule
from ropex.methods.adaptive.sampled.planning import Cycle
from ropex.methods.adaptive.sampled.preconditioners import NullSpace
from ropex.methods.adaptive.sampled.sources import Snapshot
from ropex.methods.adaptive.stages import Stages
from ropex.methods.adaptive.stepping import Stepper
from ropex.methods.adaptive.survey import Scales
from ropex.methods.adaptive.trial import Trial
from ropex.selection.finding import Finding

_KINDS = (Accelerator, Epochs, Finding, Path, Referee, Scales, Stages, Stepper, Trial)
_PARTS = {kind.__name__: kind for kind in (*_KINDS, Cycle, Cycles, NullSpace, Schedule, Segments, Snapshot, Tuning)}


def pack(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(pack, value))
    if not dataclasses.is_dataclass(value):
        return value
    return {"part": type(value).__name__} | {name: pack(item) for name, item in vars(value).items()}


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(unpack, value))
    if not isinstance(value, dict) or "part" not in value:
        return value
    if "anderson" in value:
        value = _upgraded_stages(value)
    return _PARTS[value["part"]](**{name: unpack(item) for name, item in value.items() if name != "part"})


def _upgraded_stages(old: dict[str, Any]) -> dict[str, Any]:
    """Format 1 held the stepper's and the accelerator's fields in `Stages`, and took a claim for convergence."""
    accelerator = {name: old[name] for name in ("length", "reach", "best", "best_image", "misses")}
    stepper = {name: old[name] for name in ("gamma", "anchor", "watch", "strain", "shortened")}
    stepper |= {
        "part": "Stepper",
        "image": old["fallback"],
        "accelerator": old["anderson"] | accelerator | {"part": "Accelerator"},
    }
    kept = ("part", "scales", "eta", "answer", "path", "evidence", "stages", "accuracy", "steps")
    return {name: old[name] for name in kept} | {
        "stepper": stepper,
        "verdict": old["verdict"].replace("converged", "claimed"),
    }
