"""Where configs are found: files and presets."""

import os
from importlib import resources

from tlmpi.config import toml_reader
from tlmpi.errors import TlmpiError
from tlmpi.paths import settled

DEFAULT_FILE, DEFAULT_PRESET = "tlmpi.toml", "demo"
PRESETS = resources.files("tlmpi.config") / "presets"


def preset_names() -> list[str]:
    names = (entry.name for entry in PRESETS.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def default_config() -> str:
    return DEFAULT_FILE if os.path.isfile(DEFAULT_FILE) else DEFAULT_PRESET


def is_preset(name: str) -> bool:
    return name.lower() in preset_names() and (os.path.isdir(name) or not os.path.exists(name))


def read_text(name: str) -> str:
    if is_preset(name):
        return toml_reader.decode((PRESETS / f"{name.lower()}.toml").read_bytes())
    path = settled(name)
    try:
        with open(path, "rb") as file:
            return toml_reader.decode(file.read(toml_reader.LARGEST_FILE + 1))
    except FileNotFoundError:
        presets = ", ".join(preset_names())
        raise TlmpiError(f"no such file or preset; the presets are {presets}") from None
    except OSError as error:
        raise TlmpiError(
            f"cannot be read ({error.strerror}); give a TOML file or a preset"
        ) from None
