"""`ropex compare`: the report of one sweep again, or of several folders together."""

import argparse
from datetime import datetime
from pathlib import Path

from ropex.errors import InputError
from ropex.suite import terminal
from ropex.suite.files import exclusively, read_json, write_json
from ropex.suite.sweeps.launch import COMPARISON, SWEEP_LOCK, Launch, refuse_foreign_reports

_SOURCES = "comparison.json"


def compare(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="ropex compare", description="Pool runs, rank their settings and fit rates.")
    parser.add_argument("folders", nargs="+", type=Path, help="sweeps, runs, or folders that hold them")
    parser.add_argument("--out", type=Path, help="Default: the folder of a single sweep, else in outputs/comparisons")
    options = parser.parse_args(arguments)

    from ropex.suite.comparison import printing, report
    from ropex.suite.comparison.answer import Answer, named_keys
    from ropex.suite.comparison.members import read_members
    from ropex.suite.tracking.reports import attach_where_sent

    paths: list[Path] = options.folders
    answer = Answer.of(read_members(paths), named_keys(paths))
    is_own = len(paths) == 1 and Launch.read(paths[0]) and (options.out or paths[0]).resolve() == paths[0].resolve()
    out = paths[0] if is_own else options.out or Path(f"outputs/comparisons/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    if not is_own:
        _claim(out, paths)
    refuse_foreign_reports(out)
    launch = Launch.read(out) if is_own else None
    title = f"Sweep {launch.sweep}" if launch else f"Comparison of {', '.join(map(terminal.shown, paths))}"
    with exclusively(out / SWEEP_LOCK, patience=2):
        report.write(answer, out, title)
    printing.show(answer)
    terminal.say(f"Report: {terminal.shown(out / COMPARISON.page)}")
    runs = [member.folder for member in answer.members if member.folder]
    attach_where_sent(out, runs, launch.sweep if launch else out.resolve().name)
    return 0


def _claim(out: Path, paths: list[Path]) -> None:
    taken = [name for name in (*COMPARISON, _SOURCES) if (out / name).exists()]
    if taken and "folders" not in (read_json(out / _SOURCES) or {}):
        raise InputError("--out", f"{out} holds {', '.join(taken)}, which this would overwrite. Choose another")
    out.mkdir(parents=True, exist_ok=True)
    write_json(out / _SOURCES, {"folders": [terminal.shown(path) for path in paths]})
