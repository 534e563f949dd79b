"""What a run's problem, method and policy are called. The config's values decide, and not only the choice of file."""

import functools
import inspect
import re
from collections.abc import Mapping

from hydra.utils import get_object

from ropex.suite.config.schema import CONF
from ropex.suite.config.settings import Node, Settings

# Starts the name of an option that comes from a saved config. What follows is the label that it had.
SAVED = "saved-"


def labels(settings: Settings, choices: Mapping[str, object]) -> dict[str, str]:
    """The label in each group. There is none for a policy that the method does not take."""
    values = {"problem": _target(settings["problem"]), "method": _target(settings["method"])}
    if _takes_policy(values["method"]):
        values["policy"] = str(settings["policy"]["name"])
    return {group: _label(group, str(choices.get(group) or ""), value) for group, value in values.items()}


def _target(node: Node) -> str:
    return str(node.get("_target_", "unknown")) if isinstance(node, dict) else "unknown"


def _label(group: str, choice: str, value: str) -> str:
    options, choice = built_in(group), choice.removeprefix(SAVED)
    if choice and options.get(choice, value) == value:
        return choice
    return next((option for option in options if options[option] == value), value)


@functools.cache
def built_in(group: str) -> dict[str, str]:
    """The `_target_` of each built-in option, or for a policy its name."""
    texts = {file.stem: file.read_text(encoding="utf-8") for file in sorted((CONF / group).glob("*.yaml"))}
    found = {name: re.search(r"^ *(?:_target_|name): (\S+)", text, re.MULTILINE) for name, text in texts.items()}
    return {name: match[1] for name, match in found.items() if match}


def _takes_policy(target: str) -> bool:
    if target in built_in("method").values():
        return target == "ropex.ROpEx"
    try:
        return "policy" in inspect.signature(get_object(target)).parameters
    except (ImportError, TypeError, ValueError):  # Building the method will say what is wrong.
        return False
