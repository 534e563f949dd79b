"""Hydra imports this in every application. So it is light, and it is where conf/ gets its schema for `compose()`."""

from collections.abc import Iterable, Mapping

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from ropex.suite.config.schema import register

register()


class RopexSweeper(Sweeper):
    """A grid, or a union of grids, that outlives a failing run and ends with a summary."""

    def __init__(
        self, params: Mapping[str, object] | None, cases: Iterable[str] | None, quick: Mapping[str, object] | None
    ) -> None:
        self._grid = dict(params or {}), list(cases or []), dict(quick or {})

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.hydra_context, self.config, self._task = hydra_context, config, task_function

    def sweep(self, arguments: list[str]) -> None:
        from ropex.suite.sweeps.grid import expand
        from ropex.suite.sweeps.sweep import run_sweep

        assert self.hydra_context is not None and self.config is not None
        jobs = expand(self.hydra_context, self.config, *self._grid, arguments)
        run_sweep(self.hydra_context, self.config, self._task, jobs)
