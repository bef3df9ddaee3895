"""When a rank should save its work, and when it should stop."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

DEFAULT_INTERVAL = 600.0
LARGEST_COST = 0.01  # the share of the time that checkpoints may take, unless the user sets them
SLOW_DISK = 100e6  # bytes a second: assumed until a checkpoint has been timed
SLURM_MARGIN = 120.0  # seconds, or a quarter of the time left if that is less


class Signals:
    """Notes the first request to stop. SLURM may send a signal twice, so more change nothing."""

    def __init__(self) -> None:
        self.received: str | None = None
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or signal.Signals(number).name


def time_allowed(walltime_left: float, slurm_left: float) -> float:
    return min(walltime_left, slurm_left - min(SLURM_MARGIN, slurm_left / 4))


class Timer:
    """Checkpoints by wall time, and a stop early enough that the last one is written in time."""

    def __init__(self, interval: float | None, allowed: float, checkpoint_bytes: float) -> None:
        self._interval, self._allowed = interval, allowed
        self._started = self._saved = self._asked = time.monotonic()
        self._saving = checkpoint_bytes / SLOW_DISK
        self._longest_step = 0.0
        self._timed = False

    def checkpoint_due(self) -> bool:
        automatic = max(DEFAULT_INTERVAL, self._timed * self._saving / LARGEST_COST)
        return time.monotonic() - self._saved >= (self._interval or automatic)

    @contextmanager
    def saving(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._saved = self._asked = time.monotonic()
        self._saving = max(self._saved - started, self._timed * self._saving)
        self._timed = True

    def out_of_time(self) -> bool:
        """Call this after every step."""
        now = time.monotonic()
        self._longest_step, self._asked = max(self._longest_step, now - self._asked), now
        if self._allowed == math.inf:
            return False
        reserve = min(self._longest_step + 2 * self._saving, self._allowed / 2)
        return now - self._started + reserve >= self._allowed
