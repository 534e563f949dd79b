"""A study as plain values: its protocol, its problems and its methods. None of the user's code is imported for that."""

import fnmatch
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf

from ropex.errors import InputError, choice, name_list, number, suggestion, whole
from ropex.suite import secrets
from ropex.suite.config import build
from ropex.suite.config.labels import built_in
from ropex.suite.config.settings import DEFAULT_URI, Node, Tracking
from ropex.suite.sweeps.loader import SharingLoader

Grid = dict[str, list[Any]]
R_OPEX, POLICY = "ropex.ROpEx", "ropex.Policy"
FROM_COLLECTION = "ropex.problems.collections.build"
# Tuning takes the study's seed plus this, which no final run can have.
TUNING_SEEDS = 2**32
WITHOUT_ANSWER = "refused", "failed", "diverged"  # among the statuses of its runs
_GRIDS = "grid", "noisy_grid"


@dataclass(frozen=True)
class Protocol:
    """The terms that all methods get."""

    evaluations: int
    trials: int
    tuning_replications: int
    replications: int
    seed: int
    time_limit: float | None
    checkpoints: int
    gaps: str
    check: bool

    @classmethod
    def of(cls, values: Node) -> "Protocol":
        counts = (whole(key, values[key], most=most) for key, most in _MOST.items())
        limit = None if values["time_limit"] is None else number("time_limit", values["time_limit"], above=0)
        return cls(
            **dict(zip(_MOST, counts, strict=True)),
            seed=whole("seed", values["seed"], least=0, most=TUNING_SEEDS - 1),
            time_limit=limit,
            gaps=choice("gaps", values["gaps"], ("final", "auto", "exact", "bound", "distance")),
            check=values["check"],
        )


_MOST = {
    "evaluations": 2**53,
    "trials": 10**4,
    "tuning_replications": 10**4,
    "replications": 10**4,
    "checkpoints": 10**4,
}


@dataclass(frozen=True)
class Entrant:
    """A method's entry. Where a grid is None, a built-in method brings its own."""

    node: Node  # the `_target_`, and the options that make the default
    grid: Grid | None = None
    noisy_grid: Grid | None = None

    @property
    def everything(self) -> Node:
        """A grid's values may name code and files too."""
        return {**self.node, "grids": [self.grid, self.noisy_grid]}


@dataclass(frozen=True)
class Study:
    folder: Path
    protocol: Protocol
    problems: dict[str, Node]  # each with its `constants`, if it is given some
    methods: dict[str, Entrant]
    tracking: Tracking
    paths: list[str]  # where the command was typed, and where else modules are sought
    only: dict[str, list[str]] = field(default_factory=dict)  # the problems of each method that does not take all

    def pairs(self) -> Iterator[tuple[str, str]]:
        for problem in self.problems:
            yield from ((problem, method) for method in self.methods if problem in self.only.get(method, [problem]))


def read_study(loader: SharingLoader, config: DictConfig) -> Study:
    values = build.plain(config)
    if not values["resume"]:
        raise InputError("resume", "a study always keeps what it has. To run it all again, delete its folder cache")
    for key in ("problems", "methods"):
        if not isinstance(values[key], dict):
            raise InputError(key, "must map each name to its keys, as in NAME: {}")
    problems = {
        name: _problem(loader, name, _entry("problems", name, entry)) for name, entry in values["problems"].items()
    }
    for collection in name_list("collections", values["collections"]):
        names = _collections()[choice("collections", collection, _collections())]
        problems |= {name: {"_target_": FROM_COLLECTION, "name": name} for name in names if name not in problems}
    entries = {name: _entry("methods", name, entry) for name, entry in values["methods"].items()}
    only = {name: _chosen(name, entry.pop("only"), problems) for name, entry in entries.items() if "only" in entry}
    methods = {name: _entrant(loader, name, entry) for name, entry in entries.items()}
    for key, found in (("problems", problems), ("methods", methods)):
        if not found:
            raise InputError(key, "must name at least one" + ", or else collections must" * (key == "problems"))
    tracking = values["tracking"] | {"uri": secrets.hide(values["tracking"]["uri"] or DEFAULT_URI)}
    build.check_tracking(tracking)
    beside = [one.path for one in config.hydra.runtime.config_sources if one.provider == "command-line"]
    folder = Path(config.hydra.sweep.dir).absolute()
    return Study(folder, Protocol.of(values), problems, methods, tracking, [config.hydra.runtime.cwd, *beside], only)


