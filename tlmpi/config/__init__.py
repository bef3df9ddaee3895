"""Configs: their keys, reading and writing them as TOML, and the presets."""

from tlmpi.config.files import PRESETS, default_config, preset_names
from tlmpi.config.run_table import RunSettings
from tlmpi.config.schema import Config, load_config, parse_config, stored_config
from tlmpi.key_names import KEYS

__all__ = [
    "KEYS",
    "PRESETS",
    "Config",
    "RunSettings",
    "default_config",
    "load_config",
    "parse_config",
    "preset_names",
    "stored_config",
]
