"""Writing a file so that a crash at any moment leaves the old one or the new one.

Any path may be a link. The link stays, and its target is written.
"""

import contextlib
import errno
import filecmp
import glob
import os
import secrets
import shutil
import signal
import stat
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from tlmpi.errors import TlmpiError
from tlmpi.storage.paths import named, target_of

DRAFT_SUFFIX = ".draft"
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Labels, ACLs and the SELinux context. Other attributes are the file system's own records.
_USERS_ATTRIBUTES = ("user.", "system.posix_acl_access", "system.nfs4_acl", "security.selinux")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the name of a draft, which becomes `path` if the body ends without an error.

    The draft of a writer that was killed outright goes with the next writer of that path.
    """
    draft = draft_of(path)
    with unwinding_on_signals(), writing(path, draft):
        remove_drafts(draft.parent, glob.escape(draft.name.rsplit(".", 2)[0]))
        yield draft
        if not draft.exists():
            raise TlmpiError(f"another command began to write {path} too; this one has given way")
        publish(draft, path)


def remove_drafts(folder: Path, pattern: str = "*") -> None:
    """Those of the files whose names match."""
    for path in folder.glob(f"{pattern}.{'[0-9a-f]' * 8}{DRAFT_SUFFIX}"):
        with contextlib.suppress(FileNotFoundError, PermissionError):
            path.unlink()


@contextlib.contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP still end the process, but only after the body has cleaned up."""

    def leave(number: int, frame: object) -> NoReturn:
        raise SystemExit(128 + number)

    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGHUP) if main else ()
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, leave)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def draft_of(path: Path, folder: Path | None = None) -> Path:
    ending = f".{secrets.token_hex(4)}{DRAFT_SUFFIX}"
    return named(folder or target_of(path).parent, path.name, ending)


def publish(draft: Path, path: Path) -> None:
    """Get the draft onto the disk, and only then give it its name.

    It takes over the owner, group, mode, ACL and extended attributes of a file that it replaces.
    """
    target = target_of(path)
    try:
        _rename(draft, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        nearby = draft_of(target)  # the draft is on another file system, or in another quota
        try:
            shutil.copyfile(draft, nearby)
            if not filecmp.cmp(draft, nearby, shallow=False):
                raise OSError(errno.EIO, "the copy differs") from None
            _rename(nearby, target)
        finally:
            nearby.unlink(missing_ok=True)
        draft.unlink()


@contextlib.contextmanager
def writing(path: Path, draft: Path | None = None) -> Iterator[None]:
    """Turn a failure to write `path` into a message, and leave no draft behind."""
    try:
        yield
    except OSError as error:
        full = error.errno in NO_SPACE
        reason = os.strerror(error.errno) if error.errno else str(error)
        advice = "Free some disk space" if full else "Make the folder writable, or choose another"
        raise TlmpiError(
            f"cannot write {_shown(path)}: {reason}. Earlier results and checkpoints are intact. "
            f"{advice}, and give the same command again"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            if draft:
                draft.unlink()


def identity(path: Path) -> tuple[int, int] | None:
    """Changes when the file at `path` does."""
    status = path.stat() if path.exists() else None
    return status and (status.st_size, status.st_mtime_ns)


def make_folder(folder: Path) -> None:
    """Make it unless it is there. Where a link leads nowhere yet, make its target."""
    target = target_of(folder)
    if os.path.lexists(target) and not os.path.isdir(target):
        raise TlmpiError(f"{_shown(folder)} must be a folder, and is none; move it out of the way")
    with writing(folder):
        _require_parent(folder)
        target.mkdir(exist_ok=True)


def check_destination(path: Path) -> None:
    """Refuse a path that is no plain file and cannot become one."""
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        _require_parent(path)
        return
    except OSError as error:
        raise TlmpiError(f"cannot write {path}: {error.strerror}; choose another name") from None
    if stat.S_ISDIR(mode):
        raise TlmpiError(f"{path} is a folder; give the name of a file, such as {path / 'run.h5'}")
    if not stat.S_ISREG(mode):
        raise TlmpiError(f"{_shown(path)} is a device, pipe or socket; give the name of a file")


def check_writable(path: Path) -> None:
    """Refuse now what would fail after the work, and a file that is protected against writing."""
    check_destination(path)
    target = target_of(path)
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise TlmpiError(
            f"cannot write {_shown(path)}: the folder {target.parent} is read-only; make it "
            "writable, or choose another"
        )
    if not target.exists():
        return
    if not os.access(target, os.W_OK):
        raise TlmpiError(
            f"{_shown(path)} is read-only, and will not be replaced; make it writable with "
            "chmod u+w, or work on a copy"
        )
    folder, user = target.parent.stat(), os.geteuid()
    if folder.st_mode & stat.S_ISVTX and user not in (0, folder.st_uid, target.stat().st_uid):
        raise TlmpiError(
            f"{_shown(path)} is another user's, and in {target.parent} only its owner may replace "
            "it; work on a copy"
        )


def check_new(path: Path, overwrite: bool) -> None:
    """As `check_writable`, and refuse to replace a file unasked."""
    check_writable(path)
    if os.path.exists(path) and not overwrite:
        raise TlmpiError(
            f"{path} exists and will not be replaced; choose another -o, or pass --overwrite"
        )


def _require_parent(path: Path) -> None:
    if not os.path.isdir(folder := target_of(path).parent):
        raise TlmpiError(
            f"cannot write {_shown(path)}: there is no folder {_shown(folder)}; create it first"
        ) from None


def _shown(path: Path) -> str:
    return f"{path} (a link to {target_of(path)})" if os.path.islink(path) else str(path)


def _rename(draft: Path, target: Path) -> None:
    with _synced(draft), contextlib.suppress(FileNotFoundError):
        _take_over_settings(draft, target)
    os.replace(draft, target)
    with contextlib.suppress(OSError), _synced(target.parent):  # not all can sync a folder
        pass


def _take_over_settings(draft: Path, old: Path) -> None:
    """As far as this user and this file system may: no setting is worth the loss of the data."""
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    with contextlib.suppress(OSError):
        os.chown(draft, -1, status.st_gid)
    if draft.stat().st_gid != status.st_gid:  # our own group gets no more than all others
        mode &= ~0o070 | (mode & 0o007) << 3
    wanted = _attributes(old)
    for name in _attributes(draft):
        if name not in wanted:  # such as the folder's default ACL
            with contextlib.suppress(OSError):
                os.removexattr(draft, name)
    for name in sorted(wanted, reverse=True):  # the ACL may end our right to set the others
        with contextlib.suppress(OSError):
            os.setxattr(draft, name, os.getxattr(old, name))
    with contextlib.suppress(OSError):
        os.chmod(draft, mode)
    with contextlib.suppress(OSError):
        os.chown(draft, status.st_uid, -1)


def _attributes(path: Path) -> list[str]:
    try:
        return [name for name in os.listxattr(path) if name.startswith(_USERS_ATTRIBUTES)]
    except (OSError, AttributeError):  # Python has them on Linux only
        return []


@contextlib.contextmanager
def _synced(path: Path) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
