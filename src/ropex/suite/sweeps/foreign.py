"""Sweeps by another sweeper, such as Optuna's, get the same tag, names and summary as ropex's own."""

from pathlib import Path
from typing import cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from ropex.errors import InputError, RopexError
from ropex.suite.sweeps.launch import Launch


class Refusal(BaseException):
    """Carries an error, as its cause, out of a callback. Hydra would turn an `Exception` into a warning and go on."""


class OtherSweepers(Callback):
    def on_multirun_start(self, config: DictConfig, **_: object) -> None:
        if _is_foreign(config):
            try:
                _begin(config)
            except (RopexError, OSError) as error:
                raise Refusal from error

    def on_multirun_end(self, config: DictConfig, **_: object) -> None:
        if _is_foreign(config) and (launch := Launch.read(folder := Path(config.hydra.sweep.dir))):
            from ropex.suite.sweeps.summary import summarise_sweep

            summarise_sweep(folder, launch, config.tracking.uri if config.tracking.enabled else None)


def _is_foreign(config: DictConfig) -> bool:
    return not config.hydra.sweeper._target_.endswith(".RopexSweeper")


def _begin(config: DictConfig) -> None:
    from ropex.suite.sweeps.study import hand_over
    from ropex.suite.sweeps.sweep import local_workers

    sweeper = config.hydra.sweeper
    lines = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
    lines += cast(list[str], OmegaConf.to_container(config.hydra.overrides.task, resolve=False))
    overrides = OverridesParser.create().parse_overrides(lines)
    keys = list(dict.fromkeys(override.key_or_group for override in overrides if override.is_sweep_override()))
    if "direction" in sweeper and config.metric is None:
        raise InputError("metric", "is needed to tell this sweeper what to optimise, as in metric=relative_error")
    folder = Path(config.hydra.sweep.dir)
    if config.resume and sweeper._target_.endswith(".OptunaSweeper"):
        hand_over(config, folder)
    folder.mkdir(parents=True, exist_ok=True)
    Launch.begin(folder, config.resume, keys, local_workers(config, sweeper.get("n_jobs") or 2**20))
