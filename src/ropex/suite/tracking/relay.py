"""A `Tracker` that works in the second process. That writes to a run's folder only once the run has let go."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from ropex.errors import RopexError
from ropex.suite.config.settings import Settings
from ropex.suite.runs.curves import Curves
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.record import Record
from ropex.suite.tracking import second_process
from ropex.suite.tracking.tracker import Tracker

# In the second process: those of the runs under way, by their keys.
_open: dict[str, tuple[RunFolder, Tracker]] = {}


class Relay(NamedTuple):
    folder: RunFolder
    record: Record
    settings: Settings
    known: bool

    def send_curves(self, curves: Curves | None = None, seconds: Sequence[float] = ()) -> None:
        second_process.submit(_send_curves, self, curves, seconds)

    def finish(self, curves: Curves | None = None) -> None:
        second_process.submit(_finish, self, curves)

    def abandon(self) -> None:
        self.finish()


def tracker_for(folder: RunFolder, record: Record, settings: Settings, known: bool) -> Tracker | Relay:
    is_relayed = settings["tracking"]["enabled"] and second_process.is_running()
    return (Relay if is_relayed else Tracker)(folder, record, settings, known)


def _send_curves(relay: Relay, curves: Curves | None, seconds: Sequence[float]) -> None:
    _open.setdefault(relay.record.key, (relay.folder, Tracker(*relay)))[1].send_curves(curves, seconds)


def _finish(relay: Relay, curves: Curves | None) -> None:
    folder, tracker = _open.pop(relay.record.key, (relay.folder, Tracker(*relay)))
    with contextlib.suppress(RopexError), folder.locked():
        if _is_still_ours(folder.record(), relay.record):
            tracker.take_over(relay.record)
            tracker.finish(curves)


def close_abandoned() -> None:
    """Those of a first process that was killed."""
    for folder, tracker in _open.values():
        with contextlib.suppress(RopexError), folder.locked(patience=1):
            if (record := folder.record()) and _is_still_ours(record, tracker.record):
                record.state = "interrupted" if record.state == "running" else record.state
                tracker.take_over(record)
                tracker.finish()


def _is_still_ours(saved: Record | None, record: Record) -> bool:
    """Another command may have resumed or replaced the run meanwhile, and then sends it itself."""
    return saved is not None and (saved.key, saved.launch) == (record.key, record.launch)
