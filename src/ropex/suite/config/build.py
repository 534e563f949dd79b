"""From a config to the objects that solve it."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, cast

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ropex.errors import InputError, choice, number, suggestion, whole
from ropex.suite import secrets
from ropex.suite.config.settings import ADDED, DEFAULT_URI, Node, Settings, Tracking
from ropex.suite.config.usage import Usage

if TYPE_CHECKING:
    from ropex.core.problem import Problem
    from ropex.driver.driver import Driver
    from ropex.driver.method import Method, Request
    from ropex.suite.runs.checkpoint import Snapshot


def plain(config: DictConfig) -> Node:
    """The config's values, without Hydra's own."""
    try:
        nodes = (
            OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
            if "hydra" in config
            else config
        )
        return cast(Node, OmegaConf.to_container(nodes, resolve=True, throw_on_missing=True))
    except MissingMandatoryValue as error:
        raise InputError(str(error.full_key), "has no default: give it a value") from None
    except OmegaConfBaseException as error:
        raise InputError(str(error.full_key), str(error).splitlines()[0]) from None


def resolve(config: DictConfig) -> Settings:
    """The config as plain values, with the tracking URI masked."""
    values = plain(config)
    values |= {key: value for key, value in ADDED.items() if key not in values}
    allowed = list(Settings.__annotations__)
    for key in sorted(set(values) ^ set(allowed)):
        raise InputError(key, "is needed" if key in allowed else f"is not a key. {suggestion(key, allowed)}")
    values["tracking"]["uri"] = secrets.hide(values["tracking"]["uri"] or DEFAULT_URI)
    return cast(Settings, values)


def check_counts(settings: Settings) -> None:
    """Refuse the commonest slips before the solver is even imported."""
    values = cast(Node, settings)
    for key in ("iterations", "evaluations", "batch_size", "replications", "threads"):
        if values[key] is not None:
            values[key] = whole(key, values[key])
    settings["seed"] = whole("seed", settings["seed"], least=0, most=2**64)
    number("save_seconds", settings["save_seconds"], least=0)
    choice("scale", settings["scale"], ("full", "quick"))
    metric = settings["metric"]
    if metric is not None and not all(
        isinstance(name, str) for name in (metric if isinstance(metric, list) else [metric])
    ):
        raise InputError("metric", f"must be a metric's name or a list of them, got {metric!r}")
    check_tracking(settings["tracking"])


def check_tracking(tracking: Tracking) -> None:
    if tracking["enabled"] and not 0 < len(tracking["experiment"]) <= 256:
        raise InputError("tracking.experiment", "must have 1 to 256 characters")


def build(settings: Settings, usage: Usage | None = None) -> tuple["Problem", "Method", "Request"]:
    """`usage` then notes what is read of them."""
    from ropex.core.problem import Constants, Problem
    from ropex.driver.method import Method, Request

    usage = usage or Usage(settings, ())
    request = Request(
        settings["iterations"],
        settings["evaluations"],
        settings["batch_size"],
        settings["tolerance"],
        settings["check"],
    )
    policy = instantiate("policy", {"_target_": "ropex.Policy", **settings["policy"]})
    request, policy = usage.watched(request, ""), usage.watched(policy, "policy.")
    method = usage.watched(instantiate("method", settings["method"], policy=policy), "method.")
    stated = {name: value for name, value in settings["constants"].items() if value is not None}
    for name in stated:
        choice("constants", name, (field.name for field in dataclasses.fields(Constants)))
    problem = instantiate("problem", settings["problem"])
    for key, value, kind in (("problem", problem, Problem), ("method", method, Method)):
        if not isinstance(value, kind):
            raise InputError(f"{key}._target_", f"must return a ropex {kind.__name__}, got {type(value).__name__}")
    problem = cast(Problem, problem).with_constants(**stated)
    problem.stated = usage.watched(problem.stated, "constants.")
    return problem, cast(Method, method), request


def driver(
    settings: Settings,
    problem: "Problem",
    method: "Method",
    request: "Request",
    threads: int | None,
    saved: "Snapshot | None" = None,
) -> "Driver":
    from ropex.driver.driver import Driver

    return Driver(
        problem,
        method,
        request,
        replications=settings["replications"],
        seed=settings["seed"],
        threads=threads,
        checkpoints=settings["checkpoints"],
        gaps=settings["gaps"],
        time_limit=settings["time_limit"],
        saved=saved,
    )


def instantiate(key: str, node: object, **offered: object) -> object:
    """Call a node's `_target_` with its other keys, and with those of `offered` that it takes."""
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{key}._target_", "is needed: the function or class to call, such as my_module.make")
    target = locate(key, node["_target_"])
    arguments = {name: _argument(f"{key}.{name}", value) for name, value in node.items() if name != "_target_"}
    parameters = inspect.signature(target).parameters
    refuse_unknown(key, arguments, parameters)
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


def refuse_unknown(key: str, names: Iterable[str], parameters: Mapping[str, inspect.Parameter]) -> None:
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for name in sorted(set(names) - set(parameters)):
            raise InputError(f"{key}.{name}", f"is not a key. {suggestion(name, parameters)}")


def _argument(key: str, value: object) -> object:
    return instantiate(key, value) if isinstance(value, dict) and "_target_" in value else value


def locate(key: str, name: str) -> Callable[..., object]:
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        reason = f"cannot load {name}: {error.__cause__ or error}"
        raise InputError(f"{key}._target_", f"{reason}. Modules are sought here and in --config-dir too") from None
