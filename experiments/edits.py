"""What was set in the parameter files, by hand or with `dvc exp run -S`.

An experiment overrules conf/config.yaml, and its grid and its quick scale overrule the rest of its file. An edit must
win over all of these, so it is passed on the command line. A value is an edit if it is not the one in unedited.yaml.
"""

import json
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from ropex.errors import InputError
from ropex.suite.config.settings import flatten

ROOT = Path(__file__).resolve().parents[1]
UNEDITED = ROOT / "experiments/unedited.yaml"
_GRID, _CASES, _QUICK = (f"hydra.sweeper.{part}" for part in ("params.", "cases", "quick."))


def current() -> dict[str, dict[str, Any]]:
    """The flat values of each parameter file, but for those that nothing overrules."""
    found = {}
    for file in (ROOT / "conf/config.yaml", *sorted((ROOT / "conf/experiment").glob("*.yaml"))):
        found[file.stem] = {
            key: value
            for key, value in _values(file).items()
            if key.startswith((_GRID, _CASES)) or not key.startswith(("hydra.", "defaults"))
        }
    return found


def _values(file: Path) -> dict[str, Any]:
    content: Any = OmegaConf.to_container(OmegaConf.load(file))
    return dict(flatten(content))


def as_overrides(name: str, scale: str) -> list[str]:
    """Those for one experiment. An edit of its own file wins over one of conf/config.yaml."""
    now, before = current(), yaml.safe_load(UNEDITED.read_text(encoding="utf-8"))
    edits = {
        key: value
        for file in ("config", name)
        for key, value in now[file].items()
        if file in before and (key not in before[file] or before[file][key] != value)
    }
    if "scale" in edits:
        raise InputError("scale", "belongs in params.yaml, where all stages read it")
    if _CASES in edits and scale == "quick" and f"{_QUICK}cases" in _values(ROOT / f"conf/experiment/{name}.yaml"):
        raise InputError(_CASES, f"is not used at the quick scale. Set {_QUICK}cases")
    grid = [f"{key.removeprefix(_GRID)}={value}" for key, value in edits.items() if key.startswith(_GRID)]
    plain = [f"++{key}={_literal(value)}" for key, value in edits.items() if not key.startswith("hydra.")]
    return [*(grid if scale == "quick" else []), *plain]


def _literal(value: object) -> str:
    """In Hydra's grammar, which reads JSON's numbers, texts and lists."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def main() -> None:
    """Take the files as they are now for the unedited ones."""
    header = "# Written by `python -m experiments adopt`. See edits.py.\n"
    UNEDITED.write_text(header + yaml.safe_dump(current(), sort_keys=False, width=120), encoding="utf-8")
