"""`iterations` and `evaluations` are two ways to state one budget, so whoever overrules one overrules both."""

from collections.abc import Iterable

from omegaconf import DictConfig

from ropex.suite.config.settings import split_override


def overruled_by(override: str) -> set[str]:
    """The keys that an override takes over from the files and grids below it."""
    key, value = split_override(override)
    is_budget = key == "iterations" or (key == "evaluations" and "null" not in value)
    return {"iterations", "evaluations"} if is_budget else {key}


def prefer_typed_iterations(config: DictConfig, overrides: Iterable[str]) -> bool:
    """Clear a file's `evaluations`, which would take the place of typed `iterations`. Returns whether it did."""
    typed = {split_override(override)[0] for override in overrides}
    if "iterations" not in typed or "evaluations" in typed or config.get("evaluations") is None:
        return False
    config.evaluations = None
    return True
