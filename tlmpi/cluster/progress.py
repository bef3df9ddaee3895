"""Progress for a person: a bar on a terminal, and occasional plain lines in a log."""

import math
import os
import sys
import time

import psutil
from tqdm import tqdm

from tlmpi.units import show_duration

FIRST_LINE, LONGEST_SILENCE = (
    5.0,
    600.0,
)  # seconds; the gaps between lines grow from one to the other
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")


def on_terminal() -> bool:
    """Whether a person sees stderr. A launcher stands in between, so ask where its own goes."""
    try:
        for parent in psutil.Process().parents():
            if parent.name().startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except (psutil.Error, OSError):
        pass
    return sys.stderr.isatty()


class Progress:
    def __init__(self, done_before: float, shown: bool) -> None:
        self.done = self._before = done_before
        self.seconds_left: float | None = None
        self._started = time.monotonic()
        self._next_line = FIRST_LINE if shown else math.inf
        self._bar = None
        if shown and on_terminal():
            shape = "{percentage:5.1f}% |{bar}| {elapsed} gone, {desc}"
            self._bar = tqdm(
                total=1.0, initial=done_before, desc="starting", bar_format=shape, ncols=79, nrows=2
            )

    def update(self, share_left: float) -> None:
        """`share_left` is what the slowest rank has left of its work in this launch."""
        elapsed = time.monotonic() - self._started
        self.done = 1 - share_left * (1 - self._before)
        if share_left >= 1:
            return
        self.seconds_left = elapsed * share_left / (1 - share_left)
        left = f"{show_duration(self.seconds_left)} left"
        if self._bar is not None:
            self._bar.n = self.done
            self._bar.set_description_str(left)
        elif elapsed >= self._next_line:
            self._next_line = elapsed + min(elapsed, LONGEST_SILENCE)
            print(f"{self.done:6.1%} done after {show_duration(elapsed)}, about {left}", flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
