"""From a config to the objects that solve it."""

import dataclasses
import hashlib
import inspect
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ropex.errors import InputError, choice, number, suggestion, whole
from ropex.suite import secrets
from ropex.suite.schema import ADDED, Config, is_incidental


def resolve(config: DictConfig) -> dict[str, Any]:
    """The config as plain values, with the tracking URI masked."""
    try:
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(str(error.full_key), "has no default: give it a value") from None
    except OmegaConfBaseException as error:
        raise InputError(str(error.full_key), str(error).splitlines()[0]) from None
    settings |= {key: value for key, value in ADDED.items() if key not in settings}
    allowed = [field.name for field in dataclasses.fields(Config)]
    for key in sorted(set(settings) ^ set(allowed)):
        raise InputError(key, "is needed" if key in allowed else f"is not a key. {suggestion(key, allowed)}")
    settings["tracking"]["uri"] = secrets.hide(settings["tracking"]["uri"])
    return settings


def check_counts(settings: dict[str, Any]) -> None:
    """Refuse the commonest slips before the solver is even imported."""
    for key in ("iterations", "evaluations", "batch_size", "replications", "threads"):
        if settings[key] is not None:
            settings[key] = whole(key, settings[key])
    settings["seed"] = whole("seed", settings["seed"], least=0, most=2**64)
    number("save_seconds", settings["save_seconds"], least=0)
    choice("scale", settings["scale"], ("full", "quick"))


def build(settings: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The problem, the method and the request."""
    from ropex.core.method import Method, Request
    from ropex.core.problem import Constants, Problem

    request = Request(*(settings[key] for key in ("iterations", "evaluations", "batch_size", "tolerance", "check")))
    policy = _instantiate("policy", {"_target_": "ropex.Policy", **settings["policy"]})
    method = _instantiate("method", settings["method"], policy=policy)
    stated = {name: value for name, value in settings["constants"].items() if value is not None}
    for name in stated:
        choice("constants", name, (field.name for field in dataclasses.fields(Constants)))
    problem = _instantiate("problem", settings["problem"])
    for key, value, kind in (("problem", problem, Problem), ("method", method, Method)):
        if not isinstance(value, kind):
            raise InputError(f"{key}._target_", f"must return a ropex {kind.__name__}, got {type(value).__name__}")
    return problem.with_constants(**stated), method, request


def _instantiate(key: str, node: Any, **offered: Any) -> Any:
    """Call a node's `_target_` with its other keys, and with those of `offered` that it takes."""
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{key}._target_", "is needed: the function or class to call, such as my_module.make")
    target = _locate(key, node["_target_"])
    arguments = {name: _argument(f"{key}.{name}", value) for name, value in node.items() if name != "_target_"}
    parameters = inspect.signature(target).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for name in sorted(set(arguments) - set(parameters)):
            raise InputError(f"{key}.{name}", f"is not a key. {suggestion(name, parameters)}")
    arguments |= {name: value for name, value in offered.items() if name in parameters}
    for name, parameter in parameters.items():
        variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if name not in arguments and parameter.default is parameter.empty and not variadic:
            raise InputError(f"{key}.{name}", f"is needed by {node['_target_']}")
        if isinstance(parameter.default, bool) and not isinstance(arguments.get(name, True), bool):
            raise InputError(f"{key}.{name}", f"must be true or false, got {arguments[name]!r}")
    try:
        return target(**arguments)
    except InputError as error:
        raise InputError(f"{key}.{error.key}" if error.key in parameters else error.key, error.reason) from None


def _argument(key: str, value: Any) -> Any:
    return _instantiate(key, value) if isinstance(value, dict) and "_target_" in value else value


def _locate(key: str, name: str) -> Any:
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        reason = f"cannot load {name}: {error.__cause__ or error}"
        raise InputError(f"{key}._target_", f"{reason}. Modules are sought here and in --config-dir too") from None


def fingerprint(settings: dict[str, Any]) -> str:
    """A digest of all that decides a result: the config, and the files and user's modules that it names."""
    decisive = {key: value for key, value in settings.items() if not is_incidental(key)}
    decisive = {key: value for key, value in decisive.items() if key not in ADDED or value != ADDED[key]}
    digest = hashlib.sha256(json.dumps(decisive, sort_keys=True, default=str).encode())
    for file in _inputs(settings["problem"]):
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _inputs(node: dict[str, Any]) -> Iterator[Path]:
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _inputs(value)
        elif name == "_target_" and not value.startswith("ropex."):
            if source := getattr(sys.modules.get(value.rpartition(".")[0]), "__file__", None):
                yield Path(source)
        elif isinstance(value, str) and 0 < len(value) < 1000:
            try:
                named = sorted(Path(value).iterdir()) if Path(value).is_dir() else [Path(value)]
                data = [f for f in named if f.is_file() and (f == Path(value) or f.suffix.lower() in _DATA)]
            except (OSError, ValueError):
                continue
            yield from data


_DATA = (".tntp", ".txt", ".csv", ".tsv", ".npy", ".npz", ".mat", ".mtx")
