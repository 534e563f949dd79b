"""The interpolations that conf/ uses."""

import hashlib
import os
from datetime import datetime
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from ropex.suite import secrets
from ropex.suite.config.settings import as_typed, is_incidental, split_override


def environment_or(name: str, default: str) -> str:
    """An environment variable, with any password masked. An empty one counts as unset, as it does for MLflow."""
    return secrets.hide(os.environ.get(name, "").strip() or default)


def scripts_step(n_a: float) -> float:
    """The step that the authors' script for Figure 3 takes on `traffic`."""
    from ropex.problems import traffic

    return traffic.scripts_step(n_a)


def output_folder(base: str, *, _root_: DictConfig) -> str:
    """The folder is chosen once. Hydra hands the config's cache on to every job of a sweep."""
    chosen = OmegaConf.get_cache(_root_)["output_folder"]
    if base not in chosen:
        chosen[base] = _choose_folder(base, _root_)
    return str(chosen[base])


def _choose_folder(base: str, config: DictConfig) -> str:
    """A new folder, or under `resume` the latest that the same command made."""
    overrides = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    assert isinstance(overrides, list)
    # By key alone, since among overrides of one key the last wins.
    pairs = sorted((split_override(as_typed(text)) for text in overrides), key=lambda pair: pair[0])
    command = [config.hydra.job.config_name, *(pair for pair in pairs if not is_incidental(pair[0]))]
    digest = hashlib.sha256(repr(command).encode()).hexdigest()[:8]
    resume = OmegaConf.select(config, "resume") or any(
        key == "resume" and value.lower() == "true" for key, value in pairs
    )
    earlier = sorted(file.parent for file in Path(base).glob(f"*_{digest}/*.json")) if resume else []
    name = earlier[-1].name if earlier else f"{datetime.now():%Y-%m-%d_%H-%M-%S-%f}_{digest}"
    return f"{base}/{name}"
