"""Hydra imports this in every application. So it is light, and it is where conf/ gets its schema for `compose()`."""

from typing import Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from ropex.suite.config.schema import register

register()


class RopexSweeper(Sweeper):
    """A grid, or a union of grids, that outlives a failing run and ends with a summary."""

    def __init__(self, params: object, cases: object, quick: object) -> None:
        """These are read from the config, since a swept experiment brings its own."""

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.hydra_context, self.config, self._task = hydra_context, config, task_function

    def sweep(self, arguments: list[str]) -> None:
        from ropex.suite.sweeps.sweep import run_sweep

        assert self.hydra_context is not None and self.config is not None
        run_sweep(self.hydra_context, self.config, self._task, arguments)


class StudySweeper(RopexSweeper):
    """Launches what `ropex study` does not find in its cache."""

    def __init__(self) -> None:
        """The study is the config itself."""

    def sweep(self, arguments: list[str]) -> None:
        from ropex.suite.studies.sweep import run_study

        assert self.hydra_context is not None and self.config is not None
        run_study(self.hydra_context, self.config, arguments)


class ResumedStudy(Sweeper):
    """Takes the place of Optuna's sweeper under `resume`, and hands it the trials that the sweep's folder holds."""

    def __init__(self, **options: Any) -> None:
        from hydra_plugins.hydra_optuna_sweeper._impl import OptunaSweeperImpl

        self._optuna = OptunaSweeperImpl(**options)

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._optuna.setup(hydra_context=hydra_context, task_function=task_function, config=config)

    def sweep(self, arguments: list[str]) -> None:
        from ropex.suite.sweeps.study import take_up

        take_up(self._optuna)
        self._optuna.sweep(arguments)
