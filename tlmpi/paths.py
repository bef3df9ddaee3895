"""Paths as users give them, and as they are shown to them."""

import contextlib
import os
from pathlib import Path

from tlmpi.errors import TlmpiError


def settled(name: object) -> Path:
    """The absolute path that a name means here and now, whatever folder is current later.

    Every path from a user comes through here. A leading ~ is their home. Links and .. stay.
    """
    text = os.fspath(name) if isinstance(name, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise TlmpiError(f"{name!r:.80} is no file name; give one such as run.h5")
    try:
        return Path(os.path.expanduser(text)).absolute()
    except FileNotFoundError:
        raise TlmpiError(
            f"cannot tell where {text} is, as the current folder has been deleted; change to "
            "another"
        ) from None


def shown(path: Path) -> Path:
    """From the current folder, if it lies within that."""
    with contextlib.suppress(OSError, ValueError):
        return path.relative_to(Path.cwd())
    return path


def found_file(name: str, folder: Path | None, content: str) -> Path:
    """A file that a config names: in the config's folder, or else in the current one."""
    places = [settled(Path(base, os.path.expanduser(name))) for base in (folder, os.curdir) if base]
    if path := next((place for place in places if os.path.isfile(place)), None):
        return path
    sought = " and ".join(dict.fromkeys(map(str, places)))
    raise TlmpiError(f"there is no file {name} with {content}; tlmpi looked for {sought}")
