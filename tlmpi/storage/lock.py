"""One job at a time for each output, with no help from the file system's own locks.

The lock is a file that its owner rewrites every few seconds, with its progress. A job takes over
from a dead one by creating the next number, which only one can do. It names its folder, so
that a copy of the folder is not locked.
"""

import contextlib
import json
import os
import socket
import threading
import time
from pathlib import Path
from typing import Any

import psutil

from tlmpi.errors import TlmpiError
from tlmpi.storage.atomic import identity

HEARTBEAT = 2.0  # seconds
WATCH = 20.0  # for a sign of life from another host
LONG_SILENT = 600.0  # after this, a short watch will do, in case the hosts' clocks differ
_KEYS = {"host", "machine", "pid", "started", "slurm_job"}
_ROOM = 512  # bytes kept for the progress: rewriting in place needs no free space


class Lock:
    def __init__(self, folder: Path, replaces: tuple[int, int] | None = None) -> None:
        """`replaces` is the identity of the file that this job is to overwrite."""
        self.folder = folder.absolute()  # the heartbeat outlasts any change of directory
        self.progress: dict[str, Any] = {}
        self.lost = False  # another job took this one for dead
        self._identity = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "started": _started(os.getpid()),
            "slurm_job": os.environ.get("SLURM_JOB_ID"),
            "folder": os.path.realpath(folder),
            "inode": folder.stat().st_ino,
            "replaces": replaces,
        }
        self._size = len(json.dumps(self._identity)) + _ROOM
        self._number = max(_numbers(folder), default=0) + 1
        self._path = self.folder / f"lock-{self._number}"
        try:
            if self._number > 1 and _alive(folder / f"lock-{self._number - 1}", WATCH):
                raise FileExistsError
            self._path.touch(exist_ok=False)
        except FileExistsError:
            raise TlmpiError(
                f"another job{describe(owner(folder))} is already running on this output, and "
                f"holds the lock in {folder}; wait for it, stop it, or choose another -o"
            ) from None
        try:
            self._beat()
        except OSError:
            self._path.unlink()
            raise
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._keep_alive, daemon=True)
        self._thread.start()

    def release(self) -> None:
        self._released.set()
        self._thread.join()
        with contextlib.suppress(OSError):
            for number in sorted(_numbers(self.folder)):
                if number <= self._number:
                    (self.folder / f"lock-{number}").unlink()
            self.folder.rmdir()  # only if no checkpoint is left in it

    def _keep_alive(self) -> None:
        while not self._released.wait(HEARTBEAT):
            try:
                self._beat()
                self.lost = max(_numbers(self.folder), default=0) > self._number
            except OSError as error:
                self.lost = isinstance(error, FileNotFoundError)

    def _beat(self) -> None:
        record = self._identity | self.progress | {"time": time.time()}
        with open(self._path, "r+") as file:
            file.write(json.dumps(record).ljust(self._size))


def owner(folder: Path) -> dict[str, Any] | None:
    """What the running job last wrote, or None if there is none. This does not wait."""
    path = _latest(folder)
    return _read(path) if _alive(path, 0.0) else None


def meant_to_replace(folder: Path, output: Path) -> bool:
    """Whether the last job, running or killed, set out to overwrite the file that is there."""
    replaces = (_read(_latest(folder)) or {}).get("replaces")
    return replaces is not None and tuple(replaces) == identity(output)


def describe(record: dict[str, Any] | None) -> str:
    if not record:
        return ""
    job = f", SLURM job {record['slurm_job']}" if record["slurm_job"] else ""
    return f" (process {record['pid']} on {record['host']}{job})"


def _alive(path: Path, watch: float) -> bool:
    """What cannot be proved at once is left to the heartbeat."""
    record = _read(path)
    if record and _is_copy(record, path.parent):
        return False
    if record and record["machine"] == _machine():
        if _has_ended(record["pid"]):
            return False
        # A suspended job has no heartbeat. A start time that differs proves nothing, as some
        # systems move it with the clock.
        same_folder = record.get("inode") in (None, _inode(path.parent))
        if same_folder and _started(record["pid"]) == record["started"]:
            return True
    return _beats(path, record, watch)


def _is_copy(record: dict[str, Any], folder: Path) -> bool:
    """Whether the folder that the job locked is still in its place, and is not this one."""
    try:
        original = os.stat(record["folder"])
        return original.st_ino == record["inode"] != folder.stat().st_ino
    except (OSError, KeyError):
        return False


def _beats(path: Path, record: dict[str, Any] | None, watch: float) -> bool:
    try:
        silence = time.time() - path.stat().st_mtime
    except FileNotFoundError:
        return False
    if not watch:
        return silence < WATCH
    # A file with no record is being created this instant, or its creator died in that instant.
    if not record or silence > LONG_SILENT:
        watch = min(watch, 2 * HEARTBEAT)
    deadline = time.monotonic() + watch
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 8)
        if (latest := _read(path)) != record:
            return latest is not None or path.exists()
    return False


def _inode(folder: Path) -> int | None:
    try:
        return folder.stat().st_ino
    except OSError:
        return None


def _read(path: Path) -> dict[str, Any] | None:
    try:
        record = json.loads(path.read_text())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.keys() >= _KEYS else None


def _latest(folder: Path) -> Path:
    return folder / f"lock-{max(_numbers(folder), default=0)}"


def _numbers(folder: Path) -> list[int]:
    return [int(path.name[5:]) for path in folder.glob("lock-*") if path.name[5:].isdigit()]


def _machine() -> str:
    """Equal for two processes only if each can look up the other's process id."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _has_ended(pid: int) -> bool:
    try:
        os.kill(pid, 0)
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except (ProcessLookupError, psutil.ZombieProcess):
        return True
    except (PermissionError, psutil.Error):  # many clusters hide other users' processes
        return False


def _started(pid: int) -> int | None:
    """When a process started, in hundredths of a second after boot: ids alone get reused."""
    try:
        return round(100 * (psutil.Process(pid).create_time() - psutil.boot_time()))
    except psutil.Error:
        return None
