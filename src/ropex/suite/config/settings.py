"""A resolved config, as plain values. This module loads without Hydra."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict, TypeVar

DEFAULT_URI = "sqlite:///outputs/mlflow.db"
DEFAULT_EXPERIMENT = "ropex"
GROUPS = ("problem", "method", "policy")
# Keys that change how a run is carried out and recorded, but not its result.
INCIDENTAL = ("resume", "threads", "save_seconds", "tracking", "metric")
# Runs that differ only in these are samples of one setting.
POOLED = ("seed", "replications", "checkpoints")
# Keys that earlier releases lack. Their configs get these values, which stay out of a fingerprint so that runs resume.
ADDED = {"time_limit": None, "metric": None}
ADDED_TO_ADAPTIVE = {"samples_only": False}
ADDED_TO_NETWORKS: dict[str, object] = {
    **{"system_optimum": False, "unreachable": "refuse", "inspect": False},
    **dict.fromkeys(("classes", "vdf", "capacity_per_lane", "length_unit", "speed_unit", "blank_time")),
    **dict.fromkeys(("through_zones", "reference_flows", "counts", "skims", "period_hours", "ignore")),
}
NETWORKS = ("ropex.network", "ropex.grid_city")
ADDED_TO_PROBLEMS: dict[str, Mapping[str, object]] = {
    **dict.fromkeys(NETWORKS, ADDED_TO_NETWORKS),
    "ropex.program": {"select": None},
    "ropex.affine": {"ignore": None},
}

Value = TypeVar("Value")
Node = dict[str, Any]  # a `_target_` and its arguments, which are the user's to choose


class Tracking(TypedDict):
    enabled: bool
    uri: str  # with its secrets masked
    experiment: str
    run_name: str | None


class Settings(TypedDict):
    problem: Node
    method: Node
    policy: Node
    iterations: int
    evaluations: int | None
    batch_size: int | None
    tolerance: float
    time_limit: float | None
    replications: int
    seed: int
    constants: dict[str, float | None]
    checkpoints: int
    gaps: str
    check: bool
    tracking: Tracking
    threads: int | None
    resume: bool
    save_seconds: float
    scale: str
    metric: str | list[str] | None


def split_override(override: str) -> tuple[str, str]:
    """The key, without Hydra's prefixes, and the value."""
    key, _, value = override.partition("=")
    return key.lstrip("+~"), value


def as_sweep(override: str) -> str:
    """Over its one value. The spaces tell it from a choice that the user typed."""
    key, _, value = override.partition("=")
    return f"{key}=choice( {value} )" if value else override


def as_typed(override: str) -> str:
    return re.sub(r"=choice\( (.*) \)$", r"=\1", override)


def is_incidental(key: str) -> bool:
    return key.split(".")[0] in INCIDENTAL


def is_inspection(problem: Mapping[str, object]) -> bool:
    """Whether a problem's config asks only how its network is read."""
    return problem.get("_target_") in NETWORKS and bool(problem.get("inspect"))


def decisive(settings: Mapping[str, object]) -> dict[str, object]:
    """The part of a config that decides its result."""
    kept = {key: value for key, value in settings.items() if not is_incidental(key)}
    if isinstance(problem := kept.get("problem"), dict):
        kept["problem"] = _without(problem, ADDED_TO_PROBLEMS.get(str(problem.get("_target_")), {}))
    if isinstance(method := kept.get("method"), dict) and method.get("_target_") == "ropex.Adaptive":
        kept["method"] = _without(method, ADDED_TO_ADAPTIVE)
    return _without(kept, ADDED)


def _without(node: Mapping[str, object], defaults: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in node.items() if key not in defaults or value != defaults[key]}


def as_given(parameters: Mapping[str, Value], unset: Value) -> dict[str, Value]:
    """Iterations that follow from a budget of evaluations were not given, and so were not swept."""
    return {**parameters} if parameters.get("evaluations", unset) == unset else {**parameters, "iterations": unset}


def flatten(node: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def parameters(settings: Settings, tags: Mapping[str, str], iterations: int | None = None) -> list[tuple[str, object]]:
    """A run's choice in each group, and the flat keys that bear on it. A method that takes no policy has none.

    `iterations` is what a budget of evaluations came to.
    """
    used = {key: value for key, value in settings.items() if not is_incidental(key)}
    if iterations is not None:
        used["iterations"] = iterations
    if "policy" not in tags:
        del used["policy"]
    return [*((group, tags[group]) for group in GROUPS if group in tags), *flatten(used)]
