"""Undoing what C libraries do to a process behind Python's back.

Loading UCX takes SIGHUP, and MPI_Init of MPICH or Intel MPI takes SIGUSR1 and may set environment
variables. `signal.getsignal` and `os.environ` show none of this, so these functions ask libc.
"""

import ctypes
import itertools
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_LIBC = ctypes.CDLL(None)
_ACTION_BYTES = 512  # room for any system's struct sigaction, which is only handed back


@contextmanager
def handlers_kept(numbers: Iterable[int] = range(1, 32)) -> Iterator[None]:
    actions = {}
    for number in numbers:
        action = ctypes.create_string_buffer(_ACTION_BYTES)
        if _LIBC.sigaction(number, None, action) == 0:
            actions[number] = action
    try:
        yield
    finally:
        for number, action in actions.items():
            _LIBC.sigaction(number, action, None)


@contextmanager
def held_back(numbers: Iterable[int]) -> Iterator[None]:
    """These signals wait until the body has ended, and all handlers are as they were."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        with handlers_kept():
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def environment_kept() -> Iterator[None]:
    before, known = _environment(), set(os.environb)
    try:
        yield
    finally:
        after = _environment()
        for name in after.keys() - before.keys():
            os.unsetenv(name)
            if name not in known:
                os.environb.pop(name, None)
        for name, value in before.items() - after.items():
            os.putenv(name, value)


def _environment() -> dict[bytes, bytes]:
    table = ctypes.POINTER(ctypes.c_char_p).in_dll(_LIBC, "environ")
    entries = itertools.takewhile(bool, map(table.__getitem__, itertools.count())) if table else ()
    return {name: value for name, _, value in (entry.partition(b"=") for entry in entries)}
