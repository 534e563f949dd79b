"""`ropex study FILE [key=value ...]`, made ready for Hydra."""

import io
import re
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ropex.errors import InputError, RopexError
from ropex.files.text import read_lines
from ropex.suite import secrets
from ropex.suite.cli.arguments import quoted

DEFAULTS, NAME = "study_defaults", "ropex_study"


def for_study(arguments: list[str]) -> list[str]:
    """The file becomes the primary config, laid over the defaults. Modules and groups are sought beside it."""
    if arguments[:1] in (["--help"], ["-h"]):
        return [f"--config-name={DEFAULTS}", "--help"]
    if not arguments or arguments[0].startswith("-"):
        raise RopexError("ropex study needs a file first, as in: ropex study study.yaml. ropex init DIR makes one")
    values = _read(file := Path(arguments[0]))
    defaults = [DEFAULTS, "_self_", *(one for one in values.pop("defaults", None) or () if one != "_self_")]
    if isinstance(values.get("tracking"), str):
        defaults.append({"override tracking": values.pop("tracking")})
    for key in ("problems", "methods"):
        if isinstance(names := values.get(key, {}), list) and all(isinstance(name, str) for name in names):
            names = dict.fromkeys(names)
        if not isinstance(names := names or {}, dict):
            raise InputError(f"{file}: {key}", "must map each name to its keys, as in NAME: {}")
        values[key] = {str(name): {} if entry is None else entry for name, entry in names.items()}
    place = {"hydra": {"job": {"name": "study"}, "sweep": {"dir": f"outputs/studies/{file.stem}"}}}
    ConfigStore.instance().store(NAME, OmegaConf.merge({"defaults": defaults}, place, values))
    overrides = [_adding(quoted(secrets.hide_in_argument(one)), values) for one in arguments[1:]]
    return [*overrides, f"--config-name={NAME}", f"--config-dir={file.absolute().parent}"]


def _read(file: Path) -> dict[str, Any]:
    text = io.StringIO("\n".join(read_lines(file)))
    text.name = str(file)  # for YAML's messages
    try:
        values: Any = OmegaConf.to_container(OmegaConf.load(text))
    except (OSError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(str(file), f"is not a valid config: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict) or not values:
        raise InputError(str(file), "must have the keys problems and methods. ropex init DIR makes an example")
    return values


def _adding(override: str, values: dict[str, Any]) -> str:
    """An entry may be given any key that its target takes, without Hydra's plus."""
    match = re.match(r"(problems|methods)\.([^.=]+)\.", override)
    return "++" * bool(match and match[2] in values[match[1]]) + override
