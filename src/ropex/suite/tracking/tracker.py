"""Tracking a run in progress. A failing store costs a warning, and never the run."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence

from ropex.runtime.signals import deferred_signals
from ropex.suite import terminal
from ropex.suite.config.settings import Settings
from ropex.suite.runs.curves import Curves
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.record import Record
from ropex.suite.tracking.entities import PATIENCE_SECONDS
from ropex.suite.tracking.mirror import DeletedRun, Mirror
from ropex.suite.tracking.store import brief, is_outage, open_store

RETRY_SECONDS = 60
# For each store that kept a run of this process waiting: when the later runs may try it again.
_down_until: dict[str, float] = {}


def is_down(uri: str) -> bool:
    """Whether this store has just kept a run waiting, so that to ask again would only double the wait."""
    return time.monotonic() < _down_until.get(uri, -math.inf) - RETRY_SECONDS + PATIENCE_SECONDS


class Tracker:
    def __init__(self, folder: RunFolder, record: Record, settings: Settings, known: bool) -> None:
        self.record = record
        self._folder, self._settings, self._known = folder, settings, known
        self._mirror: Mirror | None = None
        self._retry_at = 0.0 if settings["tracking"]["enabled"] else math.inf
        self._warned = False

    def send_curves(self, curves: Curves | None = None, seconds: Sequence[float] = ()) -> None:
        self._attempt(lambda mirror: mirror.send_curves(curves, seconds))

    def finish(self, curves: Curves | None = None) -> None:
        self._attempt(lambda mirror: mirror.finish(curves))

    def take_over(self, later: Record) -> None:
        """A later state of the record, from a process that does not know where the run was sent."""
        own = self.record
        vars(own).update(vars(later), mlflow_run_id=own.mlflow_run_id, sent_to=own.sent_to)

    def abandon(self) -> None:
        """Close the run if one was opened, without the wait of opening the store now."""
        if self._mirror is not None:
            self.finish()

    def _attempt(self, action: Callable[[Mirror], None]) -> None:
        tracking = self._settings["tracking"]
        if time.monotonic() < max(self._retry_at, _down_until.get(tracking["uri"], 0.0)):
            return
        try:
            open_store(tracking["uri"], tracking["experiment"])  # This may be slow, and is safe to interrupt.
            # A transaction that is cut short can leave a database locked. A server, though, may hang.
            with contextlib.nullcontext() if tracking["uri"].startswith("http") else deferred_signals():
                if self._mirror is None:
                    known, self._known = self._known, True
                    self._mirror = Mirror(self._folder, self.record, self._settings, known)
                action(self._mirror)
        except DeletedRun as error:
            self._warn(f"{terminal.shown(self._folder.path)} {error}. Send it again with: {self._upload('--deleted')}")
        except Exception as error:
            self._mirror, self._retry_at = None, time.monotonic() + RETRY_SECONDS
            if is_outage(error):
                _down_until[tracking["uri"]] = self._retry_at
            later = f"The run is kept; upload it later with: {self._upload()}"
            self._warn(f"MLflow at {tracking['uri']} failed: {brief(error)}\n{later}")

    def _warn(self, text: str) -> None:
        if not self._warned:
            terminal.warn(text)
        self._warned = True

    def _upload(self, *flags: str) -> str:
        """The command, with what the folder's own config would get wrong."""
        wanted, saved = self._settings["tracking"], (self._folder.config() or self._settings)["tracking"]
        flags += ("--uri", wanted["uri"]) * (wanted["uri"] != saved["uri"])
        flags += ("--experiment", wanted["experiment"]) * (wanted["experiment"] != saved["experiment"])
        return terminal.command("ropex", "upload", terminal.shown(self._folder.path), *flags)
