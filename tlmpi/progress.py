"""Progress for a person: a bar on a terminal or in a notebook, and occasional lines in a log."""

import math
import time
from typing import Protocol

from tlmpi.units import show_duration

FIRST_LINE, LONGEST_SILENCE = 5.0, 600.0  # seconds; the gaps between lines grow from one to other
REDRAW = 0.25  # seconds
WIDTH = 79


class Screen(Protocol):
    """Where a bar is drawn if a person watches, and lines are said if not."""

    quiet: bool

    def say(self, *lines: str) -> None: ...
    def draw(self, text: str) -> None: ...
    def is_watched(self) -> bool: ...
    def has_unicode(self) -> bool: ...


class Progress:
    def __init__(self, done_before: float, console: Screen) -> None:
        self.done = self._before = done_before
        self.seconds_left: float | None = None
        self._console, self._started = console, time.monotonic()
        self._has_bar = not console.quiet and console.is_watched()
        self._next = math.inf if console.quiet else 0.0 if self._has_bar else FIRST_LINE
        self._left = "starting"

    def update(self, share_left: float) -> None:
        """`share_left` is what the slowest rank has left of its work in this launch."""
        elapsed = time.monotonic() - self._started
        self.done = 1 - share_left * (1 - self._before)
        if share_left >= 1:
            return
        self.seconds_left = elapsed * share_left / (1 - share_left)
        self._left = f"{show_duration(self.seconds_left)} left"
        if elapsed < self._next:
            return
        if self._has_bar:
            self._next = elapsed + REDRAW
            self._draw()
        else:
            self._next = elapsed + min(elapsed, LONGEST_SILENCE)
            self._console.say(
                f"{self.done:6.1%} done after {show_duration(elapsed)}, about {self._left}"
            )

    def __enter__(self) -> "Progress":
        self._draw()
        return self

    def __exit__(self, *exception: object) -> None:
        self._draw("\n")

    def _draw(self, end: str = "") -> None:
        """Only tqdm's text: a bar of its own would start a thread, and write unguarded."""
        if self._has_bar:
            from tqdm import tqdm

            bar = tqdm.format_meter(
                self.done, 1.0, time.monotonic() - self._started, WIDTH, self._left,
                ascii=not self._console.has_unicode(),
                bar_format="{percentage:5.1f}% |{bar}| {elapsed} gone, {desc}",
            )  # fmt: skip
            self._console.draw(f"\r{bar}{end}")
