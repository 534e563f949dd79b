"""Migration of the checkpoints that earlier releases wrote of `auto`, `exact` and `adaptive`."""

from typing import Any

from ropex.methods.adaptive.blocks import ENDING, ORIGIN, TAKEN_IN
from ropex.methods.adaptive.estimates import Estimates
from ropex.methods.routing.facts import Regime
from ropex.methods.routing.routes import BACKOFF, ROUTE
from ropex.selection.attempt import Claim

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
_REPLACED = {"phase", "controller", "polish", "incumbent"}
# The fields of rules that are gone.
_DROPPED = {"first_length", "haste"}
# The parts into which `Epochs` was divided, each with its fields by their old names.
_OF_EPOCHS = {
    "Regularisation": {"eta": "eta", "ceiling": "most_eta", "harmless": "exact_eta"},
    "Epoch": {"anchor": "start", "last": "is_last"}
    | {name: name for name in ("gamma", "length", "means", "forces", "first_draws", "later_draws")},
    "Average": {"answer": "x"} | {name: name for name in ("scatter", "chatter", "change", "bias", "slope")},
}


_SOLVERS = {Regime.SMOOTH: "continuation", Regime.SAMPLING: "cycles", Regime.SINGLE: "cycles"}


def upgraded(old: Saved, fresh: Saved, budget: int) -> Saved:
    """In today's layout. `fresh` is the snapshot of a run in which only the solvers of `exact` have had their turn.

    Earlier releases saved a solver's state alone. It has planned its steps to the end of the budget, so it keeps that.
    """
    if (old := old.get("helper", old)) is None:
        return fresh | {"limit": budget}
    offset = min(fresh["spent"] - 1, budget - old["iteration"])
    if "controller" in old:
        old = _renamed(old)
        old["phase"] = _phase(old["controller"], old.get("shrunk", 1.0))
    now = old["iteration"] + offset
    new: Saved = fresh | {"iteration": now, "spent": now, "limit": budget}
    old = {"value_sums" if name == "force" else name: part for name, part in old.items()}
    if "orders" in old:  # a road network
        return new | {"stepper": old}
    fresh["progress"]["is_out_of_budget"] = True
    if fresh["progress"]["is_over"]:
        return new | {"spent": min(now + 1, budget)}
    if not (old.get("phase") or "cycles" in old):  # No step was taken, so the route begins again.
        finding = (old.get("polish") or {}).get("finding")
        return new | ({"record": new["record"] | {"best": _attempt(finding, Claim.CANDIDATE)}} if finding else {})
    stepper, found = _of_cycles(old) if "cycles" in old else _of_phase(old["phase"], offset)
    control = old["control"].copy()
    control[ORIGIN] += offset
    control[ENDING] = control[ENDING] if old["block_end"] else TAKEN_IN
    place = {"iteration": now, "block_end": old["block_end"] and old["block_end"] + offset, "control": control}
    pause = {"finished": False, "is_paused": "phase" in old and not old["block_end"], "skipped": offset}
    name, progress = _SOLVERS.get(found["regime"], "epochs"), fresh["progress"]
    entry = {"solver": name, "outcome": "unfinished", "reason": "", "evaluations": 0}
    progress |= {"stepping_at": len(progress["route"]), "route": [*progress["route"], entry], "is_stepping": True}
    progress["position"] = 1 + [row.name for row in ROUTE].index(name)
    found |= {
        "is_served": name == "cycles",
        "units": old.get("units"),
        "polished_at": (old.get("polish") or {}).get("due", 0) // BACKOFF,
    }
    record = new["record"] | ({"best": _attempt(old["incumbent"], Claim.STALLED)} if "incumbent" in old else {})
    kept = {name: part for name, part in old.items() if name not in _REPLACED}
    return new | {"stepper": kept | stepper | place | pause, "found": new["found"] | found, "record": record}


def _attempt(finding: Saved, claim: Claim) -> Saved:
    return {"part": "Attempt", "x": finding["x"], "claim": claim, "evidence": finding["evidence"]}


def _of_cycles(old: Saved) -> tuple[Saved, Saved]:
    estimates = Estimates(1.0, [0.0, 0.0], [0.0, 0.0], [0.0, 0.0], 0.0, old["precision"])  # They read only the last.
    regime = Regime.SINGLE if "incumbent" in old else Regime.SAMPLING
    return {"overflows": old["blow_ups"]}, {"regime": regime, "estimates": estimates}


def _of_phase(phase: Saved, offset: int) -> tuple[Saved, Saved]:
    if phase["part"] == "Epochs":
        phase["skipped"] = phase.get("skipped", 0) + offset
        phase["regularisation"].pop("mixing_factor", None)
        phase["epoch"]["mean_values"] = phase["epoch"].pop("forces")
        regime = Regime.ADDITIVE if phase["is_continuous"] else Regime.JUMPS
        return {"epochs": phase}, {"regime": regime, "estimates": phase["estimates"]}
    if phase.get("verification"):
        phase["verification"]["deadline"] += offset
    parts = {name: part for name, part in phase.items() if name != "part"}
    return parts, {"regime": Regime.SMOOTH, "estimates": phase["continuation"]["estimates"]}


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