def _collections() -> dict[str, list[str]]:
    from ropex.problems.collections import COLLECTIONS

    return COLLECTIONS


def _entry(key: str, name: object, entry: object) -> Node:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(key, f"each name must be one line of text, got {name!r}")
    if not isinstance(entry := {} if entry is None else entry, dict):
        raise InputError(f"{key}.{name}", f"must map keys to values, as in {{_target_: my_module.make}}, got {entry!r}")
    if not isinstance(entry.get("_target_", "a"), str) or entry.get("_target_") == "":
        raise InputError(f"{key}.{name}._target_", "must name a function or a class, such as my_module.make")
    return dict(entry)


def _from_group(loader: SharingLoader, group: str, name: str, entry: Node, others: list[str]) -> Node:
    """The option of that name, in ropex's conf or beside the file, with the entry's keys laid over it."""
    if name not in (options := loader.get_group_options(group)):
        known = suggestion(name, [*options, *others] if ":" in name else options)
        raise InputError(f"{group}s.{name}", f"has no _target_, and is no {group} that ropex knows. {known}")
    file = loader.repository.load_config(f"{group}/{name}")
    node: Any = OmegaConf.to_container(file.config) if file and not file.defaults_list else {}
    if "_target_" not in node or "${" in str(node):  # A plain file is spared the time that composing takes.
        config = loader.load_configuration("config", [f"{group}={name}"], RunMode.RUN)
        node = OmegaConf.to_container(config[group], resolve=True)
    for key in (key for key, value in node.items() if value == MISSING and key not in entry):
        raise InputError(f"{group}s.{name}.{key}", "has no default: give it a value")
    return dict(node | entry)


def _problem(loader: SharingLoader, name: str, entry: Node) -> Node:
    if not isinstance(entry.get("constants", {}), dict):
        raise InputError(f"problems.{name}.constants", "must map names such as L_F to numbers")
    if "_target_" in entry:
        return entry
    ranked = [one for names in _collections().values() for one in names] if ":" in name else []
    if name in ranked:
        return {"_target_": FROM_COLLECTION, "name": name} | entry
    return _from_group(loader, "problem", name, entry, ranked)


def _entrant(loader: SharingLoader, name: str, entry: Node) -> Entrant:
    grids = [entry.pop(key, None) for key in _GRIDS]
    for key, grid in zip(_GRIDS, grids, strict=True):
        if not isinstance(grid, dict | None):
            raise InputError(f"methods.{name}.{key}", "must map each option to a list, as in {step_size: [0.1, 1]}")
    if "_target_" not in entry:
        target = built_in("method").get(name)
        entry = {"_target_": target, **entry} if target else _from_group(loader, "method", name, entry, [])
    if entry["_target_"] == R_OPEX:  # All its options are its policy's.
        entry, grids = _of_policy(entry | {"_target_": POLICY}), [grid and _of_policy(grid) for grid in grids]
    plain, noisy = (_checked(f"methods.{name}.{key}", grid) for key, grid in zip(_GRIDS, grids, strict=True))
    return Entrant(entry, plain, plain if noisy is None else noisy)


def _of_policy(keys: Node) -> Node:
    policy = keys.get("policy", {})
    own = policy if isinstance(policy, dict) else {"name": policy}
    return {str(key).removeprefix("policy."): value for key, value in keys.items() if key != "policy"} | own


def _checked(key: str, grid: Grid | None) -> Grid | None:
    for option, values in (grid or {}).items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{key}.{option}", f"must be a list of values, got {values!r}")
    return grid


def _chosen(method: str, patterns: object, problems: dict[str, Node]) -> list[str]:
    """By name, by a pattern with *, or by collection. A name may be of a ranked problem that this study leaves out."""
    chosen, key = list[str](), f"methods.{method}.only"
    for pattern in name_list(key, patterns):
        known = [*problems, *(one for names in _collections().values() for one in names)]
        found = [pattern] if pattern in problems else _collections().get(pattern) or fnmatch.filter(known, pattern)
        if not found:
            raise InputError(key, f"{pattern!r} is no problem and no collection. {suggestion(pattern, problems)}")
        chosen += found
    return chosen
