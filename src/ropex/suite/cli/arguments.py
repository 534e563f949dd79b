"""The command's arguments, made ready for Hydra."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import OverrideType

from ropex.errors import InputError
from ropex.suite import secrets
from ropex.suite.cli.rerun import register_saved
from ropex.suite.config.schema import CONF
from ropex.suite.config.settings import as_sweep


def spell_out_help() -> None:
    """From Python 3.14, argparse takes only text as help. Hydra gives it an object that prints as text."""
    add_argument = argparse.ArgumentParser.add_argument

    def with_text(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if options.get("help"):
            options["help"] = str(options["help"])
        return add_argument(parser, *names, **options)

    if sys.version_info >= (3, 14):
        argparse.ArgumentParser.add_argument = with_text


def for_hydra(arguments: list[str]) -> list[str]:
    arguments = [quoted(secrets.hide_in_argument(argument)) for argument in _with_implied(arguments)]
    options = get_args_parser().parse_args(arguments)
    arguments = _left_to_jobs(arguments, options.overrides) if options.multirun else arguments
    return [*arguments, *_config_flags(options.config_path, options.config_name, options.config_dir)]


def _with_implied(arguments: list[str]) -> list[str]:
    """A policy asks for R-OpEx, as in `ropex.solve`. A program's own choice of method would drop it in silence."""
    groups = {argument.partition("=")[0].lstrip("+").split(".")[0]: argument for argument in arguments}
    programs = [i for i, argument in enumerate(arguments) if re.fullmatch(r"problem=(.*,)?program(,.*)?", argument)]
    if not programs or "policy" not in groups or {"method", "experiment"} & set(groups):
        return arguments
    return [*arguments[: programs[0]], "method=ropex", *arguments[programs[0] :]]


def _left_to_jobs(arguments: list[str], overrides: list[str]) -> list[str]:
    """Hydra first applies a fixed key to the default option of a swept group, which may lack it.

    So where a group is swept, here or by an experiment, its keys become sweeps over one value.
    """
    parsed = OverridesParser.create().parse_overrides(overrides)
    keys = {one.key_or_group: one.is_sweep_override() for one in parsed}
    swept = tuple(f"{group}." for group in ("problem", "method") if keys.get(group, "experiment" in keys))
    fixed = {
        line
        for line, one in zip(overrides, parsed, strict=True)
        if one.key_or_group.startswith(swept) and one.type is OverrideType.CHANGE and not one.is_sweep_override()
    }
    return [as_sweep(line) if line in fixed else line for line in arguments]


def quoted(argument: str) -> str:
    """Hydra's grammar takes accents only inside quotes, which a path should not need."""
    key, _, value = argument.partition("=")
    return argument if value.isascii() or key.startswith("-") or set(value) & set(",[]{}'\"") else f"{key}='{value}'"


def _config_flags(path: str | None, name: str | None, directory: str | None) -> list[str]:
    """Flags that overrule the user's. Hydra would take a relative path from ropex's own source."""
    file = f"{(name or 'config').removesuffix('.yaml')}.yaml"
    if path is None and directory is not None and (Path(directory) / file).is_file() and (CONF / file).is_file():
        meant = name is not None or (Path(directory) / "run.json").exists()
        if meant and not Path(directory).samefile(CONF):
            raise InputError("--config-dir", f"ropex's own {file} would hide the one in {directory}. Use --config-path")
    if path is None or path.startswith("pkg://"):
        return []
    given = Path(path.removeprefix("file://")).absolute()
    primary = given if given.is_file() and name is None else given / file
    if not primary.is_file():
        raise InputError("--config-path", f"there is no {Path(path) / file}")
    if saved := register_saved(primary):
        return [f"--config-path={CONF}", f"--config-name={saved}"]
    return (
        [f"--config-path={primary.parent}", f"--config-name={primary.name}"]
        if given.is_file()
        else [f"--config-path={given}"]
    )
