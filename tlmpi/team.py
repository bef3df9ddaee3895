"""The threads of one rank. The kernels and the FFT let go of the GIL, so plain threads do."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, Self

# Work on fewer 64-bit words than this is over before another thread has woken.
SMALLEST_SHARE = 2**15


class Team:
    """The calling thread, and up to `threads` - 1 helpers that start when they are first needed.

    ThreadPoolExecutor would not do: it refuses work once the main thread has ended.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._calls: SimpleQueue[_Jobs | None] = SimpleQueue()
        self._helpers: list[threading.Thread] = []
        weakref.finalize(self, _dismiss, self._calls, self._helpers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the helpers, and wait for them."""
        _dismiss(self._calls, self._helpers)
        while self._helpers:
            self._helpers.pop().join()

    def hands(self, words: float) -> int:
        """How many threads are worth waking for work on this many words."""
        return max(1, int(min(self.threads, words / SMALLEST_SHARE)))

    def each(
        self, task: Callable[..., None], jobs: Iterable[tuple[Any, ...]], words: float
    ) -> None:
        """Call task(*job) for every job, in any order, and wait for all."""
        if self.hands(words) == 1:
            for job in jobs:
                task(*job)
            return
        shared = _Jobs(task, jobs)
        wanted = min(self.threads, len(shared.left)) - 1
        with suppress(RuntimeError):  # the system has no more threads to give, so fewer do it all
            while len(self._helpers) < wanted:
                helper = threading.Thread(None, _help, "tlmpi", (self._calls,), daemon=True)
                helper.start()
                self._helpers.append(helper)
        for _ in self._helpers[: max(0, wanted)]:
            self._calls.put(shared)
        shared.work()
        shared.wait()

    def split(self, task: Callable[[int, int], None], first: int, stop: int, words: float) -> None:
        """Call task(low, high) on ranges that cover first .. stop - 1."""
        self.each(task, cut(first, stop, self.hands(words)), words)


def cut(first: int, stop: int, pieces: int) -> list[tuple[int, int]]:
    pieces = max(1, min(pieces, stop - first))
    return list(pairwise(first + (stop - first) * i // pieces for i in range(pieces + 1)))


class _Jobs:
    """Any thread may take one. After an error no other is begun."""

    def __init__(self, task: Callable[..., None], jobs: Iterable[tuple[Any, ...]]) -> None:
        self.left = deque((task, job) for job in jobs)
        self._running = 0
        self._errors: list[BaseException] = []
        self._changed = threading.Condition()

    def work(self) -> None:
        while True:
            with self._changed:
                if self._errors or not self.left:
                    return
                task, job = self.left.popleft()
                self._running += 1
            try:
                task(*job)
            except BaseException as error:
                self._errors.append(error)
            finally:
                with self._changed:
                    self._running -= 1
                    self._changed.notify()

    def wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._running)
        if self._errors:
            raise self._errors[0]


def _help(calls: "SimpleQueue[_Jobs | None]") -> None:
    while jobs := calls.get():
        jobs.work()
        del jobs  # its error may hold a whole batch


def _dismiss(calls: "SimpleQueue[_Jobs | None]", helpers: list[threading.Thread]) -> None:
    for _ in helpers:
        calls.put(None)
