"""One configuration, from its config to its folder and its MLflow run."""

import contextlib
import dataclasses
import importlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ropex.errors import InputError, NumericalError, RopexError
from ropex.plots.painter import Painter
from ropex.runtime.cores import available_cores
from ropex.suite import terminal
from ropex.suite.config import build
from ropex.suite.config.settings import Settings, decisive
from ropex.suite.config.usage import Usage
from ropex.suite.failures import describe
from ropex.suite.files import StorageError, write_json, write_yaml
from ropex.suite.runs.folder import SO_FAR, RunFolder
from ropex.suite.runs.inputs import Inputs, fingerprint
from ropex.suite.runs.record import FORMAT_VERSION, Record

if TYPE_CHECKING:  # A slip in the config is answered before NumPy and Numba are imported.
    from ropex.driver.driver import Driver
    from ropex.driver.solution import Solution
    from ropex.suite.runs.checkpoint import Snapshot
    from ropex.suite.tracking.relay import Relay
    from ropex.suite.tracking.tracker import Tracker


@dataclass(frozen=True)
class Context:
    """Where a job stands: alone, or in a sweep."""

    name: str
    tags: dict[str, str]
    launch: str = ""  # empty outside a sweep
    workers: int = 1
    in_foreground: bool = True
    should_stop: Callable[[], bool] = lambda: False
    config_is_hydras: bool = False  # whether Hydra was told to put its own config.yaml in the folder
    set_by_user: tuple[str, ...] = ()  # flat keys, each of which the run must use or warn of
    chosen: dict[str, str] = field(default_factory=dict)  # as in the record
    scales: bool = False  # whether its sweep has read `scale`


