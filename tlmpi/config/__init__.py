"""Configs: their keys, reading and writing them as TOML, and the presets."""

from tlmpi.config.files import preset_names
from tlmpi.config.keys import KEYS
from tlmpi.config.schema import Config, load_config, parse_config, stored_config

__all__ = ["KEYS", "Config", "load_config", "parse_config", "preset_names", "stored_config"]
