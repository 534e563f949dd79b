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
        _complete_store(path, members, secrets.hide(uri))
    return sum(not member.has_finished for member in members)


def _member(index: int, folder: RunFolder | None, launch: Launch | None, name: str) -> Member:
    """The folder of a job that failed to start may still hold the run of an earlier sweep."""
    with contextlib.suppress(InputError):
        member = read_member(index, folder) if folder else Member(index)
        if member.record and (launch is None or member.record.launch == launch.launch):
            return dataclasses.replace(member, name=name or member.name)
    return Member(index, name)


def _complete_store(path: Path, members: list[Member], uri: str) -> None:
    """Runs pass over a store that kept another waiting, so it gets one more chance."""
    from ropex.suite.tracking.attachments import attach
    from ropex.suite.tracking.mirror import DeletedRun
    from ropex.suite.tracking.store import brief
    from ropex.suite.tracking.tracker import is_down
    from ropex.suite.tracking.upload import send

    runs = [member.folder for member in members if member.folder]
    lacking = [
        m.folder for m in members if m.folder and m.record and not m.record.uploaded and _is_meant_for(uri, m.folder)
    ]
    try:
        while lacking and not is_down(uri):
            with contextlib.suppress(DeletedRun):
                send(lacking[0], uri, None, revive=False)
            lacking.pop(0)
        if not lacking and any(map(_is_uploaded, runs)) and attach(path, runs, uri):
            terminal.point_to_ui(uri)
    except Exception as error:
        if not lacking:  # Otherwise the runs have said why.
            terminal.warn(f"MLflow at {uri} did not get the comparison: {brief(error)}")
    if lacking:
        command = terminal.command("ropex", "upload", terminal.shown(path), "--uri", uri)
        terminal.warn(f"{len(lacking)} of {len(members)} runs are not in MLflow. Send them with: {command}")


def _is_meant_for(uri: str, folder: RunFolder) -> bool:
    """A sweep may vary the tracking too."""
    return bool((config := folder.config()) and config["tracking"]["enabled"] and config["tracking"]["uri"] == uri)


def _is_uploaded(folder: RunFolder) -> bool:
    return bool((record := folder.record()) and record.uploaded)
