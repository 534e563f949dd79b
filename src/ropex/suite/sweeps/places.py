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
    sweep = Path(config.hydra.sweep.dir).absolute()
    earlier = _earlier_runs(sweep) if config.resume else []
    is_numbered = "$" not in root and bool(_NUMBERED.fullmatch(subdir))
    if is_numbered and not earlier:
        return jobs
    composed = [compose(context, config, job, index) for index, job in enumerate(jobs)]
    places = [_from(sweep, place) for place, _ in composed]
    names = _of_earlier_runs([(_from(sweep, path), saved) for path, saved in earlier], places, [s for _, s in composed])
    owners = {name: index for index, name in names.items()}
    spare = (place for place in places if place not in owners)  # As many as there are new jobs, or more.
    for index in (index for index in range(len(jobs)) if index not in names):
        name = names[index] = next(spare) if is_numbered else places[index]
        if (other := owners.setdefault(name, index)) != index:
            both = " and ".join(f"{number} ({' '.join(jobs[number])})" for number in sorted((other, index)))
            cure = "Use ${hydra.job.override_dirname}, or add ${hydra.job.num}"
            raise InputError("hydra.sweep.subdir", f"gives the jobs {both} the same folder, {name}. {cure}")
    # In this order, each job of a grid that has grown has the number of its folder.
    rank = {place: number for number, place in enumerate(places) if is_numbered}
    order = sorted(range(len(jobs)), key=lambda index: rank.get(names[index], len(jobs)))
    pinned = _override("hydra.sweep.dir", str(config.hydra.sweep.dir))
    return [[*jobs[index], pinned, _override("hydra.sweep.subdir", names[index])] for index in order]


def _of_earlier_runs(
    earlier: list[tuple[str, dict[str, object]]], places: list[str], settings: list[Settings]
) -> dict[int, str]:
    """For each job that has run before, its folder. Of several that fit, the job's own place comes first."""
    found, free = dict[int, str](), dict(earlier)
    for index, (place, wanted) in enumerate(zip(places, map(decisive, settings), strict=True)):
        if fitting := [name for name, saved in free.items() if saved == wanted]:
            found[index] = place if place in fitting else fitting[0]
            del free[found[index]]
    return found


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
