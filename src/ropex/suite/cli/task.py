"""The function that Hydra calls for each configuration, in this process or in a worker."""

import contextlib
import dataclasses
import functools
import gc
import math
import os
import sys
from pathlib import Path
from typing import cast

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ropex.errors import InputError, NumericalError, RopexError, suggestion
from ropex.suite import secrets, terminal
from ropex.suite.config import build
from ropex.suite.config.budget import prefer_typed_iterations
from ropex.suite.config.labels import labels
from ropex.suite.config.schema import CONF
from ropex.suite.config.settings import GROUPS, Settings, is_incidental, is_inspection, split_override
from ropex.suite.config.usage import set_by_user
from ropex.suite.failures import describe
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.inputs import listen
from ropex.suite.runs.job import Context, Job
from ropex.suite.sweeps.launch import STOP_FILE, Launch, run_name
from ropex.suite.sweeps.worker import has_ended, working_for

Outcome = float | list[float] | None


class JobFailed(RopexError):
    """Stands for a job's error in a sweep, since a user's own exception may not survive the way from a worker."""


def task(config: DictConfig) -> Outcome:
    """Returns the value of `metric`, which optimising sweepers read."""
    hydra = HydraConfig.get()
    folder = RunFolder(Path(hydra.runtime.output_dir))
    with contextlib.suppress(Exception):
        secrets.hide(config.tracking.uri)
    if prefer_typed_iterations(config, _overrides(hydra)) and hydra.output_subdir is not None:
        OmegaConf.save(config, folder.path / hydra.output_subdir / "config.yaml")
    if hydra.output_subdir is not None:
        secrets.scrub(folder.path / hydra.output_subdir / f"{name}.yaml" for name in ("config", "hydra", "overrides"))
    # Relative paths mean what they meant where the command was typed, whatever hydra.job.chdir says.
    with contextlib.chdir(hydra.runtime.cwd):
        _find_users_files(hydra)
        listen()
        sweep = Path(hydra.sweep.dir) if hydra.mode == RunMode.MULTIRUN else None
        if sweep is not None and (launch := Launch.read(sweep)) is not None:
            return _in_sweep(config, hydra, folder, sweep, launch)
        return _alone(config, hydra, folder)


def _find_users_files(hydra: HydraConf) -> None:
    """Put the folders of the user's configs on the path, and warn of a config that is hidden."""
    sources = {source.provider: source.path for source in hydra.runtime.config_sources if source.schema == "file"}
    given = [Path(sources[name]) for name in ("command-line", "main") if Path(sources.get(name, CONF)) != CONF]
    for path in (hydra.runtime.cwd, *map(str, given), *(str(path.parent) for path in given)):
        if path not in sys.path:
            sys.path.append(path)
    for group, option in hydra.runtime.choices.items() if {"command-line", "main"} <= set(sources) else ():
        hidden, used = (Path(sources[name], group, f"{option}.yaml") for name in ("command-line", "main"))
        if hidden.is_file() and used.is_file() and hidden.read_bytes() != used.read_bytes():
            terminal.warn(f"{terminal.shown(hidden)} is not used, since {group}={option} exists already. Rename it")


def _overrides(hydra: HydraConf) -> list[str]:
    return cast(list[str], OmegaConf.to_container(hydra.overrides.task, resolve=False))


def _context(config: DictConfig, hydra: HydraConf, settings: Settings, keys: list[str]) -> Context:
    overrides, choices = _overrides(hydra), hydra.runtime.choices
    tags = labels(settings, choices)
    others = [key for key, _ in map(split_override, overrides) if key not in tags and not is_incidental(key)]
    name = run_name(overrides, keys) or " ".join([*tags.values(), run_name(overrides, dict.fromkeys(others))]).strip()
    in_place = hydra.output_subdir is not None and Path(hydra.output_subdir) == Path()
    return Context(
        (settings["tracking"]["run_name"] or name)[:250],
        tags,
        config_is_hydras=in_place,
        set_by_user=set_by_user(config, settings, overrides, choices),
        chosen={key: str(choices[key]) for key in keys if key in choices and key not in (*GROUPS, "tracking")},
        scales=hydra.mode == RunMode.MULTIRUN and bool(hydra.sweeper.get("quick")),
    )


