"""Writing a report's files into a folder without harm to anything else in it.

The folder and each of its files may be a link. The link stays, and its target is written.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.storage.atomic import check_writable, publish, unwinding_on_signals
from tlmpi.storage.paths import target_of

MANIFEST = ".tlmpi-report.json"  # which run the report is of, and the SHA-256 of each of its files
TABLES, FIGURE_DATA = FOLDERS = "tables", "figure_data"  # the only ones within a report's
_ASIDE = ".writing-"


def claim(folder: Path, names: Iterable[str], run: str, overwrite: bool) -> list[str]:
    """Make the folder and check that `names` may be written. Returns the earlier report's files.

    Those are the files that a report of the same run left, and that are still as it left them.
    """
    names = [*names, MANIFEST]
    with _writing(folder):
        target_of(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        earlier, digests = _manifest(folder)
        within = [folder / name for name in FOLDERS]
        if blocked := [str(x) for x in within if os.path.lexists(x) and not x.is_dir()]:
            raise TlmpiError(f"{blocked[0]} is no folder; move it, or choose another place")
        own = [
            name
            for path in chain(*(one.iterdir() for one in (folder, *within) if one.is_dir()))
            if (name := path.relative_to(folder).as_posix()) in digests
            and path.is_file()
            and _digest(path.read_bytes()) == digests[name]
        ]
        present = [name for name in names if os.path.exists(folder / name)]
        if blocked := [name for name in present if (folder / name).is_dir()]:
            raise TlmpiError(f"{folder / blocked[0]} is a folder; move it, or choose another place")
    for path in (folder / name for name in names):
        if path.parent.is_dir():
            check_writable(path)
    if overwrite:
        return own
    way_out = "choose another folder, or pass --overwrite"
    if own and not _goes_on(earlier, run):
        raise TlmpiError(f"{folder} holds the report of another run; {way_out}")
    if foreign := [name for name in present if name not in own + [MANIFEST] * bool(earlier)]:
        more = f" and {len(foreign) - 1} more" if len(foreign) > 1 else ""
        raise TlmpiError(
            f"the report would replace {folder / foreign[0]}{more}, which tlmpi did not write or "
            f"which changed since; {way_out}"
        )
    return own


def store(folder: Path, files: dict[str, bytes], run: str, overwrite: bool) -> None:
    """Write all files aside, rename them into place, and remove the rest of an earlier report."""
    own = claim(folder, files, run, overwrite)
    manifest = {"run": run, "files": {name: _digest(content) for name, content in files.items()}}
    files = files | {MANIFEST: json.dumps(manifest, indent=1).encode()}
    for left in folder.glob(f"{_ASIDE}????????"):  # by a writer that was killed
        shutil.rmtree(left, ignore_errors=True)
    with (
        unwinding_on_signals(),
        _writing(folder),
        tempfile.TemporaryDirectory(prefix=_ASIDE, dir=folder) as aside,
    ):
        for number, content in enumerate(files.values()):
            Path(aside, str(number)).write_bytes(content)
        for number, name in enumerate(files):
            (folder / name).parent.mkdir(exist_ok=True)
            publish(Path(aside, str(number)), folder / name)
        for name in set(own) - set(files):
            (folder / name).unlink()


def _goes_on(earlier: str, runs: str) -> bool:
    """Whether it is the same run, or runs that have at most gained others, as a scan does."""
    before, now = set(earlier.split()), set(runs.split())
    return bool(before) and before <= now


def _manifest(folder: Path) -> tuple[str, dict[str, str]]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return str(manifest["run"]), dict(manifest["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return "", {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise TlmpiError(
            f"cannot write the report to {folder}: {reason}; choose another folder"
        ) from None
