"""The methods that a YAML file enters, each with its grid of settings."""

import inspect
import io
import itertools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra.utils import get_object
from omegaconf import OmegaConf

import ropex
from ropex.driver.method import Method, Request
from ropex.errors import InputError, choice
from ropex.files.text import read_lines

FIELD = Path(__file__).with_name("field.yaml")
TIMES = "_times"
APART = PRECONDITIONER, FULL_PASSES = "a preconditioner", "full passes"
Setting = dict[str, Any]


@dataclass(frozen=True)
class Entrant:
    name: str
    target: Callable[..., Any]
    options: Setting
    grids: tuple[dict[str, list[Any]], ...]  # without noise, and with it
    apart: str = ""  # one of `APART`, if under noise it does more than take first-order steps on samples
    only_with_noise: bool = False

    def settings(self, noisy: bool) -> list[Setting]:
        """The default comes first."""
        grid = self.grids[noisy]
        return [{}, *(dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()) if values)]

    def method(self, setting: Setting, problem: ropex.Problem, request: Request) -> Method:
        """A key NAME_times multiplies the NAME that the method derives for itself."""
        given = {key: value for key, value in setting.items() if not key.endswith(TIMES)}
        factors = {key.removesuffix(TIMES): value for key, value in setting.items() if key not in given and value != 1}
        derived = self._made(given).plan(problem, request).settings if factors else {}
        for key in factors.keys() - derived.keys():
            raise LookupError(f"{self.name}: {key}{TIMES} needs {key} among the settings of the method's plan")
        return self._made(given | {key: factor * derived[key] for key, factor in factors.items()})

    def _made(self, given: Setting) -> Method:
        made = self.target(**self.options | given)
        if not isinstance(made := ropex.ROpEx(made) if isinstance(made, ropex.Policy) else made, Method):
            raise TypeError(f"{self.name}: _target_ must give a Method or a Policy, got {type(made).__name__}")
        return made


def read(path: Path) -> list[Entrant]:
    """Modules are sought beside the file too."""
    text = io.StringIO("\n".join(read_lines(path)))
    text.name = str(path)  # for YAML's messages
    try:
        entries = OmegaConf.to_container(OmegaConf.load(text), resolve=True)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(str(path), " ".join(str(error).split())) from None
    if not isinstance(entries, dict) or not entries:
        raise InputError(str(path), "must map each method's name to its _target_ and its options")
    if path != FIELD and str(path.resolve().parent) not in sys.path:
        sys.path.append(str(path.resolve().parent))
    return [_entrant(f"{path}: {name!s}", str(name), entry) for name, entry in entries.items()]


def _entrant(key: str, name: str, entry: Any) -> Entrant:
    if not isinstance(entry, dict) or not isinstance(entry.get("_target_"), str):
        raise InputError(key, "needs a _target_, such as my_module.MyMethod")
    try:
        target = get_object(entry.pop("_target_"))
    except (ImportError, ValueError) as error:
        raise InputError(f"{key}._target_", f"cannot be loaded: {error.__cause__ or error}") from None
    grids = (grid := entry.pop("grid", {})), entry.pop("noisy_grid", grid)
    if not all(isinstance(one, dict) and all(isinstance(v, list) and v for v in one.values()) for one in grids):
        raise InputError(key, "a grid must map each option to a list of values")
    apart, only_with_noise = entry.pop("apart", ""), entry.pop("only_with_noise", False)
    if apart:
        choice(f"{key}.apart", apart, APART)
    if not isinstance(only_with_noise, bool):
        raise InputError(f"{key}.only_with_noise", f"must be true or false, got {only_with_noise!r}")
    for option in (*entry, *grids[0], *grids[1]):
        choice(key, str(option).removesuffix(TIMES), inspect.signature(target).parameters)
    return Entrant(name, target, entry, grids, apart, only_with_noise)
