"""The jobs of a sweep, as lists of overrides."""

import shlex
from collections.abc import Iterator
from typing import Any, cast

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from ropex.errors import InputError
from ropex.suite.config.budget import overruled_by
from ropex.suite.config.settings import split_override
from ropex.suite.sweeps.loader import SharingLoader


def expand(loader: SharingLoader, config: DictConfig, arguments: list[str]) -> list[list[str]]:
    """Each case's grid. A case overrules `params`, `quick` overrules both, and the command line overrules all."""
    parser = OverridesParser.create(config_loader=loader)
    jobs: dict[tuple[str, ...], None] = {}
    for chosen, typed in _variants(loader, config, parser, arguments):
        grid = cast(dict[str, Any], OmegaConf.to_container(chosen.hydra.sweeper, resolve=False))
        quick = dict(grid["quick"] or {}) if chosen.scale == "quick" else {}
        cases = quick.pop("cases", grid["cases"])
        common, smaller = (
            [f"{key}={values}" for key, values in part.items()] for part in (grid["params"] or {}, quick)
        )
        for case in cases or [""]:
            jobs |= dict.fromkeys(_product(parser, _stacked(common, shlex.split(case), smaller, typed)))
    _compose_samples(loader, config, parser, list(jobs))
    return [list(job) for job in jobs]


def _product(parser: OverridesParser, lines: list[str]) -> list[tuple[str, ...]]:
    return [tuple(job) for job in BasicSweeper.split_arguments(parser.parse_overrides(lines), None)[0]]


def _stacked(*layers: list[str]) -> list[str]:
    """The lines that no later layer overrules. A key keeps its first place, which decides the order of the jobs."""
    lines: list[str] = []
    for layer in layers:
        spelt = {line.partition("=")[0] for line in layer}  # Of these Hydra itself keeps the last value.
        taken = {key for line in layer for key in overruled_by(line)}
        lines = [line for line in lines if line.partition("=")[0] in spelt or split_override(line)[0] not in taken]
        lines += layer
    return lines


def _variants(
    loader: SharingLoader, config: DictConfig, parser: OverridesParser, arguments: list[str]
) -> Iterator[tuple[DictConfig, list[str]]]:
    """A swept experiment or scale has another grid for each value. Yields each one's config, and its arguments."""
    deciding = [line for line in arguments if _decides_grid(loader, parser, line)]
    if not deciding:
        yield config, arguments
        return
    fixed = [line for line in arguments if not parser.parse_override(line).is_sweep_override()]
    fixed = [line for line in fixed if loader.is_group(split_override(line)[0]) or split_override(line)[0] == "scale"]
    for values in _product(parser, deciding):
        chosen = loader.load_sweep_config(config, [*fixed, *values])
        for part in ("sweeper", "launcher"):
            if chosen.hydra[part]._target_ != config.hydra[part]._target_:
                raise InputError(" ".join(values), f"chooses another hydra/{part}, so it needs a command of its own")
        single = {split_override(line)[0]: line for line in values}
        yield chosen, [single.get(split_override(line)[0], line) for line in arguments]


def _decides_grid(loader: SharingLoader, parser: OverridesParser, line: str) -> bool:
    override = parser.parse_override(line)
    if not override.is_sweep_override():
        return False
    if not loader.is_group(key := override.key_or_group):
        return key == "scale"
    files = (loader.repository.load_config(f"{key}/{option}") for option in override.sweep_string_iterator())
    # Only a file of the global package reaches hydra.sweeper.
    return any(file is not None and file.header["package"] == "_global_" for file in files)


def _compose_samples(
    loader: SharingLoader, config: DictConfig, parser: OverridesParser, jobs: list[tuple[str, ...]]
) -> None:
    """Meet a mistyped key or value now, and not in mid-sweep. Composing is slow, so like jobs are skipped."""
    groups = {*config.hydra.runtime.choices, "experiment"}
    kinds = {text: type(parser.parse_override(text).value()) for text in {text for job in jobs for text in job}}
    seen: set[object] = set()
    for job in jobs:
        chosen = {key: value for key, value in map(split_override, job) if key in groups}
        traits = set()
        for text in job:
            key = split_override(text)[0]
            trait = text if kinds[text] is str else (key, kinds[text])
            traits.add((trait, chosen.get(key.split(".")[0]), chosen.get("experiment")))
        if not traits <= seen:
            loader.load_sweep_config(config, list(job))
            seen |= traits
