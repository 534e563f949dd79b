"""The folder of each job, where the user's `hydra.sweep` decides it."""

import os
import re
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from ropex.errors import InputError
from ropex.suite.config import build
from ropex.suite.config.budget import prefer_typed_iterations
from ropex.suite.config.settings import Settings, decisive
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import Launch

# These have the same value in every job.
_COMMON = re.compile(r"\$\{(?:ropex\.output_folder|now|oc\.env):[^${}]*\}")
_NUMBERED = re.compile(r"[^$]*\$\{hydra\.job\.(?:num|id)\}[^$]*")


def placed(context: HydraContext, config: DictConfig, jobs: list[list[str]]) -> list[list[str]]:
    """The jobs, each told its folder. Under `resume` that is the one that holds its run, whatever it is called."""
    raw = OmegaConf.to_container(config.hydra.sweep, resolve=False)
    assert isinstance(raw, dict)
    root, subdir = (_COMMON.sub("", str(raw[key])) for key in ("dir", "subdir"))
    if "$" not in root and _NUMBERED.fullmatch(subdir):
        return jobs
    sweep = Path(config.hydra.sweep.dir).absolute()
    earlier = _earlier_runs(sweep) if config.resume else []
    owners: dict[str, int] = {}
    for index, job in enumerate(jobs):
        place, settings = compose(context, config, job, index)
        fitting = [path for path, saved in earlier if saved == decisive(settings) and _from(sweep, path) not in owners]
        name = _from(sweep, place if place in fitting or not fitting else fitting[0])
        if (other := owners.setdefault(name, index)) != index:
            both = " and ".join(f"{number} ({' '.join(jobs[number])})" for number in (other, index))
            cure = "Use ${hydra.job.override_dirname}, or add ${hydra.job.num}"
            raise InputError("hydra.sweep.subdir", f"gives the jobs {both} the same folder, {name}. {cure}")
    pinned = _override("hydra.sweep.dir", str(config.hydra.sweep.dir))
    return [[*job, pinned, _override("hydra.sweep.subdir", name)] for job, name in zip(jobs, owners, strict=True)]


def compose(context: HydraContext, config: DictConfig, job: list[str], index: int) -> tuple[Path, Settings]:
    """A job's folder as Hydra would name it, and its settings."""
    composed = context.config_loader.load_sweep_config(config, list(job))
    prefer_typed_iterations(composed, job)
    before = HydraConfig.instance().cfg
    with open_dict(composed):
        composed.hydra.job.id = composed.hydra.job.num = index
    HydraConfig.instance().set_config(composed)  # for ${hydra:...}
    try:
        place = Path(str(composed.hydra.sweep.dir), str(composed.hydra.sweep.subdir)).absolute()
        return place, build.resolve(composed)
    finally:
        HydraConfig.instance().cfg = before


def _earlier_runs(sweep: Path) -> list[tuple[Path, dict[str, object]]]:
    launch = Launch.read(sweep)
    runs: list[RunFolder] = [run for run in launch.members(sweep).values() if run] if launch else []
    return [(run.path, decisive(settings)) for run in runs if (settings := run.config())]


def _from(sweep: Path, place: Path) -> str:
    return os.path.relpath(place.resolve(), sweep.resolve())


def _override(key: str, text: str) -> str:
    literal = QuotedString(text.replace("${", r"\${"), Quote.single)
    return f"{key}={literal.with_quotes()}"
