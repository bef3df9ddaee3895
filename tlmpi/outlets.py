"""Standard output and error that cannot harm a command, whatever state they are in."""

import codecs
import contextlib
import io
import os
import select
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

PIECE = 256  # bytes that a pipe or terminal takes without a wait, once it says that it has room
BACKLOG = 2**20  # bytes kept for a reader that has paused; beyond this the oldest go
LAST_WAIT = 2.0  # seconds that the end of a log waits for such a reader


class Outlet(io.TextIOBase):
    """Passes text on to a target, and never raises. Unless `patient`, it never waits either."""

    def __init__(self, target: Any, patient: bool = False) -> None:
        self.failure: OSError | None = None
        self._target, self.patient = target, patient
        self._descriptor = _descriptor_of(target)
        self._encoder = codecs.getincrementalencoder(self.encoding)("backslashreplace")
        self._backlog = bytearray()
        self._lock = threading.RLock()

    @classmethod
    def of(cls, target: Any) -> "Outlet":
        return target if isinstance(target, cls) else cls(target)

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._target, "encoding", None) or "utf-8"

    @property
    def buffer(self) -> Any:
        return self._target.buffer

    def fileno(self) -> int:
        return self._target.fileno() if self._target else super().fileno()

    def isatty(self) -> bool:
        return self._descriptor is not None and os.isatty(self._descriptor)

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        if self._descriptor is None:
            with contextlib.suppress(Exception):  # closed, missing, or any object of the caller's
                self._target.write(
                    text.encode(self.encoding, "backslashreplace").decode(self.encoding)
                )
        else:
            with self._lock:
                self._backlog += self._encoder.encode(text)
            if "\n" in text:
                self.flush()
        return len(text)

    def flush(self) -> None:
        self.drain(None if self.patient else 0.0)

    def drain(self, seconds: float | None) -> None:
        """Pass on what the reader takes within this time. None waits as long as it takes."""
        if self._descriptor is None:
            with contextlib.suppress(Exception):
                self._target.flush()
            return
        end = time.monotonic() + (seconds or 0.0)
        with self._lock:
            try:
                if self._backlog and seconds is None:
                    os.write(self._descriptor, b"")  # one that is open for reading never has room
                while self._backlog:
                    wait = None if seconds is None else max(0.0, end - time.monotonic())
                    if not select.select([], [self._descriptor], [], wait)[1]:
                        break
                    self._pass_on(self._descriptor)
            except OSError as error:
                self.failure = error
                self._backlog.clear()
            except ValueError:  # the caller has closed the target meanwhile
                self._backlog.clear()
            del self._backlog[:-BACKLOG]

    def _pass_on(self, descriptor: int) -> None:
        """Past Python's buffer, where failed text would stay and spoil the exit status."""
        with contextlib.suppress(BlockingIOError):
            self._target.flush()
            lines = self._backlog.rfind(b"\n", 0, PIECE) + 1  # whole, as ranks may share a log
            del self._backlog[: os.write(descriptor, self._backlog[: lines or PIECE])]


def guarded(command: Callable[[], int], log: bool) -> int:
    """Run a command with an Outlet for each of sys.stdout and sys.stderr. Return its exit status.

    A `log` only accompanies the command's work: it is never waited for, and may be lost. Otherwise
    stdout is the work, and its loss is an error, unless the reader chose to leave as `head` does.
    """
    _fill_closed_descriptors()
    out, err = Outlet(sys.stdout, patient=not log), Outlet(sys.stderr, patient=not log)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = command()
            out.flush()
        except KeyboardInterrupt:
            status = 130
        finally:
            for outlet in (out, err):
                outlet.drain(LAST_WAIT)
                outlet.patient = False  # or closing it would wait once more
    if log or out.failure is None or isinstance(out.failure, BrokenPipeError):
        return status
    err.write(f"error: cannot write the output: {out.failure.strerror}; send it elsewhere\n")
    return status or 1


def _descriptor_of(target: Any) -> int | None:
    """Only of a plain file: a notebook's target has a descriptor that leads somewhere else."""
    with contextlib.suppress(OSError, ValueError):
        if type(target) is io.TextIOWrapper:
            select.select([], [target], [], 0)
            return target.fileno()
    return None


def _fill_closed_descriptors() -> None:
    """Otherwise the next file opened becomes stdout, and a library's message lands inside it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
