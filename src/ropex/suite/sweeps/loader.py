"""Composing a job's config costs more than a small run. So jobs with the same groups share one composition."""

import copy
import uuid

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

# Outside the loader, of which a worker gets a new copy with each job.
_composed: dict[tuple[str, ...], DictConfig] = {}
_MOST_KEPT = 64


class SharingLoader(ConfigLoaderImpl):
    """Gives the configs that Hydra's own loader gives, as a test checks."""

    def __init__(self, plain: ConfigLoader) -> None:
        super().__init__(plain.get_search_path())
        self._token = uuid.uuid4().hex

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        overrides = OverridesParser.create(config_loader=self).parse_overrides(sweep_overrides)
        # These could bring in groups that are not seen here.
        if any(override.is_hydra_override() for override in overrides) or master_config.hydra.searchpath:
            return super().load_sweep_config(master_config, sweep_overrides)
        values = [override for override in overrides if self._is_value(override)]
        choices = [str(override.input_line) for override in overrides if override not in values]
        if (key := (self._token, *choices)) not in _composed:
            if len(_composed) >= _MOST_KEPT:
                _composed.clear()
            _composed[key] = super().load_sweep_config(master_config, choices)
        config = copy.deepcopy(_composed[key])
        self._apply_overrides_to_config(values, config)
        config.hydra.overrides.task = list(sweep_overrides)
        form = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(
            overrides, form.exclude_keys, form.item_sep, form.kv_sep
        )
        OmegaConf.copy_cache(from_config=master_config, to_config=config)
        return config

    def _is_value(self, override: Override) -> bool:
        """As Hydra decides it: a dictionary is a value even under a group's name."""
        return not self.is_group(override.key_or_group) or isinstance(override.value(), dict)

    def is_group(self, key: str) -> bool:
        return self.repository.group_exists(key)
