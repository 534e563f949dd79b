"""Mirror a run folder in MLflow. The folder is the truth, so every step here can be repeated."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

from ropex.core.signals import deferred_signals
from ropex.errors import causes
from ropex.suite import secrets, store, terminal
from ropex.suite.curves import Curves
from ropex.suite.folder import Record, RunFolder
from ropex.suite.schema import INCIDENTAL

KEY_TAG = "ropex.run_key"
_WITH_SPREAD = ("optimality_gap", "feasibility_gap", "oracle_calls_inner", "oracle_calls_outer")
_IN_FULL = ("relative_gap", "beckmann_objective", "route_entropy", "outer_objective")
_STATUS = {"finished": "FINISHED", "failed": "FAILED", "interrupted": "KILLED", "running": "KILLED"}


def flatten(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _series(curves: Curves, complete: bool) -> Iterator[tuple[str, list[int], Any]]:
    """Each metric with the checkpoints to log. Points are MLflow's main cost, so lesser measures get every fourth."""
    every = list(range(len(curves.iterations)))
    some = every[::4] + every[-1:] * complete
    for name in curves.values:
        yield name, every if name in (*_WITH_SPREAD, *_IN_FULL) else some, curves.mean(name)
        if name in _WITH_SPREAD:
            yield f"{name}_std", every if name.endswith("_gap") else some, curves.spread(name)


class Upload:
    """One run in one store. `known` says that the store may hold it already."""

    def __init__(self, folder: RunFolder, record: Record, settings: dict[str, Any], known: bool) -> None:
        from mlflow.entities import Param

        tracking = settings["tracking"]
        self._folder, self._record, self._client = folder, record, store.client(tracking["uri"])
        experiment = store.experiment_id(tracking["uri"], tracking["experiment"])
        self._sent: dict[str, set[int]] = {}
        found = (
            self._client.search_runs([experiment], f"tags.`{KEY_TAG}` = '{int(record.key, 16):032x}'") if known else []
        )
        if found:
            self._id = found[0].info.run_id
            for name in found[0].data.metrics:
                self._sent[name] = {point.step for point in self._client.get_metric_history(self._id, name)}
            if record.state == "running":
                self._client.update_run(self._id, status="RUNNING")
            if "error" in found[0].data.tags and not record.error:
                self._client.delete_tag(self._id, "error")
        else:
            tags = {KEY_TAG: record.key, **record.tags, "mlflow.source.name": "ropex"}
            tags |= {"mlflow.source.git.commit": record.git_commit} if record.git_commit else {}
            self._id = self._client.create_run(experiment, int(1000 * record.started), tags, record.name).info.run_id
        record.mlflow_run_id = self._id
        groups = {group: record.tags[group] for group in ("problem", "method", "policy") if group in record.tags}
        unused = INCIDENTAL if "policy" in groups else (*INCIDENTAL, "policy")
        values = dict(flatten({key: value for key, value in settings.items() if key not in unused})) | groups
        self._parameters = [Param(key, str(value)[:6000]) for key, value in values.items()]
        if found and found[0].data.params:
            self._parameters = []

    def send_curves(self, curves: Curves | None, seconds: list[float]) -> None:
        """Log what the store does not have yet."""
        from mlflow.entities import Metric

        points = []
        for name, indices, values in _series(curves, complete=self._record.state == "finished") if curves else ():
            assert curves is not None
            sent = self._sent.setdefault(name, set())
            for i in indices:
                if (step := int(curves.iterations[i])) not in sent and math.isfinite(values[i]):
                    sent.add(step)
                    points.append(Metric(name, float(values[i]), int(1000 * (self._record.started + seconds[i])), step))
        if self._record.solve_seconds is not None and "solve_seconds" not in self._sent:
            points.append(Metric("solve_seconds", self._record.solve_seconds, int(1000 * self._record.started), 0))
        if points or self._parameters:
            self._client.log_batch(self._id, metrics=points, params=self._parameters)
        self._parameters = []

    def finish(self) -> None:
        """Send the rest of the folder, and close the run with the state of its record."""
        from mlflow.entities import RunTag

        folder, record = self._folder, self._record
        done = record.state == "finished"
        self.send_curves(Curves.read(folder.trace_file) if done else None, record.checkpoint_seconds)
        result = (folder.result() or {}) if done else {}
        tags = {f"{name}.kind": kind for name, kind in result.get("gap_kinds", {}).items()}
        tags |= {name: result[name] for name in ("status", "message", "path") if name in result}
        found = {"solved_by": result.get("method"), "inner_unique": result.get("inner_unique")}
        tags |= {name: str(value) for name, value in found.items() if value is not None}
        tags |= {"warnings": "\n".join(result.get("warnings", [])), "error": record.error}
        self._client.log_batch(self._id, tags=[RunTag(key, value[:5000]) for key, value in tags.items() if value])
        folder.save(record)
        if record.state != "interrupted":
            for file in folder.artifacts():
                self._client.log_artifact(self._id, os.fspath(file))
        self._client.set_terminated(self._id, _STATUS[record.state])
        record.uploaded = record.state != "running"
        folder.save(record)


class Tracker:
    """Uploads for a run in progress. A failing store costs a warning, and never the run."""

    def __init__(self, folder: RunFolder, record: Record, settings: dict[str, Any], known: bool) -> None:
        self._arguments, self._known = (folder, record, settings), known
        self._upload: Upload | None = None
        self._retry_at = 0.0 if settings["tracking"]["enabled"] else math.inf
        self._warned = False

    def send_curves(self, curves: Curves | None = None, seconds: list[float] | None = None) -> None:
        self._attempt(lambda upload: upload.send_curves(curves, seconds or []))

    def finish(self) -> None:
        self._attempt(Upload.finish)

    def abandon(self) -> None:
        """Close the run if one was opened, without the wait of opening the store now."""
        if self._upload is not None:
            self.finish()

    def _attempt(self, action: Callable[[Upload], None]) -> None:
        if time.monotonic() < self._retry_at:
            return
        folder, _, settings = self._arguments
        try:
            uri = settings["tracking"]["uri"]
            store.experiment_id(uri, settings["tracking"]["experiment"])  # Opening is slow, and safe to interrupt.
            # A transaction that is cut short can leave a database locked. A server, though, may hang.
            with contextlib.nullcontext() if uri.startswith("http") else deferred_signals():
                if self._upload is None:
                    known, self._known = self._known, True
                    self._upload = Upload(*self._arguments, known)
                action(self._upload)
        except Exception as error:
            self._upload, self._retry_at = None, time.monotonic() + 60
            if not self._warned:
                later = terminal.command("ropex", "upload", terminal.shown(folder.path))
                failure = f"MLflow at {settings['tracking']['uri']} failed: {brief(error)}"
                terminal.warn(f"{failure}. The run is kept; upload it later with: {later}")
            self._warned = True


def brief(error: Exception) -> str:
    """The root cause on one line."""
    cause = causes(error)[-1]
    return " ".join(secrets.redact(str(cause) or type(cause).__name__).split())[:300]