def _outcome(hydra: HydraConf, settings: Settings, folder: RunFolder) -> Outcome:
    if (wanted := settings["metric"]) is None:
        return None
    from ropex.suite.runs.curves import Curves

    result, record = folder.result(), folder.record()
    assert result is not None and record is not None
    if result["status"] == "diverged":
        return _worst(hydra, wanted)
    values = result["metrics"] | {"solve_seconds": record.solve_seconds or 0.0}

    def value(name: str) -> float:
        if (plain := name.removeprefix("abs/")) not in values:
            raise InputError("metric", f"this run has no {plain}. {suggestion(plain, values)}")
        return (
            values[plain]
            if plain in (name, "solve_seconds")
            else float(Curves.read(folder.trace_file, [plain]).size(plain)[-1])
        )

    return value(wanted) if isinstance(wanted, str) else [value(name) for name in wanted]


def _worst(hydra: HydraConf, wanted: str | list[str]) -> Outcome:
    """What a diverged run scores, whatever it measured. A failure would end the study, and teach it nothing."""
    direction = hydra.sweeper.get("direction", "minimize")
    directions = list(direction) if OmegaConf.is_list(direction) else [direction]
    scores = [-math.inf if "maximize" in str(one) else math.inf for one in directions]
    return scores[0] if isinstance(wanted, str) else (scores * len(wanted))[: len(wanted)]


def _alone(config: DictConfig, hydra: HydraConf, folder: RunFolder) -> Outcome:
    settings = build.resolve(config)
    if is_inspection(settings["problem"]):
        build.build(settings)
        return None
    if hydra.mode == RunMode.RUN and (hydra.sweeper.get("params") or hydra.sweeper.get("cases")):
        terminal.warn("This is one run, without the grid in hydra.sweeper. Add -m to sweep over it")
    with folder.locked():
        Job(settings, folder, _context(config, hydra, settings, [])).run()
    from ropex.suite.runs.summary import summarise_run

    summarise_run(folder, settings["tracking"]["uri"])
    return _outcome(hydra, settings, folder)


def _in_sweep(config: DictConfig, hydra: HydraConf, folder: RunFolder, sweep: Path, launch: Launch) -> Outcome:
    """A failure is reported here. Hydra keeps it in the job's return, and ropex's sweeper goes on to the next job."""
    in_worker = os.getpid() != launch.process
    local = in_worker and hydra.launcher._target_.endswith("JoblibLauncher")

    def should_stop() -> bool:
        return in_worker and ((sweep / STOP_FILE).exists() or (local and has_ended(launch.process)))

    printing = terminal.is_new.set(functools.partial(launch.is_first_to_say, sweep.absolute()))
    try:
        with working_for(launch.process) if local else contextlib.nullcontext():
            if should_stop():
                raise KeyboardInterrupt
            settings = build.resolve(config)
            if is_inspection(settings["problem"]):
                raise InputError("problem.inspect", "solves nothing, so a study has nothing to measure. Leave out -m")
            context = _context(config, hydra, settings, launch.keys)
            context = dataclasses.replace(
                context,
                tags=context.tags | {"sweep": launch.sweep},
                launch=launch.launch,
                workers=launch.workers,
                in_foreground=not in_worker,
                should_stop=should_stop,
            )
            with folder.locked():
                job = Job(settings, folder, context)
                launch.report(sweep, hydra.job.num, folder, ended=False)
                try:
                    job.run()
                except NumericalError:
                    if not ("direction" in hydra.sweeper and (record := folder.record()) and record.diverged):
                        raise
            _settle()
            return _outcome(hydra, settings, folder)
    except KeyboardInterrupt:
        if not in_worker:
            raise
        if local:
            (sweep / STOP_FILE).touch()
        reason = "interrupted"
    except Exception as error:
        reason = describe(error)
        terminal.fail(f"run {hydra.job.num}: {reason}")
    finally:
        terminal.is_new.reset(printing)
        with contextlib.suppress(RopexError):
            launch.report(sweep, hydra.job.num, folder, ended=True)
    raise JobFailed(f"run {hydra.job.num}: {reason}")


@functools.cache
def _settle() -> None:
    """The libraries' many objects live on after the first job, and would slow every later collection."""
    gc.collect()
    gc.freeze()
