"""A process that takes a launcher's SIGKILL in a rank's place, so that the rank can still save.

Hydra, the mpirun of MPICH and Intel MPI, dies of a closed terminal or a broken pipe without passing
on any signal. Its helper on each node then kills the process groups that it started. So the process
that it started only waits, and the work is done by a child in a group of its own.
"""

import contextlib
import os
import signal
import sys
import threading
from typing import NoReturn

from tlmpi.cluster.signals import UNFINISHED, Signals

GRACE = 300.0  # seconds that a rank may outlive its stand-in, to finish a step and save


def leave_stand_in(signals: Signals) -> None:
    """Returns in the child. If the stand-in dies, the child saves and exits."""
    if "mpi4py.MPI" in sys.modules or os.environ.get("TLMPI_STAND_IN") == "0":
        return
    watched, held = os.pipe()
    try:
        child = os.fork()
    except OSError:  # at the limit on processes, the run matters more than its safety net
        return
    if child:
        _stand_in_for(child, signals)
    os.close(held)
    os.setpgid(0, 0)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # for the new thread
    threading.Thread(target=_outlive, args=(watched, signals), daemon=True).start()
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _stand_in_for(child: int, signals: Signals) -> NoReturn:
    """Pass signals on, and end as the child ends."""

    def pass_on(number: int, frame: object = None) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(child, number)

    for number in signals.replaced:
        signal.signal(number, pass_on)
    if signals.received:
        pass_on(signals.received)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGKILL:
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(status if status >= 0 else 128 - status)


def _outlive(watched: int, signals: Signals) -> NoReturn:
    """With the launcher gone, no call of MPI can be counted on to return."""
    os.read(watched, 1)
    signals.note(signal.SIGHUP)
    signals.unsaved.acquire(timeout=GRACE)
    os._exit(UNFINISHED)
