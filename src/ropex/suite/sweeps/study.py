"""Resuming an Optuna study from its sweep's folder.

The earlier trials are queued in the study again. Each then meets its own folder, so a finished one only gives its
value, and an interrupted one goes on from its checkpoint. The sampler then knows them all.
"""

import warnings
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer
from omegaconf import DictConfig, flag_override

from ropex.errors import InputError
from ropex.suite.files import read_yaml
from ropex.suite.runs.folder import RunFolder
from ropex.suite.sweeps.launch import Launch

Trial = dict[str, object]


def hand_over(config: DictConfig, folder: Path) -> None:
    """Have Hydra start `ResumedStudy` in place of Optuna's sweeper, if there is anything to resume."""
    if not (count := len(_earlier_trials(folder, config.hydra.output_subdir))):
        return
    sweeper = config.hydra.sweeper
    if sweeper.sampler._target_.endswith("GridSampler"):
        raise InputError("resume", "cannot continue Optuna's grid sampler. ropex's own sweeper resumes a grid")
    with flag_override(sweeper, "readonly", False):
        sweeper._target_ = "hydra_plugins.ropex_sweeper.ResumedStudy"
        if sweeper.sampler.get("seed") is not None:  # The same seed would suggest the first trials once more.
            sweeper.sampler.seed += count


def take_up(sweeper: Any) -> None:
    """Make the study that Optuna's sweeper will find. One in a storage of the user's has some of the trials already."""
    import optuna

    states = optuna.trial.TrialState
    trials = _earlier_trials(Path(sweeper.sweep_dir), sweeper.config.hydra.output_subdir)
    sweeper.storage = sweeper.storage or optuna.storages.InMemoryStorage()
    study = optuna.create_study(
        storage=sweeper.storage,
        study_name=sweeper.study_name,
        directions=sweeper._get_directions(),
        load_if_exists=True,
    )
    told = [trial.params for trial in study.get_trials(states=(states.COMPLETE, states.FAIL))]
    first = next((index for index, trial in enumerate(trials) if not _is_among(told, trial)), len(trials))
    waiting = [trial.system_attrs.get("fixed_params") for trial in study.get_trials(states=(states.WAITING,))]
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        for trial in (trial for trial in trials[first:] if trial not in waiting):
            study.enqueue_trial(trial)
    sweeper.study_name, sweeper.job_idx = study.study_name, first
    sweeper.n_trials = max(sweeper.n_trials, len(trials)) - first


def _is_among(told: list[Trial], trial: Trial) -> bool:
    return any(all(trial.get(key) == value for key, value in parameters.items()) for parameters in told)


def _earlier_trials(folder: Path, subfolder: str | None) -> list[Trial]:
    """By their numbers. One that never started has no values, and leaves them to the sampler."""
    runs = launch.members(folder) if (launch := Launch.read(folder)) else {}
    return [
        _overrides(run, subfolder) if (run := runs.get(index)) else {} for index in range(max(runs, default=-1) + 1)
    ]


def _overrides(run: RunFolder, subfolder: str | None) -> Trial:
    file = run.path / (subfolder or ".hydra") / "overrides.yaml"
    if not file.is_file():
        raise InputError("resume", f"cannot continue the study without {file}, which says what that trial was")
    overrides = OverridesParser.create().parse_overrides(read_yaml(file))
    values: dict[str, Any] = {one.get_key_element(): one.value() for one in overrides if not one.is_delete()}
    return {key: Transformer.encode(value) for key, value in values.items()}
