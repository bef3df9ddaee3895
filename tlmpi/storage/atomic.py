"""Writing a file so that a crash at any moment leaves the old one or the new one."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from tlmpi.errors import TlmpiError

DRAFT_SUFFIX = ".draft"


def draft_of(path: Path, folder: Path | None = None) -> Path:
    return (folder or path.parent) / f"{path.name}.{secrets.token_hex(4)}{DRAFT_SUFFIX}"


def publish(draft: Path, path: Path) -> None:
    """Get the draft onto the disk, and only then give it its name."""
    _sync(draft)
    os.replace(draft, path)
    with contextlib.suppress(OSError):  # some file systems cannot sync a folder
        _sync(path.parent)


@contextlib.contextmanager
def writing(path: Path, draft: Path | None = None) -> Iterator[None]:
    """Turn a failure to write `path` into a message, and leave no draft behind."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        reason = os.strerror(error.errno) if error.errno else str(error)
        advice = "Free some disk space" if full else "Make the folder writable, or choose another"
        raise TlmpiError(
            f"cannot write {path}: {reason}. Earlier results and checkpoints are intact. "
            f"{advice}, and give the same command again"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            if draft:
                draft.unlink()


def check_destination(path: Path) -> None:
    if path.is_dir():
        raise TlmpiError(
            f"{path} is a folder; give -o the name of a file, such as {path / 'run.h5'}"
        )
    if not path.parent.is_dir():
        raise TlmpiError(f"cannot write {path}: there is no folder {path.parent}; create it first")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
