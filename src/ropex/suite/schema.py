"""The types of the config. Its values are in conf/."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from omegaconf import MISSING, OmegaConf

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the configs inside the package, and a checkout has them at its root.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

# Keys that change how a run is carried out and recorded, but not its result.
INCIDENTAL = ("resume", "threads", "save_seconds", "tracking")
# Keys that release 0.1.0 lacks. Its configs get these values, which stay out of a fingerprint so that its runs resume.
ADDED = {"time_limit": None}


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


ConfigStore.instance().store(name="schema", node=Config)


def set_slurm_defaults() -> None:
    """Hydra lets no file shadow a plugin's config, so ours is laid over it once the plugins are loaded."""
    Plugins.instance()
    store = ConfigStore.instance()
    plugin = store.load("hydra/launcher/submitit_slurm.yaml").node
    store.store("submitit_slurm", OmegaConf.merge(plugin, OmegaConf.load(CONF / "hydra/slurm.yaml")), "hydra/launcher")


def split_override(override: str) -> tuple[str, str]:
    """The key, without Hydra's prefixes, and the value."""
    key, _, value = override.partition("=")
    return key.lstrip("+~"), value


def is_incidental(key: str) -> bool:
    return key.split(".")[0] in INCIDENTAL
