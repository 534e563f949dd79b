"""The function that Hydra calls for each configuration, in this process or in a worker."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ropex.errors import RopexError
from ropex.suite import build, secrets, terminal
from ropex.suite.folder import RunFolder
from ropex.suite.job import Context, Job, describe
from ropex.suite.launch import STOP_FILE, Launch, run_name
from ropex.suite.schema import is_incidental, split_override


class Failure(BaseException):
    """Carries a lone run's error, as its cause, past Hydra, which would add lines of its own."""


def task(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder = RunFolder(Path(hydra.runtime.output_dir))
    with contextlib.suppress(Exception):
        secrets.hide(config.tracking.uri)
    secrets.scrub((folder.path / (hydra.output_subdir or ".")).glob("*.yaml"))
    # Relative paths mean what they meant where the command was typed, whatever hydra.job.chdir says.
    with contextlib.chdir(hydra.runtime.cwd):
        _find_users_modules(hydra)
        sweep = Path(hydra.sweep.dir) if hydra.mode == RunMode.MULTIRUN else None
        if sweep is not None and (launch := Launch.read(sweep)) is not None:
            _in_sweep(config, hydra, folder, sweep, launch)
            return
        try:
            _alone(config, hydra, folder)
        except Exception as error:
            raise Failure from error


def _find_users_modules(hydra: Any) -> None:
    given = [source.path for source in hydra.runtime.config_sources if source.provider == "command-line"]
    for path in (hydra.runtime.cwd, *given, *(str(Path(path).parent) for path in given)):
        if path not in sys.path:
            sys.path.append(path)


def _context(hydra: Any, settings: dict[str, Any], keys: list[str], **rest: Any) -> Context:
    overrides: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    tags = {group: str(hydra.runtime.choices.get(group)) for group in ("problem", "method", "policy")}
    if tags["method"] != "ropex":
        del tags["policy"]
    others = [key for key, _ in map(split_override, overrides) if key not in tags and not is_incidental(key)]
    name = run_name(overrides, keys) or " ".join([*tags.values(), run_name(overrides, others)]).strip()
    return Context((settings["tracking"]["run_name"] or name)[:250], tags | rest.pop("tags", {}), **rest)


def _alone(config: DictConfig, hydra: Any, folder: RunFolder) -> None:
    settings = build.resolve(config)
    with folder.locked():
        Job(settings, folder, _context(hydra, settings, [])).run()
    from ropex.suite.summary import summarise_run

    summarise_run(folder)
    terminal.say(f"Run folder: {terminal.shown(folder.path)}")
    if (record := folder.record()) and record.uploaded:
        terminal.point_to_ui(settings["tracking"])


def _in_sweep(config: DictConfig, hydra: Any, folder: RunFolder, sweep: Path, launch: Launch) -> None:
    """A failure is reported and goes no further, so that the other runs go on."""
    in_worker = os.getpid() != launch.process
    local = in_worker and hydra.launcher._target_.endswith("JoblibLauncher")

    def orphaned() -> bool:
        try:
            return local and psutil.Process(launch.process).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    def should_stop() -> bool:
        return in_worker and ((sweep / STOP_FILE).exists() or orphaned())

    try:
        with _interruptible(local):
            if should_stop():
                raise KeyboardInterrupt
            settings = build.resolve(config)
            place = {"launch": launch.launch, "workers": launch.workers, "in_foreground": not in_worker}
            context = _context(
                hydra, settings, launch.keys, tags={"sweep": launch.sweep}, should_stop=should_stop, **place
            )
            with folder.locked():
                launch.report(sweep, hydra.job.num, folder, ended=False)
                Job(settings, folder, context).run()
    except KeyboardInterrupt:
        if not in_worker:
            raise
        if orphaned():
            os._exit(130)
        if local:
            (sweep / STOP_FILE).touch()
    except Exception as error:
        terminal.fail(f"run {hydra.job.num}: {describe(error)}")
    with contextlib.suppress(RopexError):
        launch.report(sweep, hydra.job.num, folder, ended=True)


@contextlib.contextmanager
def _interruptible(local_worker: bool) -> Iterator[None]:
    """A worker stops its job on a signal, and between jobs leaves Ctrl-C to the sweep."""
    if not local_worker:
        yield
        return
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
