"""Launch the jobs of a sweep, stop them cleanly, and sum them up."""

import _thread
import contextlib
import os
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from omegaconf import OmegaConf

from ropex.errors import RopexError
from ropex.suite import secrets, terminal
from ropex.suite.files import write_text
from ropex.suite.launch import STOP_FILE, Launch, run_name
from ropex.suite.schema import split_override

# A launcher keeps every job's config until it returns, so long local sweeps go in batches.
BATCH = 100


def run_sweep(context: Any, config: Any, task: Any, jobs: list[list[str]]) -> None:
    kind = config.hydra.launcher._target_.rpartition(".")[2]
    tracking = {"enabled": config.tracking.enabled, "uri": secrets.hide(config.tracking.uri)}
    if kind == "SlurmLauncher" and tracking["enabled"] and tracking["uri"].startswith("sqlite"):
        terminal.warn("SQLite is not safe across machines. Set tracking.uri to an MLflow server, or use tracking=none")
    folder = Path(config.hydra.sweep.dir)
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / "multirun.yaml", secrets.redact(OmegaConf.to_yaml(config)))

    values = [dict(map(split_override, job)) for job in jobs]
    keys = [key for key in dict.fromkeys(k for v in values for k in v) if len({v.get(key) for v in values}) > 1]
    workers = _workers(kind, config, len(jobs))
    earlier = Launch.read(folder) if config.resume else None
    sweep = earlier.sweep if earlier else f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:6]}"
    launch = Launch(sweep, uuid.uuid4().hex, keys, workers, os.getpid())
    launch.save(folder)

    launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
    batch = BATCH if kind in ("BasicLauncher", "JoblibLauncher") else len(jobs)
    with _supervised(folder, launch, len(jobs), kind):
        for first in range(0, len(jobs), batch):
            try:
                launcher.launch(jobs[first : first + batch], initial_job_idx=first)
            except Exception as error:  # A worker died. The summary shows which runs that cost.
                if (folder / STOP_FILE).exists():
                    break
                terminal.fail(f"the launcher failed: {' '.join(str(error).split())[:400]}")

    from ropex.suite.summary import summarise_sweep

    names = [run_name(job, keys) or "the only run" for job in jobs]
    unfinished = summarise_sweep(folder, names, launch)
    terminal.say(f"Sweep folder: {terminal.shown(folder)}")
    terminal.point_to_ui(tracking)
    if unfinished:
        raise RopexError(f"{unfinished} of {len(jobs)} runs did not finish. With resume=true only those run again")


def _workers(kind: str, config: Any, jobs: int) -> int:
    """How many jobs will run on this machine at once."""
    if kind == "JoblibLauncher":
        from joblib import effective_n_jobs

        return min(jobs, int(effective_n_jobs(config.hydra.launcher.n_jobs)))
    return jobs if kind == "LocalLauncher" else 1


@contextlib.contextmanager
def _supervised(folder: Path, launch: Launch, count: int, kind: str) -> Iterator[None]:
    """Show the progress of jobs in other processes. On a signal, let local ones save before they are killed."""
    if kind == "BasicLauncher":
        yield
        return
    asked, over = threading.Event(), threading.Event()

    def watch() -> None:
        with terminal.progress("runs", count) as show:
            while not over.wait(0.1):
                if asked.is_set():
                    (folder / STOP_FILE).touch()
                    for run in launch.folders(folder).values():
                        with contextlib.suppress(RopexError), run.locked(10):
                            pass
                    if not over.is_set():
                        _thread.interrupt_main()
                    return
                show(launch.ended(folder))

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
