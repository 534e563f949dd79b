"""The types of the config. Its values are in conf/."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, OmegaConf

from ropex.errors import RopexError
from ropex.suite.config import resolvers

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the configs inside the package, and a checkout has them at its root.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


@dataclass
class TrackingConfig:
    enabled: bool = MISSING
    uri: str = MISSING
    experiment: str = MISSING
    run_name: str | None = MISSING


@dataclass
class PolicyConfig:
    name: str = MISSING
    eta_exponent: float | None = MISSING
    step_size: float | None = MISSING


@dataclass
class Config:
    """Counts may be floats so that 1e6 is accepted. A problem or method is checked by its `_target_`."""

    problem: Any = MISSING
    method: Any = MISSING
    policy: PolicyConfig = field(default_factory=PolicyConfig)
    iterations: int | float = MISSING
    evaluations: int | float | None = MISSING
    batch_size: int | float | None = MISSING
    tolerance: float = MISSING
    time_limit: float | None = MISSING
    replications: int | float = MISSING
    seed: int | float = MISSING
    constants: dict[str, float | None] = MISSING
    checkpoints: int = MISSING
    gaps: str = MISSING
    check: bool = MISSING
    tracking: TrackingConfig = field(default_factory=TrackingConfig)
    threads: int | None = MISSING
    resume: bool = MISSING
    save_seconds: float = MISSING
    scale: str = MISSING
    metric: Any = None


@dataclass
class StudyConfig:
    problems: Any = MISSING
    collections: Any = MISSING
    methods: Any = MISSING
    evaluations: int | float = MISSING
    trials: int | float = MISSING
    tuning_replications: int | float = MISSING
    replications: int | float = MISSING
    seed: int | float = MISSING
    time_limit: float | None = MISSING
    checkpoints: int = MISSING
    gaps: str = MISSING
    check: bool = MISSING
    tracking: TrackingConfig = field(default_factory=TrackingConfig)
    resume: bool = True  # A study always does. The key is there for those who type it as for a sweep.


def register() -> None:
    """What conf/ needs in order to compose. Every Hydra application that finds ropex's plugin runs this."""
    ConfigStore.instance().store(name="ropex_schema", node=Config)
    ConfigStore.instance().store(name="ropex_study_schema", node=StudyConfig)
    OmegaConf.register_new_resolver("ropex.env", resolvers.environment_or, replace=True)
    OmegaConf.register_new_resolver("ropex.scripts_step", resolvers.scripts_step, replace=True)
    OmegaConf.register_new_resolver("ropex.output_folder", resolvers.output_folder, replace=True)


def refuse_optimised_python() -> None:
    """Hydra's parser reads the bracket of `range(` and the colon of a dict inside asserts, which -O removes."""
    if not __debug__:
        raise RopexError("Hydra misreads overrides under python -O. Leave out -O, and unset PYTHONOPTIMIZE")


def register_for_command() -> None:
    """What would be out of place in another application."""
    from hydra.core.plugins import Plugins

    refuse_optimised_python()
    Plugins.instance()
    store = ConfigStore.instance()
    # Hydra lets no file shadow a plugin's config, so ours is laid over it.
    plugin = store.load("hydra/launcher/submitit_slurm.yaml").node
    store.store("submitit_slurm", OmegaConf.merge(plugin, OmegaConf.load(CONF / "hydra/slurm.yaml")), "hydra/launcher")
