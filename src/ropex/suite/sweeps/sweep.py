"""Launch the jobs of a sweep, stop them cleanly, and sum them up."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path

from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from ropex.errors import InputError, RopexError
from ropex.suite import secrets, terminal
from ropex.suite.config import build
from ropex.suite.config.settings import Settings, is_inspection, split_override
from ropex.suite.files import exclusively, write_text
from ropex.suite.sweeps.grid import expand
from ropex.suite.sweeps.launch import STOP_FILE, SWEEP_LOCK, Launch, differing, run_name
from ropex.suite.sweeps.loader import SharingLoader
from ropex.suite.sweeps.places import compose, placed

# A launcher keeps every job's config until it returns, so long local sweeps go in batches.
BATCH = 100


def run_sweep(context: HydraContext, config: DictConfig, task: TaskFunction, arguments: list[str]) -> None:
    loader = SharingLoader(context.config_loader)
    context, jobs = HydraContext(loader, context.callbacks), expand(loader, config, arguments)
    uri = secrets.hide(config.tracking.uri)
    if _launcher(config) == "SlurmLauncher" and config.tracking.enabled and uri.startswith("sqlite"):
        terminal.warn("SQLite is not safe across machines. Set tracking.uri to an MLflow server, or use tracking=none")
    keys = differing([dict(map(split_override, job)) for job in jobs])
    if any(split_override(line)[0] == "problem.inspect" for line in jobs[0]) or is_inspection(config.problem):
        composed = [compose(context, config, job, index)[1] for index, job in enumerate(jobs)]
        if any(is_inspection(settings["problem"]) for settings in composed):
            return _inspect(dict(zip(_names(jobs, keys), composed, strict=True)))
    jobs, folder = placed(context, config, jobs), Path(config.hydra.sweep.dir)
    names = _names(jobs, keys)
    folder.mkdir(parents=True, exist_ok=True)
    with exclusively(folder / SWEEP_LOCK, patience=2):
        launch = Launch.begin(folder, config.resume, keys, local_workers(config, len(jobs)), len(jobs))
        write_text(folder / "multirun.yaml", secrets.redact(OmegaConf.to_yaml(config)))
        with _supervised(folder, launch, _launcher(config)):
            failed = _launch(context, config, task, jobs, folder)

        from ropex.suite.sweeps.summary import summarise_sweep

        unfinished = max(failed, summarise_sweep(folder, launch, uri if config.tracking.enabled else None, names))
    if unfinished:
        raise RopexError(f"{unfinished} of {len(jobs)} runs did not finish. With resume=true only those run again")


def _names(jobs: list[list[str]], keys: list[str]) -> list[str]:
    return [run_name(job, keys) or "the only run" for job in jobs]


def _inspect(jobs: dict[str, Settings]) -> None:
    """Print how each job's network is read. The sweep's folder is left alone."""
    if not all(is_inspection(settings["problem"]) for settings in jobs.values()):
        raise InputError("problem.inspect", "must be true for all runs of a sweep, or for none")
    for name, settings in jobs.items():
        terminal.say(f"\n{name}:")
        build.build(settings)


def _launch(context: HydraContext, config: DictConfig, task: TaskFunction, jobs: list[list[str]], folder: Path) -> int:
    """Returns how many jobs failed."""
    launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
    batch, failed = BATCH if _launcher(config) in ("BasicLauncher", "JoblibLauncher") else len(jobs), 0
    for first in range(0, len(jobs), batch):
        try:
            returns = launcher.launch(jobs[first : first + batch], initial_job_idx=first)
            failed += sum(one.status == JobStatus.FAILED for one in returns)
        except Exception as error:  # A worker died. The summary shows which runs that cost.
            if (folder / STOP_FILE).exists():
                break
            terminal.fail(f"the launcher failed: {' '.join(str(error).split())[:400]}")
    return failed


def _launcher(config: DictConfig) -> str:
    return str(config.hydra.launcher._target_.rpartition(".")[2])


def local_workers(config: DictConfig, jobs: int) -> int:
    """How many jobs will run on this machine at once."""
    if _launcher(config) == "JoblibLauncher":
        from joblib import effective_n_jobs

        return min(jobs, int(effective_n_jobs(config.hydra.launcher.n_jobs)))
    return jobs if _launcher(config) == "LocalLauncher" else 1


@contextlib.contextmanager
def _supervised(folder: Path, launch: Launch, kind: str) -> Iterator[None]:
    """Show the progress of jobs in other processes. On a signal, let local ones save before they are killed."""
    if kind == "BasicLauncher":
        yield
        return
    asked, over = threading.Event(), threading.Event()

    def watch() -> None:
        with terminal.progress("runs", launch.jobs) as show:
            while not over.wait(0.1):
                if asked.is_set():
                    (folder / STOP_FILE).touch()
                    for run in launch.folders(folder).values():
                        with contextlib.suppress(RopexError), run.locked(10):
                            pass
                    if not over.is_set():
                        _thread.interrupt_main()
                    return
                show(len(launch.ended(folder)))

    def ask(number: int, frame: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    # Jobs on a cluster are meant to outlive the command that submitted them.
    numbers = (signal.SIGINT, signal.SIGTERM) if kind in ("JoblibLauncher", "LocalLauncher") else ()
    before = {number: signal.signal(number, ask) for number in numbers}
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
        for number, handler in before.items():
            signal.signal(number, handler)
    if asked.is_set():
        raise KeyboardInterrupt
