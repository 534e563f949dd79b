"""The runs that are compared, as read from their folders."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from ropex.errors import InputError
from ropex.suite import terminal
from ropex.suite.config.settings import Settings, as_given, decisive, parameters
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.record import Record
from ropex.suite.sweeps.launch import Launch


@dataclass(frozen=True)
class Member:
    """A job that never started has no more than a number and a name."""

    number: int
    name: str = ""
    source: str = ""  # the folder that was asked for
    folder: RunFolder | None = None
    record: Record | None = None
    parameters: dict[str, object] = field(default_factory=dict)
    # Those that it was given, without the keys that a release added, while they have their defaults.
    given: dict[str, object] = field(default_factory=dict)
    status: str = "not run"
    message: str = ""
    is_random: bool = True
    metrics: dict[str, float] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    solved_by: str | None = None

    @property
    def has_finished(self) -> bool:
        return self.record is not None and self.record.state == "finished"


def read_members(paths: Sequence[Path]) -> list[Member]:
    """Those of one sweep keep their numbers. Across folders they are numbered on, and each is read once."""
    members, seen = list[Member](), set[Path]()
    for path in paths:
        first = max((member.number + 1 for member in members), default=0)
        for index, folder in _runs(path).items():
            if folder is None:
                members.append(Member(first + index, source=terminal.shown(path)))
            elif (place := folder.path.resolve()) not in seen:
                seen.add(place)
                members.append(read_member(first + index, folder, terminal.shown(path)))
    return members


def _runs(path: Path) -> dict[int, RunFolder | None]:
    if (launch := Launch.read(path)) is not None and (members := launch.members(path)):
        return members
    if RunFolder(path).record_file.exists():
        return {0: RunFolder(path)}
    if not (found := RunFolder.all_below(path)):
        raise InputError(str(path), "holds no run (there is no run.json)" if path.is_dir() else "is no folder")
    return dict(enumerate(found))


def read_member(number: int, folder: RunFolder, source: str = "") -> Member:
    record, config = folder.record(), folder.config()
    if record is None or config is None:
        raise InputError(str(folder.path), "its run.json or config.yaml is missing or damaged")
    chosen = record.chosen or {}
    ran = dict(parameters(config, record.tags, record.iterations)) | chosen
    given = as_given(dict(parameters(cast(Settings, decisive(config)), record.tags)), None) | chosen
    member = Member(number, record.name, source, folder, record, ran, given, record.status, record.error)
    if not member.has_finished:
        return member
    if (result := folder.result()) is None:
        raise InputError(str(folder.result_file), "is missing or damaged")
    # A release's record does not say, and its constants do.
    has_noise = any(result["constants"].get(name) != 0 for name in ("sigma_F", "sigma_H"))
    draws_itself = record.tags.get("method") in ("arb_irg", "vr_eg")
    return dataclasses.replace(
        member,
        status=result["status"],
        message=result["message"],
        is_random=has_noise or draws_itself if record.random is None else record.random,
        metrics=result["metrics"],
        kinds=result["gap_kinds"],
        warnings=result["warnings"],
        solved_by=result.get("method"),
    )
