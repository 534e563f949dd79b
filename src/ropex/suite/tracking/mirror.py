"""Mirror a run folder in MLflow. The folder is the truth. Only what the store lacks is sent, so it can be repeated."""

import dataclasses
import math
from collections.abc import Sequence

from ropex.errors import RopexError
from ropex.suite.config.settings import Settings
from ropex.suite.runs.curves import Curves
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.record import Record
from ropex.suite.tracking import content
from ropex.suite.tracking.entities import KEY_TAG, SUPERSEDED_TAG, SWEEP_TAG, Point, StoredRun
from ropex.suite.tracking.store import open_experiment, open_store

_STATUS = {"finished": "FINISHED", "failed": "FAILED", "interrupted": "KILLED", "running": "KILLED"}
_LAST_METRIC = "solve_seconds"  # It is sent last, so a run that has it has all its curves.


class DeletedRun(RopexError):
    """The store had this run, and the user deleted it."""


class Mirror:
    """One run in one store.

    `known` says that the store may hold it already. A run that was deleted there is made anew only if it is at work
    again, or with `revive`. With `anywhere`, it is also sought in other experiments, as after a renaming.
    """

    def __init__(
        self,
        folder: RunFolder,
        record: Record,
        settings: Settings,
        known: bool,
        revive: bool = False,
        anywhere: bool = False,
    ) -> None:
        uri, name = settings["tracking"]["uri"], settings["tracking"]["experiment"]
        self._folder, self._record, self._store = folder, record, open_store(uri, name)
        found = self._store.run(record.mlflow_run_id) if anywhere and record.mlflow_run_id else None
        if found is None or found.deleted or found.tags.get(KEY_TAG) != record.key:
            found = self._in_experiment(uri, name, known, revive or record.state == "running", found)
        self._run, record.mlflow_run_id = found, found.id
        self._sent: dict[str, set[int]] = {}
        wanted = content.parameters(settings, record)
        self._parameters = {key: value for key, value in wanted.items() if key not in found.parameters}
        if record.state == "running" and found.status != "RUNNING":
            self._store.set_status(found.id, "RUNNING", None)
            self._run = dataclasses.replace(found, status="RUNNING")
        if "error" in found.tags and not record.error:
            self._store.delete_tag(found.id, "error")
        if SUPERSEDED_TAG in found.tags and record.tags.get(SWEEP_TAG) and not anywhere:  # Its sweep has it again.
            self._store.log(found.id, [], {}, {SWEEP_TAG: record.tags[SWEEP_TAG]})
            self._store.delete_tag(found.id, SUPERSEDED_TAG)
        # A sweep that has grown names its runs by more keys. A name that the user chose stays.
        if {*found.tags.get("mlflow.runName", record.name).split()} < {*record.name.split()}:
            self._store.rename(found.id, record.name)

    def _in_experiment(self, uri: str, name: str, known: bool, revive: bool, elsewhere: StoredRun | None) -> StoredRun:
        record, deleted = self._record, elsewhere is not None and elsewhere.deleted
        if deleted and not revive and self._store.experiment(name) is None:
            raise DeletedRun("was deleted from MLflow")
        experiment = open_experiment(uri, name)
        runs = self._store.runs_with_key(experiment.id, record.key) if known else []
        if (found := next((run for run in runs if not run.deleted), None)) is None:
            # After `mlflow gc` only the record remembers that the run was there.
            if (runs or deleted or experiment.identity in record.sent_to) and not revive:
                raise DeletedRun("was deleted from MLflow")
            tags = content.opening_tags(record)
            found = StoredRun(self._store.create_run(experiment.id, record.name, int(1000 * record.started), tags))
        record.sent_to = list(dict.fromkeys([*record.sent_to, experiment.identity]))
        return found

    def send_curves(self, curves: Curves | None, seconds: Sequence[float]) -> None:
        if (points := self._unsent(curves, seconds)) or self._parameters:
            self._store.log(self._run.id, points, self._parameters, {})
        self._parameters = {}

    def _unsent(self, curves: Curves | None, seconds: Sequence[float]) -> list[Point]:
        record, points = self._record, []
        times = [int(1000 * (record.started + second)) for second in seconds]
        for point in content.points(curves, times, record.state == "finished") if curves else ():
            if (sent := self._sent.get(point.metric)) is None:
                stored = point.metric in self._run.metrics
                sent = self._sent[point.metric] = self._store.steps(self._run.id, point.metric) if stored else set()
            if point.step not in sent:
                sent.add(point.step)
                points.append(point)
        return points

    def finish(self, curves: Curves | None = None) -> None:
        """Send the rest of the folder, and close the run. A closed one keeps its parameters, tags and end."""
        folder, record, run, store = self._folder, self._record, self._run, self._store
        done, status = record.state == "finished", "FAILED" if record.diverged else _STATUS[record.state]
        ended = None if record.ended is None else int(1000 * record.ended)
        is_closed = run.status == status and ended in (None, run.ended)
        points = []
        if done and not (is_closed and _LAST_METRIC in run.metrics):
            points = self._unsent(curves or Curves.read(folder.trace_file), record.checkpoint_seconds)
            if record.solve_seconds is not None and _LAST_METRIC not in run.metrics:
                points.append(Point(_LAST_METRIC, record.solve_seconds, int(1000 * record.started), 0))
        elif record.diverged and not is_closed:
            points = self._ends_of_curves()
        tags = content.closing_tags(record, folder.result() if done else None)
        tags = {key: value for key, value in tags.items() if not (is_closed and key in run.tags)}
        parameters = {} if is_closed else self._parameters  # A later release has keys that this run never had.
        if points or tags or parameters:
            store.log(run.id, points, parameters, tags)
        self._parameters = {}
        folder.save(record)
        try:
            if record.state != "interrupted":
                present = store.artifacts(run.id) if is_closed else set()
                store.add_artifacts(run.id, [file for file in folder.artifacts(record) if file.name not in present])
        finally:  # A run whose files cannot be stored has ended all the same.
            if not is_closed:
                store.set_status(run.id, status, ended or self._estimated_end())
        record.uploaded = record.state != "running"
        folder.save(record)

    def _ends_of_curves(self) -> list[Point]:
        """For a run that overflowed. MLflow would show the last value that it has as the result."""
        steps = {name: self._store.steps(self._run.id, name) for name in self._run.metrics} | self._sent
        now = int(1000 * (self._record.ended or self._record.started))
        return [Point(name, math.nan, now, max(sent) + 1) for name, sent in steps.items() if sent]

    def _estimated_end(self) -> int:
        """For a run that was killed, or that the first release recorded: when it last wrote."""
        folder, record = self._folder, self._record
        files = [file for file in (folder.result_file, folder.checkpoint_file) if file.exists()]
        return int(1000 * max([record.started, *(file.stat().st_mtime for file in files)]))
