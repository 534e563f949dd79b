"""The jobs of a sweep, as lists of overrides."""

import shlex
from typing import cast

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import HydraContext
from omegaconf import DictConfig

from ropex.suite.config.settings import split_override


def expand(
    context: HydraContext,
    config: DictConfig,
    params: dict[str, object],
    cases: list[str],
    quick: dict[str, object],
    arguments: list[str],
) -> list[list[str]]:
    """Each case's grid. A case overrules `params`, `quick` overrules both, and the command line overrules all."""
    parser = OverridesParser.create(config_loader=context.config_loader)
    if config.scale == "quick":
        cases = list(cast(list[str], quick.pop("cases", cases)))
    common, smaller = ([f"{key}={values}" for key, values in part.items()] for part in (params, quick))
    jobs: dict[tuple[str, ...], None] = {}
    for case in cases or [""]:
        lines = [*common, *shlex.split(case), *(smaller if config.scale == "quick" else []), *arguments]
        grid = [tuple(job) for job in BasicSweeper.split_arguments(parser.parse_overrides(lines), None)[0]]
        jobs |= dict.fromkeys(grid)
    _compose_samples(context, config, parser, list(jobs))
    return [list(job) for job in jobs]


def _compose_samples(
    context: HydraContext, config: DictConfig, parser: OverridesParser, jobs: list[tuple[str, ...]]
) -> None:
    """Meet a mistyped key or value now, and not in mid-sweep. Composing is slow, so like jobs are skipped."""
    groups = set(config.hydra.runtime.choices)
    kinds = {text: type(parser.parse_override(text).value()) for text in {text for job in jobs for text in job}}
    seen: set[object] = set()
    for job in jobs:
        chosen = {key: value for key, value in map(split_override, job) if key in groups}
        traits = set()
        for text in job:
            key = split_override(text)[0]
            traits.add((text if kinds[text] is str else (key, kinds[text]), chosen.get(key.split(".")[0])))
        if not traits <= seen:
            context.config_loader.load_sweep_config(config, list(job))
            seen |= traits
