"""Running a saved config. It has values but no groups, so it is laid over conf/config.yaml as one option of each."""

import hashlib
import re
from pathlib import Path

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from ropex.errors import InputError
from ropex.suite import terminal
from ropex.suite.config.labels import SAVED
from ropex.suite.config.settings import GROUPS
from ropex.suite.runs.folder import RunFolder
from ropex.suite.runs.inputs import changed_input


def register_saved(file: Path) -> str | None:
    """The name under which Hydra now finds the config, or None if it has a defaults list and needs no help."""
    try:
        values = OmegaConf.to_container(OmegaConf.load(file), resolve=False)
    except (yaml.YAMLError, ValueError, OSError) as error:
        raise InputError(terminal.shown(file), f"is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict) or not values:
        raise InputError(terminal.shown(file), "holds no config")
    if "defaults" in values:
        return None
    record = RunFolder(file.parent.parent if file.parent.name == ".hydra" else file.parent).record()
    if record is not None and (changed := changed_input(record.inputs or {})):
        terminal.warn(f"{changed} is not as it was for the saved run, so the result may differ")
    store, defaults = ConfigStore.instance(), list[object](["config", "_self_"])
    for group in (*GROUPS, "tracking"):
        node = values.get(group)
        if isinstance(node, dict) and ("_target_" in node or {"name", "enabled"} & set(node)):
            option = SAVED + re.sub(r"[^\w-]", "_", record.tags.get(group, "") if record else "")
            base = {"defaults": ["mlflow", "_self_"]} if group == "tracking" else {}
            store.store(option, base | values.pop(group), group)
            defaults.append({f"override {group}": option})
    values.pop("resume", None)  # It said how that run began, and would make this one skip its work.
    name = f"rerun_{hashlib.sha256(str(file.resolve()).encode()).hexdigest()[:8]}"
    store.store(name, {"defaults": defaults, **values})
    return name
