"""Where a run speaks to its user."""

import contextlib
import os
import sys

from tlmpi.cluster import launcher
from tlmpi.outlets import Outlet


class Console:
    """Only rank 0's `speaks`. One that is `quiet` keeps to notes and warnings."""

    def __init__(self, speaks: bool, quiet: bool = False) -> None:
        self.speaks, self.quiet = speaks, quiet or not speaks
        self._outlets = {1: Outlet.of(sys.stdout), 2: Outlet.of(sys.stderr)}
        self._beyond = {number: launcher.outlet_of(number) if speaks else None for number in (1, 2)}
        self._notebook = type(sys.stdout).__module__.startswith("ipykernel")

    def say(self, *lines: str) -> None:
        if not self.quiet:
            self._write(1, "".join(f"{line}\n" for line in lines))

    def warn(self, *lines: str) -> None:
        if self.speaks:
            self._write(2, "".join(f"{line}\n" for line in lines))

    def draw(self, text: str) -> None:
        """For a bar. A notebook would colour stderr as an error."""
        self._write(1 if self._notebook else 2, text)

    def is_watched(self) -> bool:
        """Whether a person sees a bar. A launcher stands in between: ask where its stderr goes."""
        with contextlib.suppress(OSError):
            if outlet := self._beyond[2]:
                return os.readlink(outlet).startswith(("/dev/pts/", "/dev/tty"))
        return self._notebook or self._outlets[2].isatty()

    def has_unicode(self) -> bool:
        return self._outlets[2].encoding.lower().startswith("utf")

    def _write(self, number: int, text: str) -> None:
        beyond = self._beyond[number]
        if text and not (beyond and launcher.would_fail(beyond)):
            self._outlets[number].write(text)
            self._outlets[number].flush()


class Aside(Console):
    """For a command whose stdout is its result."""

    def say(self, *lines: str) -> None:
        if not self.quiet:
            self.warn(*lines)
