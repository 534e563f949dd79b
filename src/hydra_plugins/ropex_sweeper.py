"""Hydra takes sweepers from this namespace only, and imports it in every app. The work is in `ropex.suite.sweep`."""

from typing import Any

from hydra.plugins.sweeper import Sweeper


class RopexSweeper(Sweeper):
    """A grid, or a union of grids, that outlives a failing run and ends with a summary."""

    def __init__(self, params: Any, cases: Any, quick: Any) -> None:
        self._grid = dict(params or {}), list(cases or []), dict(quick or {})

    def setup(self, *, hydra_context: Any, task_function: Any, config: Any) -> None:
        self.hydra_context, self.config, self._task = hydra_context, config, task_function

    def sweep(self, arguments: list[str]) -> Any:
        from ropex.suite.grid import expand
        from ropex.suite.sweep import run_sweep

        assert self.hydra_context is not None and self.config is not None
        jobs = expand(self.hydra_context, self.config, *self._grid, arguments)
        run_sweep(self.hydra_context, self.config, self._task, jobs)
