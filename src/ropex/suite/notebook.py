"""The suite from Python. Hydra and pandas load only when they are called for."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from ropex.driver.solution import Solution
    from ropex.suite.comparison.tables import Tables


def load(folder: str | os.PathLike[str], *others: str | os.PathLike[str]) -> "Tables":
    """A run, a sweep, or all runs below one or more folders, as pandas tables: each run's, and their comparison's."""
    from ropex.suite.comparison.tables import read_tables

    return read_tables([Path(one) for one in (folder, *others)])


def compose(*overrides: str) -> "DictConfig":
    """The config that the `ropex` command makes of these overrides, wherever ropex is installed."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra

    from ropex.suite.config.budget import prefer_typed_iterations
    from ropex.suite.config.schema import CONF, refuse_optimised_python

    refuse_optimised_python()
    # A notebook may have initialised Hydra for configs of its own.
    state = GlobalHydra.instance()
    theirs, state.hydra = state.hydra, None
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            config = hydra.compose("config", list(overrides))
    finally:
        GlobalHydra.instance().hydra = theirs
    prefer_typed_iterations(config, overrides)
    return config


def solve_config(config: "DictConfig") -> "Solution":
    """What the `ropex` command computes for a composed config. Nothing is written or tracked."""
    from ropex.suite.config import build

    settings = build.resolve(config)
    build.check_counts(settings)
    return build.driver(settings, *build.build(settings), settings["threads"]).solve()
