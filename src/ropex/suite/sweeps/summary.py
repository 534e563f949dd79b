"""What a sweep ends with: its comparison, in its folder, on the terminal and in MLflow."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from ropex.errors import InputError
from ropex.suite import secrets, terminal
from ropex.suite.comparison import printing, report
from ropex.suite.comparison.answer import Answer
from ropex.suite.comparison.members import Member, read_member
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import COMPARISON, Launch
from ropex.suite.tracking import second_process
from ropex.suite.tracking.upload import complete_store


def summarise_sweep(path: Path, launch: Launch, uri: str | None, names: Sequence[str] = ()) -> int:
    """Returns how many runs did not finish. `uri` is None for a sweep without tracking."""
    started = launch.folders(path)
    # Another sweeper's jobs are not known beforehand, and after resuming it may not start the earlier ones again.
    folders = {index: started.get(index) for index in range(len(names))} if names else launch.members(path)
    members = [
        _member(index, folder, launch if index in started else None, names[index] if names else "")
        for index, folder in folders.items()
    ]
    answer = Answer.of(members, launch.keys)
    report.write(answer, path, f"Sweep {launch.sweep}")
    printing.show(answer)
    terminal.say(f"Sweep folder: {terminal.shown(path)}")
    terminal.say(f"Report: {terminal.shown(path / COMPARISON.page)}")
    if uri is not None:
        runs = [member.folder for member in members if member.folder]
        second_process.submit(complete_store, path, launch.sweep, runs, len(members), secrets.hide(uri))
        second_process.finish()
    return sum(not member.has_finished for member in members)


def _member(index: int, folder: RunFolder | None, launch: Launch | None, name: str) -> Member:
    """The folder of a job that failed to start may still hold the run of an earlier sweep."""
    with contextlib.suppress(InputError):
        member = read_member(index, folder) if folder else Member(index)
        if member.record and (launch is None or member.record.launch == launch.launch):
            return dataclasses.replace(member, name=name or member.name)
    return Member(index, name)