class Job:
    def __init__(self, settings: Settings, folder: RunFolder, context: Context) -> None:
        """Refuses a folder that is not the job's to write in."""
        self._settings, self._folder, self._context = settings, folder, context
        self._inputs = Inputs(settings["problem"], settings["method"])
        self._usage = Usage(settings, context.set_by_user)
        self._tracker: Tracker | Relay | None = None
        folder.refuse_foreign_files(context.config_is_hydras)
        self._earlier = earlier = folder.record()
        self._requeued = earlier is not None and earlier.launch != "" and earlier.launch == context.launch
        if self._requeued and decisive(folder.config() or settings) != decisive(settings):
            raise InputError("hydra.sweep.subdir", f"another job of this sweep has {terminal.shown(folder.path)}")

    def run(self) -> None:
        """Solve, resume or skip. Whatever ends it early is recorded, and raised again."""
        try:
            build.check_counts(self._settings)
            # The runs of a sweep load Matplotlib once, and keep the cores busy.
            is_worthwhile = not self._context.launch and (self._settings["threads"] or available_cores()) > 1
            with contextlib.closing(Painter(is_worthwhile)) as painter:
                self._run(painter)
        except Exception as error:
            # Alone, a refused config is no run. In a sweep it is, so that no configuration goes missing.
            if self._tracker is not None or self._context.launch or not isinstance(error, InputError):
                self._end("failed", describe(error))
            raise
        except BaseException:
            if self._tracker is not None and self._tracker.record.state == "running":
                self._end("interrupted")
            raise

    def _run(self, painter: Painter) -> None:
        importlib.import_module("ropex.driver.driver")  # While inputs are watched, imports take longer.
        from ropex.suite.runs.results import write_solution

        folder, settings = self._folder, self._settings
        with self._inputs.watching(building=True):
            problem, method, request = build.build(settings, self._usage)
        earlier = self._resumable()
        if earlier and earlier.state == "finished" and folder.result() and folder.trace_file.exists():
            terminal.say(f"{terminal.shown(folder.path)} has finished already.")
            self._adopt(earlier).finish()
            return
        threads = settings["threads"] or max(1, available_cores() // self._context.workers)
        saved = self._load_checkpoint(earlier) if earlier else None
        with self._inputs.watching():
            driver = build.driver(settings, problem, method, request, threads, saved)
            self._usage.restore(saved.get("unread", []) if saved else None)
            if problem.reading:
                terminal.say(problem.reading)
            for warning in (*problem.warnings, *driver.plan.warnings):
                terminal.warn(warning)
            if saved:
                terminal.say(f"Resuming {terminal.shown(folder.path)} at iteration {driver.iteration:,}.")
            tracker = self._begin(earlier, keep_checkpoint=saved is not None, driver=driver)
            solution = self._solve(driver, tracker)
        ignored = ["seed"] * (not driver.is_random) + ["scale"] * (not self._context.scales)
        solution = dataclasses.replace(solution, warnings=[*solution.warnings, *self._usage.warnings(ignored)])
        for warning in solution.warnings[len(problem.warnings) + len(driver.plan.warnings) :]:
            terminal.warn(warning)
        record = tracker.record
        curves = write_solution(folder, record, problem, solution, painter)
        record.solve_seconds, record.checkpoint_seconds = solution.solve_seconds, solution.checkpoint_seconds
        record.state, record.ended, record.threads = "finished", time.time(), threads
        record.diverged = solution.status == "diverged"
        self._save(record)
        folder.checkpoint_file.unlink(missing_ok=True)
        tracker.finish(curves)

    def _resumable(self) -> Record | None:
        """The folder's record, if this job is to carry it on."""
        folder, earlier = self._folder, self._earlier
        if earlier is None or not (self._settings["resume"] or self._requeued):
            return None
        # A copy of the folder has the time of copying, and so have the inputs that came with it.
        written = max([earlier.started, *(file.stat().st_mtime for file in [folder.config_file] if file.exists())])
        changed = self._inputs.changed_since(earlier, written)
        if changed is None and any(
            fingerprint(one, earlier.code is None) == earlier.fingerprint for one in self._forms(earlier)
        ):
            return earlier
        stale = folder.checkpoint_file if folder.checkpoint_file.exists() else folder.record_file
        origin = f"other input files: {changed} has changed" if changed else "another config, or from other input files"
        terminal.warn(f"{terminal.shown(stale)} is from {origin}. It moves to previous/, and the run starts again.")
        return None

    def _forms(self, earlier: Record) -> Iterator[Settings]:
        """The config, and what an earlier release made of the same command where that changes no step."""
        yield self._settings
        if earlier.state != "finished" and (problem := self._settings["problem"]).get("_target_") == "ropex.program":
            yield {**self._settings, "problem": {**problem, "exact_costs": False}}

    def _load_checkpoint(self, earlier: Record) -> "Snapshot | None":
        from ropex.suite.runs import checkpoint

        try:
            file = self._folder.checkpoint_file
            return checkpoint.load(file, earlier.fingerprint) if file.exists() else None
        except checkpoint.UnusableCheckpoint as error:
            terminal.warn(f"{error}. It is not used: it moves to previous/, and the run starts again.")
            return None

    def _begin(
        self, earlier: Record | None, keep_checkpoint: bool, driver: "Driver | None" = None
    ) -> "Tracker | Relay":
        folder, context = self._folder, self._context
        stale = [] if keep_checkpoint else [folder.checkpoint_file]
        if earlier is None and folder.record_file.exists():
            self._close_abandoned()
            stale += folder.artifacts(self._earlier)
        folder.set_aside(stale)
        record = earlier or Record.new(fingerprint(self._settings), context.name, context.tags, self._inputs.code)
        for file in folder.outputs(record):
            if file.stem.startswith(Path(SO_FAR).stem) and file.suffix == ".json":
                file.unlink()
        record.outputs = [file.name for file in folder.outputs(record)]
        folder.result_file.unlink(missing_ok=True)
        record.state, record.error, record.ended, record.diverged = "running", "", None, None
        record.chosen = context.chosen
        if driver is not None:
            record.random = driver.is_random
            record.iterations = None if self._settings["evaluations"] is None else driver.plan.iterations
        tracker = self._adopt(record, known=earlier is not None)
        write_yaml(folder.config_file, self._settings)
        tracker.send_curves()
        folder.save(record)
        return tracker

    def _adopt(self, record: Record, known: bool = True) -> "Tracker | Relay":
        from ropex.suite.tracking.relay import tracker_for

        record.launch, record.uploaded = self._context.launch, False
        record.name = self._context.name if record.launch else record.name  # A sweep that has grown has longer names.
        self._save(record)  # Before the store hears of the run, so that its key is never lost.
        self._tracker = tracker_for(self._folder, record, self._settings, known)
        return self._tracker

    def _save(self, record: Record) -> None:
        record.inputs = self._inputs.digests() | (record.inputs or {})
        self._folder.save(record)

    def _close_abandoned(self) -> None:
        """A killed run that this one replaces must not stay marked as running."""
        from ropex.suite.tracking.tracker import Tracker

        old = self._earlier
        if old is not None and old.state == "running" and (settings := self._folder.config()):
            old.state = "interrupted"
            Tracker(self._folder, old, settings, known=True).finish()

    def _solve(self, driver: "Driver", tracker: "Tracker | Relay") -> "Solution":
        from ropex.suite.runs import checkpoint
        from ropex.suite.runs.curves import Curves

        interval, record = self._settings["save_seconds"], tracker.record
        due = time.monotonic() + interval

        def save() -> None:
            if (snapshot := driver.snapshot()) is not None:
                if self._inputs.digests().keys() - (record.inputs or {}).keys():
                    self._save(record)
                checkpoint.save(
                    self._folder.checkpoint_file, record.fingerprint, snapshot | {"unread": self._usage.unread}
                )

        def observe(_: "Driver") -> None:
            nonlocal due
            show(driver.iteration, driver.progress)
            if self._context.should_stop():
                raise KeyboardInterrupt
            if (now := time.monotonic()) >= due:
                save()
                # A large state is saved less often, so that saving stays a small share of the time.
                due = now + max(interval, min(interval, 1) * 20 * (time.monotonic() - now))
                if len(driver.trace):
                    curves = Curves.from_columns(driver.trace.columns(driver.replications))
                    tracker.send_curves(curves, driver.trace.seconds)

        with terminal.progress(self._context.name, driver.plan.iterations, self._context.in_foreground) as show:
            try:
                solution = driver.solve(observe)
            except (KeyboardInterrupt, SystemExit):
                save()
                self._keep_answer(driver, record)
                raise
            except NumericalError as error:
                record.diverged = driver.has_diverged()
                if not record.diverged:
                    raise
                raise NumericalError(f"the run diverged: {error}. Shorten the step, or check the constants") from None
        if not record.launch:  # The second process logs them while the files are written. A sweep keeps it busy anyway.
            tracker.send_curves(Curves.from_columns(solution.trace), solution.checkpoint_seconds)
        return solution

    def _keep_answer(self, driver: "Driver", record: Record) -> None:
        from ropex.suite.runs.results import write_answer_so_far

        if not driver.problem.is_implicit:  # A network's answer is its tables, which take too long.
            with contextlib.suppress(RopexError, OSError):
                path = write_answer_so_far(self._folder, record, driver.cut_short(measure=False))
                terminal.say(f"The answer so far is in {terminal.shown(path)}.")

    def _end(self, state: str, error: str = "") -> None:
        with contextlib.suppress(StorageError, OSError):  # The first error is the one to report.
            if self._tracker is None:
                earlier = self._resumable()
                self._begin(earlier, keep_checkpoint=earlier is not None)
        if (tracker := self._tracker) is None:
            return
        record = tracker.record
        record.state, record.error, record.ended = state, error, time.time()
        with contextlib.suppress(StorageError):
            self._save(record)
            if state == "failed":
                failure = {"format_version": FORMAT_VERSION, "status": record.status, "message": error}
                write_json(self._folder.result_file, failure)
        if state == "failed":
            tracker.finish()
        else:
            tracker.abandon()
