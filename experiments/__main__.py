"""python -m experiments COMMAND

run NAME [SCALE] | ranking [SCALE] | search [SCALE] | noise [SCALE] | report | adopt | benchmark [NAME]
"""

import importlib
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

COMMANDS = {
    "run": "experiments.stage",
    "ranking": "experiments.ranking",
    "search": "experiments.search.run",
    "noise": "experiments.noise.run",
    "report": "experiments.report.write",
    "adopt": "experiments.edits",
    "benchmark": "experiments.benchmarks.run",
}


def main() -> None:
    # `dvc exp run --temp` and `--queue` work in a copy, which has no .venv. DVC_ROOT is then the project.
    environment = Path(os.environ.get("DVC_ROOT", "."), ".venv").resolve()
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    if importlib.util.find_spec("ropex") is None and scripts.is_dir() and Path(sys.prefix).resolve() != environment:
        # DVC was started from .venv without activating it, so `python` is another one.
        sys.exit(subprocess.call([scripts / "python", "-m", "experiments", *sys.argv[1:]]))
    # DVC records this folder's src/ and conf/, so they must be what runs, whichever ropex is installed.
    source = str(Path(__file__).resolve().parents[1] / "src")
    sys.path.insert(0, source)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [source, os.environ.get("PYTHONPATH")]))
    if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
        sys.exit(__doc__)
    importlib.import_module(COMMANDS[sys.argv[1]]).main(*sys.argv[2:])


if __name__ == "__main__":
    main()
