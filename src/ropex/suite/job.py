"""One configuration, from its config to its folder and its MLflow run."""

import contextlib
import time
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from omegaconf import OmegaConf

from ropex.errors import InputError, RopexError
from ropex.suite import build, secrets, terminal
from ropex.suite.files import StorageError, write_json, write_text
from ropex.suite.folder import FORMAT_VERSION, Record, RunFolder, environment


@dataclass(frozen=True)
class Context:
    """Where a job stands: alone, or in a sweep."""

    name: str
    tags: dict[str, str]
    launch: str = ""  # empty outside a sweep
    workers: int = 1
    in_foreground: bool = True
    should_stop: Callable[[], bool] = lambda: False


def describe(error: BaseException) -> str:
    """One line for any error. That of a user's own code says where it was raised."""
    if isinstance(error, RopexError):
        return secrets.redact(str(error))
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return secrets.redact(f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})")


class Job:
    def __init__(self, settings: dict[str, Any], folder: RunFolder, context: Context) -> None:
        self._settings, self._folder, self._context = settings, folder, context
        self._record: Record | None = None
        self._tracker: Any = None

    def run(self) -> None:
        """Solve, resume or skip. Whatever ends it early is recorded, and raised again."""
        try:
            self._run()
        except Exception as error:
            # Alone, a refused config is no run. In a sweep it is, so that no configuration goes missing.
            if self._record is not None or self._context.launch or not isinstance(error, InputError):
                self._end("failed", describe(error))
            raise
        except BaseException:
            if self._record is not None and self._record.state == "running":
                self._end("interrupted")
            raise

    def _run(self) -> None:
        build.check_counts(self._settings)
        problem, method, request = build.build(self._settings)
        from ropex.core.driver import Driver, available_cores
        from ropex.suite.results import write_solution

        folder, settings = self._folder, self._settings
        fingerprint = build.fingerprint(settings)
        earlier = self._resumable(fingerprint)
        if earlier and earlier.state == "finished" and folder.result() and folder.trace_file.exists():
            terminal.say(f"{terminal.shown(folder.path)} has finished already.")
            self._adopt(earlier)
            if not earlier.uploaded:
                self._tracker.finish()
            return
        threads = settings["threads"] or max(1, available_cores() // self._context.workers)
        options = {key: settings[key] for key in ("replications", "seed", "checkpoints", "gaps", "time_limit")}
        saved = self._load_checkpoint(fingerprint) if earlier or settings["resume"] else None
        driver = Driver(problem, method, request, threads=threads, saved=saved, **options)
        for warning in (*problem.warnings, *driver.plan.warnings):
            terminal.warn(warning)
        if saved:
            terminal.say(f"Resuming {terminal.shown(folder.path)} at iteration {driver.iteration:,}.")
        record = self._begin(fingerprint, earlier, keep_checkpoint=saved is not None)
        solution = self._solve(driver, fingerprint)
        for warning in solution.warnings[len(problem.warnings) + len(driver.plan.warnings) :]:
            terminal.warn(warning)
        write_solution(folder, problem, solution, record.name)
        record.solve_seconds, record.checkpoint_seconds = solution.solve_seconds, solution.checkpoint_seconds
        record.state, record.threads = "finished", threads
        folder.save(record)
        folder.checkpoint_file.unlink(missing_ok=True)
        self._tracker.finish()

    def _resumable(self, fingerprint: str) -> Record | None:
        """The folder's record, if this job is to carry it on."""
        earlier = self._folder.record()
        requeued = earlier is not None and earlier.launch != "" and earlier.launch == self._context.launch
        if earlier is None or not (self._settings["resume"] or requeued):
            return None
        if earlier.fingerprint != fingerprint and not self._folder.checkpoint_file.exists():
            terminal.warn(
                f"{self._folder.record_file} is from another config, or from other input files. It is not used."
            )
        return earlier if earlier.fingerprint == fingerprint else None

    def _load_checkpoint(self, fingerprint: str) -> dict[str, Any] | None:
        from ropex.suite import checkpoint

        try:
            file = self._folder.checkpoint_file
            return checkpoint.load(file, fingerprint) if file.exists() else None
        except checkpoint.UnusableCheckpoint as error:
            terminal.warn(f"{error}. It is not used: it moves to previous/, and the run starts again.")
            return None

    def _begin(self, fingerprint: str, earlier: Record | None, keep_checkpoint: bool = False) -> Record:
        folder, context = self._folder, self._context
        stale = [] if keep_checkpoint else [folder.checkpoint_file]
        if earlier is None and folder.record_file.exists():
            self._close_abandoned()
            stale += folder.artifacts()
        if any(file.exists() for file in stale):
            folder.set_aside(stale)
        folder.result_file.unlink(missing_ok=True)
        write_text(folder.config_file, OmegaConf.to_yaml(self._settings))
        record = earlier or Record(uuid.uuid4().hex, fingerprint, context.name, context.tags, **environment())
        record.state, record.error, record.uploaded = "running", "", False
        self._adopt(record, known=earlier is not None)
        self._tracker.send_curves()
        folder.save(record)
        return record

    def _adopt(self, record: Record, known: bool = True) -> None:
        from ropex.suite.tracking import Tracker

        record.launch = self._context.launch
        self._folder.save(record)  # Before the store hears of the run, so that its key is never lost.
        self._record, self._tracker = record, Tracker(self._folder, record, self._settings, known)

    def _close_abandoned(self) -> None:
        """A killed run that this one replaces must not stay marked as running."""
        from ropex.suite.tracking import Tracker

        old = self._folder.record()
        if old is not None and old.state == "running" and self._folder.config_file.exists():
            old.state = "interrupted"
            Tracker(self._folder, old, self._folder.config(), known=True).finish()

    def _solve(self, driver: Any, fingerprint: str) -> Any:
        from ropex.suite import checkpoint
        from ropex.suite.curves import Curves

        interval = self._settings["save_seconds"]
        due = time.monotonic() + interval

        def save() -> None:
            if (snapshot := driver.snapshot()) is not None:
                checkpoint.save(self._folder.checkpoint_file, fingerprint, snapshot)

        def observe(_: Any) -> None:
            nonlocal due
            show(driver.iteration)
            if self._context.should_stop():
                raise KeyboardInterrupt
            if (now := time.monotonic()) >= due:
                save()
                # A large state is saved less often, so that saving stays a small share of the time.
                due = now + max(interval, min(interval, 1) * 20 * (time.monotonic() - now))
                if len(driver.trace):
                    curves = Curves.from_columns(driver.trace.columns(driver.replications))
                    self._tracker.send_curves(curves, driver.trace.seconds)

        with terminal.progress(self._context.name, driver.plan.iterations, self._context.in_foreground) as show:
            try:
                return driver.solve(observe)
            except (KeyboardInterrupt, SystemExit):
                save()
                raise

    def _end(self, state: str, error: str = "") -> None:
        with contextlib.suppress(StorageError, OSError):  # The first error is the one to report.
            if self._record is None:
                fingerprint = build.fingerprint(self._settings)
                self._begin(fingerprint, self._resumable(fingerprint), keep_checkpoint=True)
        if self._record is None:
            return
        self._record.state, self._record.error = state, error
        with contextlib.suppress(StorageError):
            self._folder.save(self._record)
            if state == "failed":
                write_json(
                    self._folder.result_file,
                    {"format_version": FORMAT_VERSION, "status": state, "message": error},
                )
        if state == "failed":
            self._tracker.finish()
        else:
            self._tracker.abandon()
