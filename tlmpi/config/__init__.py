"""Configs: their keys, reading and writing them as TOML, and the presets."""
