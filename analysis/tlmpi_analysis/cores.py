"""Independent tasks on all cores, with progress. No result depends on how many there are."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from tlmpi import cgroups
from tlmpi.errors import TlmpiError
from tlmpi.outlets import Outlet
from tlmpi.progress import Progress

T = TypeVar("T")

FORK_SECONDS = 0.1  # of work for each process, at least

_tasks: Sequence[Callable[[], Any]] = ()  # in a forked process


def results_of(tasks: Sequence[Callable[[], T]], seconds: Sequence[float], what: str) -> list[T]:
    """Each task's result. `seconds` are rough times, and `what` names the work in the progress.

    Forked processes share all data, so only the results need to pickle.
    """
    processes = min(usable_cores(), len(tasks), int(sum(seconds) / FORK_SECONDS))
    found, left, whole = [], sum(seconds), sum(seconds) or 1.0
    with threadpool_limits(1), Progress(0.0, _Stderr(what)) as progress:
        each = _forked(tasks, processes) if processes > 1 else (task() for task in tasks)
        for result, share in zip(each, seconds, strict=True):
            found.append(result)
            progress.update(max(0.0, left := left - share) / whole)
    return found


def usable_cores() -> int:
    """One, where a fork is not safe: beside other threads, as in a notebook, or under MPI."""
    crowded = threading.active_count() > 1 or "mpi4py.MPI" in sys.modules
    if crowded or multiprocessing.parent_process():
        return 1
    return max(1, int(min(len(os.sched_getaffinity(0)), cgroups.cpu_quota())))


def collect_rarely() -> None:
    """For a process of our own. Figures make so many objects that collecting takes a tenth."""
    gc.freeze()  # after a fork, a collection would copy all that it walks
    gc.set_threshold(200_000)


def _forked(tasks: Sequence[Callable[[], T]], processes: int) -> Iterator[T]:
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _begin, (tasks,))
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS
            results = pool.map(_run, range(len(tasks)))
        yield from results
    except BrokenProcessPool:
        raise TlmpiError(
            "a process of the analysis was killed, most likely for lack of memory; give it fewer "
            "cores, as with `taskset -c 0`, or fewer lags"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(tasks: Sequence[Callable[[], Any]]) -> None:
    """The parent answers Ctrl-C, and no process outlives it."""
    global _tasks
    _tasks = tasks
    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(number: int) -> Any:
    return _tasks[number]()


class _Stderr:
    """Where progress goes, once the work has lasted long enough to need it."""

    quiet = False

    def __init__(self, what: str) -> None:
        self._what, self._outlet = what, Outlet.of(sys.stderr)
        self._shown_from = time.monotonic() + 1.0

    def say(self, *lines: str) -> None:
        self.draw("".join(f"{self._what}: {line.strip()}\n" for line in lines))

    def draw(self, text: str) -> None:
        if time.monotonic() > self._shown_from:
            self._outlet.write(text)
            self._outlet.flush()

    def is_watched(self) -> bool:
        return self._outlet.isatty()

    def has_unicode(self) -> bool:
        return self._outlet.encoding.lower().startswith("utf")
