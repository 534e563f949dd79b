"""Migration of the checkpoints that earlier releases wrote of an adaptive run."""

from typing import Any

Saved = dict[str, Any]

_PARTS = {"Referee": "PolishSchedule", "Scales": "Estimates", "Stages": "Continuation", "Trial": "Verification"}
_FIELDS = {
    "doubt": "objection",
    "polishing": "is_enabled",
    "referee": "polish",
    "scales": "estimates",
    "strain": "gamma_l",
    "verdict": "outcome",
}
# The fields of rules that are gone.
_DROPPED = {"first_length"}
# The parts into which `Epochs` was divided, each with its fields by their old names.
_OF_EPOCHS = {
    "Regularisation": {"eta": "eta", "ceiling": "most_eta", "harmless": "exact_eta", "haste": "mixing_factor"},
    "Epoch": {"anchor": "start", "last": "is_last"}
    | {name: name for name in ("gamma", "length", "means", "forces", "first_draws", "later_draws")},
    "Average": {"answer": "x"} | {name: name for name in ("scatter", "chatter", "change", "bias", "slope")},
}


def upgraded(snapshot: Saved) -> Saved:
    """In today's layout. Earlier releases held a `controller` in place of the phase."""
    if "controller" not in snapshot:
        return snapshot
    snapshot = _renamed(snapshot)
    return snapshot | {"phase": _phase(snapshot["controller"], snapshot.get("shrunk", 1.0))}


def _renamed(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "anderson" in value:
        value = _with_stepper(value)
    names = _FIELDS | ({"verdict": "status"} if value.get("part") == "Finding" else {})
    return {
        names.get(name, name): _PARTS.get(item, item) if name == "part" else _renamed(item)
        for name, item in value.items()
        if name not in _DROPPED
    }


def _phase(controller: Saved | None, shrunk: float) -> Saved | None:
    if controller is None:
        return None
    if controller["part"] == "Epochs":
        return _divided(controller)
    smooth = {"part": "Smooth", "continuation": controller.pop("claim", controller), "shrunk": shrunk}
    return smooth | ({"verification": controller} if controller["part"] == "Verification" else {})


def _divided(epochs: Saved) -> Saved:
    for part, names in _OF_EPOCHS.items():
        epochs[part.lower()] = {"part": part} | {new: epochs.pop(old) for old, new in names.items() if old in epochs}
    del epochs["outer_slope"]  # It follows from the estimates.
    names = {"smooth": "is_continuous", "caution": "step_factor", "claim": "candidate"}
    return {names.get(name, name): item for name, item in epochs.items()}


def _with_stepper(old: Saved) -> Saved:
    """The first release had the stepper's and the accelerator's fields in one part, and verified no candidate."""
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
