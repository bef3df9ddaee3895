"""The threads of one rank. The kernels and the FFT let go of the GIL, so plain threads do."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

# Work on fewer 64-bit words than this is over before another thread has woken.
SMALLEST_SHARE = 2**15


class Team:
    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads, "tlmpi") if threads > 1 else None

    def hands(self, words: float) -> int:
        """How many threads are worth waking for work on this many words."""
        return max(1, min(self.threads, int(words / SMALLEST_SHARE)))

    def each(
        self, task: Callable[..., None], jobs: Iterable[tuple[Any, ...]], words: float
    ) -> None:
        """Call task(*job) for every job, in any order, and wait for all."""
        if self._pool is None or self.hands(words) == 1:
            for job in jobs:
                task(*job)
        else:
            for future in [self._pool.submit(task, *job) for job in jobs]:
                future.result()

    def split(self, task: Callable[[int, int], None], first: int, stop: int, words: float) -> None:
        """Call task(low, high) on ranges that cover first .. stop - 1."""
        self.each(task, cut(first, stop, self.hands(words)), words)


def cut(first: int, stop: int, pieces: int) -> list[tuple[int, int]]:
    pieces = max(1, min(pieces, stop - first))
    return list(pairwise(first + (stop - first) * i // pieces for i in range(pieces + 1)))
