"""Which of the keys that a user set a run never reads."""

import dataclasses
import functools
import types
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from omegaconf import DictConfig, OmegaConf

from ropex.suite.config.labels import SAVED
from ropex.suite.config.schema import CONF
from ropex.suite.config.settings import Settings, flatten, is_incidental, split_override
from ropex.suite.files import read_yaml

T = TypeVar("T")
_ENDING = "has no effect: this run does not use it."


def is_about_unused(warning: str) -> bool:
    return warning.endswith(_ENDING)


def set_by_user(
    config: DictConfig, settings: Settings, overrides: Sequence[str], choices: Mapping[str, object]
) -> tuple[str, ...]:
    """The keys that were typed, and those to which a file gives another value than ropex's own files do."""
    typed = [{"policy": "policy.name"}.get(key, key) for key, _ in map(split_override, overrides)]
    usual = _own_values("config") | _own_values("policy/monotone", "policy.")
    for group in ("policy", "method"):
        usual |= _own_values(f"{group}/{str(choices.get(group)).removeprefix(SAVED)}", f"{group}.")
    changed = [key for key, value in flatten(settings) if usual.get(key, value) != value]
    if "evaluations" in typed:  # It is meant to take the place of a file's iterations.
        changed = [key for key in changed if key != "iterations"]
    if OmegaConf.is_interpolation(config, "seed"):
        changed = [key for key in changed if key != "seed"]
    return tuple(key for key in dict.fromkeys([*typed, *changed]) if not is_incidental(key))


@functools.cache
def _own_values(name: str, prefix: str = "") -> dict[str, object]:
    file = CONF / f"{name}.yaml"
    return dict(flatten(read_yaml(file), prefix)) if file.is_file() else {}


class Usage:
    """Watches the objects that hold a config's values. A value that is passed to a function counts as read."""

    def __init__(self, settings: Settings, keys: Iterable[str]) -> None:
        values = dict(flatten(settings))
        self._values = {key: values[key] for key in keys if values.get(key) is not None}
        self._unread: set[str] = set()

    @property
    def unread(self) -> list[str]:
        return sorted(self._unread)

    def restore(self, unread: Iterable[str] | None) -> None:
        """Take over from a checkpoint, since what was read before it may not be read again."""
        if unread is not None:
            self._unread.intersection_update(unread)

    def watched(self, holder: T, prefix: str) -> T:
        """A copy of a dataclass, of a subclass that notes which fields are read. Anything else comes back as it is."""
        kind: Any = type(holder)
        unread = self._unread
        names = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(holder) else set()
        keys = {prefix + name for name in names} & set(self._values)
        is_ours = kind.__module__.startswith("ropex.")
        # A user's class may have made other values of its fields already.
        if not keys or "__slots__" in vars(kind) or (hasattr(kind, "__post_init__") and not is_ours):
            return holder
        unread |= keys

        def attribute(instance: object, name: str) -> object:
            if unread:
                unread.difference_update(keys if name == "__dict__" and not is_ours else (prefix + name,))
            return kind.__getattribute__(instance, name)

        def for_pickle(instance: object, protocol: int) -> tuple[object, ...]:
            unread.difference_update(keys)
            return object.__new__, (kind,), vars(instance)

        members = {"__getattribute__": attribute, "__reduce_ex__": for_pickle, "__module__": kind.__module__}
        subclass = types.new_class(kind.__name__, (kind,), exec_body=lambda body: body.update(members))
        copy: T = object.__new__(subclass)
        object.__getattribute__(copy, "__dict__").update(vars(holder))
        return copy

    def warnings(self, ignored: Iterable[str]) -> list[str]:
        """`ignored` adds keys that are known to have had no reader."""
        unused = self._unread | set(ignored)
        return [
            f"{'policy' if key == 'policy.name' else key}={value} {_ENDING}"
            for key, value in self._values.items()
            if key in unused
        ]
