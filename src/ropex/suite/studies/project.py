"""`ropex init DIR`: a project in which `dvc repro` runs a small study."""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from ropex.errors import InputError, RopexError
from ropex.suite import terminal
from ropex.suite.files import write_text

TEMPLATE = Path(__file__).with_name("template")
# Under their own names, DVC and git would obey these two inside ropex's own repository.
FILES = {"dvc.yaml": "pipeline.yaml", ".gitignore": "ignored.txt"} | {
    name: name for name in ("method.py", "problem.py", "study.yaml", "README.md")
}


def init(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="ropex init", description="Make a project with a method, a problem and a study."
    )
    parser.add_argument("folder", type=Path, help="a new folder, or one that has none of the project's files")
    folder: Path = parser.parse_args(arguments).folder
    if folder.exists() and not folder.is_dir():
        raise InputError(str(folder), "is a file. Name a folder")
    present = [name for name in FILES if os.path.lexists(folder / name)]
    if taken := [name for name in present if name not in ("README.md", ".gitignore")]:  # A repository may keep these.
        raise InputError(str(folder), f"has {', '.join(taken)} already, which this would overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    _start_dvc(folder)
    for name in (written := [name for name in FILES if name not in present]):
        write_text(folder / name, (TEMPLATE / FILES[name]).read_text(encoding="utf-8"))
    terminal.say(f"Wrote {', '.join(written)} in {folder}. To run the study:")
    if shutil.which("ropex") is None:
        terminal.say(f"  export PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH")
    terminal.say(f"  cd {shlex.quote(str(folder))}\n  dvc repro")
    return 0


def _start_dvc(folder: Path) -> None:
    """In the git repository around the folder, or in a new one. Without git, DVC does without."""
    if (folder / ".dvc").is_dir():
        return

    def run(*command: str) -> subprocess.CompletedProcess[str]:
        environment = os.environ | {"DVC_NO_ANALYTICS": "1"}
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    flags = ["--no-scm"]
    if shutil.which("git"):
        # Status 1 says that the folder is in a repository, which does not ignore it.
        is_inside = not (folder / ".git").exists() and run("git", "check-ignore", "dvc.yaml").returncode == 1
        flags = ["--subdir"] if is_inside else [] if run("git", "init").returncode == 0 else flags
    for command in (["init", *flags], ["config", "core.analytics", "false"]):
        if (done := run(sys.executable, "-P", "-m", "dvc", *command)).returncode:
            raise RopexError(f"dvc {command[0]} failed in {folder}: {' '.join(done.stderr.split())[:400]}")
