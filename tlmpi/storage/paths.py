"""The names of the files that we write: as the user gave them, behind links, and derived."""

import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.paths import settled

LONGEST_NAME = 255  # bytes, unless the file system says less


def output_path(name: str | os.PathLike[str]) -> Path:
    """The file that the user named. Pass their own text: a Path has lost its final slash."""
    path, text = settled(name), os.fspath(name)
    if os.path.basename(text) in ("", ".", ".."):
        raise TlmpiError(
            f"{text} is a folder's name; give that of a file, such as "
            f"{os.path.join(text, 'run.h5')}"
        )
    return path


def format_of(path: Path, known: Sequence[str], default: str = "") -> str:
    """Its extension, which decides what is written."""
    found = "" if path.suffix[1:].isdecimal() else path.suffix[1:].lower()
    if (found := found or default) not in known:
        fault = f"ends in {path.suffix}, which is not known here" if found else "has no extension"
        endings = ", ".join(f".{one}" for one in known)
        raise TlmpiError(f"{path.name} {fault}; that decides the format, so use one of {endings}")
    return found


def target_of(path: Path) -> Path:
    """Where a link leads, whether or not anything is there yet. Other paths stay as they are."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def stem_of(path: Path) -> str:
    """The name without its extension. In `rho=0.25`, the .25 is none."""
    return re.sub(r"(?<=.)\.([A-Za-z]{1,5}|h5|hdf5)$", "", path.name)


def named(folder: Path, stem: str, ending: str) -> Path:
    """folder / (stem + ending). A stem that is too long for that is cut, and stays distinct."""
    room = longest_name(folder) - len(os.fsencode(ending))
    if len(os.fsencode(stem)) > room:
        mark = "-" + hashlib.sha256(os.fsencode(stem)).hexdigest()[:12]
        while stem and len(os.fsencode(stem + mark)) > room:
            stem = stem[:-1]
        stem += mark
    return folder / (stem + ending)


def named_after(config_name: str, ending: str) -> Path:
    """The usual place for what is made from a config: the current folder."""
    return named(settled(os.curdir), stem_of(Path(config_name)), ending)


def report_folder_of(result: Path) -> Path:
    """The usual place for the report of a result, or of a scan's folder."""
    return named(result.parent, stem_of(result), "-report")


def companion_of(path: Path, ending: str) -> Path:
    """What belongs to a file lies beside its target, so that all links to it find the same one.

    One that already lies beside the link is used, unless the target has its own.
    """
    beside_target, beside_link = (
        named(file.parent, file.name, ending) for file in (target_of(path), path)
    )
    if os.path.lexists(beside_link) and not os.path.lexists(beside_target):
        return beside_link
    return beside_target


def longest_name(folder: Path) -> int:
    try:
        limit = os.pathconf(folder, "PC_NAME_MAX")
    except OSError:
        return LONGEST_NAME
    return min(limit, LONGEST_NAME) if limit > 0 else LONGEST_NAME
