"""A process that takes a launcher's SIGKILL in a rank's place, so that the rank can still save.

Hydra, the mpirun of MPICH and Intel MPI, dies of a closed terminal or a broken pipe without passing
on any signal, and its helper on each node then kills the process groups that it started. Open MPI's
kills them a second or less after its SIGTERM. So the process that the launcher started only waits,
and the work is done by a child in a group of its own.
"""

import contextlib
import ctypes
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NoReturn

import psutil

from tlmpi.cluster import ancestry, launcher
from tlmpi.cluster.signals import UNFINISHED, Signals
from tlmpi.cluster.surroundings import held_back

GRACE = 300  # seconds that a rank may outlive its stand-in, to finish a step and save
WATCH = 0.25  # seconds between two looks at another process
_SET_PARENT_DEATH_SIGNAL = 1  # for Linux's prctl


def leave_stand_in(signals: Signals) -> None:
    """Returns in the child. If the stand-in dies, the child saves and exits."""
    if "mpi4py.MPI" in sys.modules or os.environ.get("TLMPI_STAND_IN") == "0":
        return
    stand_in, above = psutil.Process(), launcher.lineage()
    watched, held = os.pipe()
    try:
        child = os.fork()
    except OSError:  # at the limit on processes, the run matters more than its safety net
        return
    if child:
        _start(_end_with_any, above)
        _stand_in_for(child, signals)
    os.close(held)
    os.setpgid(0, 0)
    if above:  # Open MPI ends a rank this many seconds after it has lost its launcher
        os.environ.setdefault("PMIX_MCA_pmix_event_caching_window", str(GRACE))
    unsaved = threading.Lock()
    signals.unsaved = partial(_sheltered, unsaved)
    _die_with_parent(signal.SIGKILL)
    _start(_outlive, watched, stand_in, signals, unsaved)


def _start(task: Callable[..., NoReturn], *arguments: object) -> None:
    """In a thread that leaves all signals to the main one."""
    with held_back(signal.valid_signals()):
        threading.Thread(target=task, args=arguments, daemon=True).start()


def _stand_in_for(child: int, signals: Signals) -> NoReturn:
    """Pass signals on, and end as the child ends."""

    def pass_on(number: int, frame: object = None) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(child, number)

    for number in (*signals.replaced, signal.SIGCONT):
        signal.signal(number, pass_on)
    if signals.received:
        pass_on(signals.received)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGKILL:
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(status if status >= 0 else 128 - status)


def _end_with_any(above: list[psutil.Process]) -> NoReturn:
    """A launcher or a wrapper script that is killed tells no one, and the job cannot end well."""
    while psutil.STATUS_DEAD not in map(ancestry.state_of, above):
        time.sleep(WATCH)
    os._exit(UNFINISHED)


def _outlive(
    watched: int, stand_in: psutil.Process, signals: Signals, unsaved: threading.Lock
) -> NoReturn:
    """With the launcher gone, no call of MPI can be counted on to return."""
    closed = select.poll()
    closed.register(watched, select.POLLIN)
    while not closed.poll(1000 * WATCH):
        if ancestry.state_of(stand_in) == psutil.STATUS_STOPPED:  # which it cannot pass on
            os.kill(os.getpid(), signal.SIGSTOP)
    signals.note(signal.SIGHUP)
    unsaved.acquire(timeout=GRACE)
    os._exit(UNFINISHED)


@contextlib.contextmanager
def _sheltered(unsaved: threading.Lock) -> Iterator[None]:
    """A rank outlives its stand-in only in here.

    MPI_Init, parallel HDF5 and MPI_Finalize can hang where no thread of Python's gets a turn.
    """
    with unsaved:
        _die_with_parent(0)
        try:
            yield
        finally:
            _die_with_parent(signal.SIGKILL)


def _die_with_parent(number: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(number))
