"""When a rank should save its work, and when it must stop to be gone in time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

FIRST_INTERVAL, DEFAULT_INTERVAL = 10.0, 600.0  # seconds; the gaps double from one to the other
LARGEST_COST = 0.01  # the share of the time that checkpoints may take, unless the user sets them
SLOW_DISK = 100e6  # bytes a second: the least that a checkpoint is expected to take
LEAVING = 1.0  # seconds for the ranks to agree, and for Python and MPI to end


class Timer:
    """`allowed` counts seconds from `started`, and may be changed at any time."""

    def __init__(self, interval: float | None, allowed: float, checkpoint_bytes: float) -> None:
        self.allowed, self._interval = allowed, interval
        self.started = self._saved = self._asked = time.monotonic()
        self._expected = checkpoint_bytes / SLOW_DISK
        self._longest_step = self._longest_save = 0.0

    @property
    def left(self) -> float:
        return self.started + self.allowed - time.monotonic()

    @property
    def reserve(self) -> float:
        """The time to keep for one more step and the last checkpoint.

        What is only a guess takes at most half the time, so that a short launch gains something.
        """
        measured = self._longest_step + 2 * self._longest_save
        guessed = self._longest_step + 2 * max(self._expected, self._longest_save) + LEAVING
        return max(measured, min(guessed, self.allowed / 2))

    def checkpoint_due(self) -> bool:
        """Early ones come often, where they are cheap: some launchers kill without warning."""
        now = time.monotonic()
        if not self._longest_save and now - self.started >= self.allowed / 4:
            return True  # to learn what the last one will take
        early = max(FIRST_INTERVAL, self._saved - self.started, self._expected / LARGEST_COST)
        automatic = max(min(early, DEFAULT_INTERVAL), self._longest_save / LARGEST_COST)
        return now - self._saved >= (self._interval or automatic)

    @contextmanager
    def saving(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._saved = self._asked = time.monotonic()
        self._longest_save = max(self._longest_save, self._saved - started)

    def out_of_time(self) -> bool:
        """Call this after every step."""
        now = time.monotonic()
        self._longest_step, self._asked = max(self._longest_step, now - self._asked), now
        return self.left <= self.reserve

    def can_write_result(self) -> bool:
        """It is summed, written and read back, which is judged as three checkpoints."""
        return self.left > 3 * self._longest_save
