"""The ranks of a user's script, which calls on them many times and may use MPI itself."""

import atexit
import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from tlmpi.cluster import launcher
from tlmpi.cluster.console import Console
from tlmpi.cluster.mpi import PATIENCE, Refused, World
from tlmpi.errors import TlmpiError

LONG_WAIT = 30.0  # seconds for the other ranks' first call, after which a rank says why it waits
_RULE = (
    f"simulate needs every rank; call it on all of them, or set {launcher.OVERRULE}=0 to let each "
    "run alone"
)


class ScriptWorld(World):
    """Its messages cannot meet the script's own, and it does not wait for a rank that has left."""

    def __init__(self, mpi: Any) -> None:
        super().__init__(mpi)
        self._await_first_calls()
        self.communicator = self.communicator.Dup()
        self._gone: list[int] = []
        self._aborting = False
        atexit.register(self._leave)
        # MPI.Finalize begins by deleting the attributes of COMM_SELF, while all else still works.
        mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=lambda *_: self._leave()), True)
        self._hear_of_aborts()

    def meet(self) -> None:
        """Collective, with `_leave` too."""
        if not self._gone:
            self._gone = [rank for rank, here in enumerate(self.from_all(lambda: True)) if not here]
        if self._gone:
            raise Refused(f"rank {self._gone[0]} has left the script, and {_RULE}")

    def _await_first_calls(self) -> None:
        """A rank that never calls cannot say that it has left, nor be told from a slow one."""
        request, started = self.communicator.Ibarrier(), time.monotonic()
        speaks = self.rank < 2  # rank 0 may be the one that is missing
        while not request.Test():
            if speaks and time.monotonic() > started + LONG_WAIT:
                Console(speaks).warn(f"note: rank {self.rank} is waiting for others, as {_RULE}")
                speaks = False
            time.sleep(0.01)

    def _hear_of_aborts(self) -> None:
        """`python -m mpi4py` aborts the job after a failed exit, which `_leave` must not hold up.

        Python does not tell an exit handler the status, and mpi4py's can only be set.
        """
        if set_status := getattr(self.mpi, "_set_abort_status", None):

            def note(status: int) -> None:
                self._aborting = bool(status)
                set_status(status)

            self.mpi._set_abort_status = note

    def _leave(self) -> None:
        """After an uncaught exception, the others may be waiting anywhere: then end the job."""
        if self._gone or self._aborting:
            return
        self._gone = [self.rank]
        request, started = self.communicator.Ibarrier(), time.monotonic()
        while not request.Test():
            if hasattr(sys, "last_value") and time.monotonic() > started + PATIENCE:
                self.communicator.Abort(1)
            time.sleep(0.01)
        self.communicator.allgather((False, None))


_shared: list[World] = []
_turn = threading.Lock()


@contextlib.contextmanager
def script_world() -> Iterator[World]:
    """One process leaves MPI untouched: it can start only once, and spoils a later `mpirun`."""
    if launcher.must_run_alone() or not (launcher.mpi_is_started() or launcher.may_have_peers()):
        Console(speaks=True).warn(*launcher.notes())
        yield World()
        return
    with _turn:
        world = _shared_world()
        if isinstance(world, ScriptWorld):
            world.meet()
            yield world
            return
    world.check_launcher()
    yield world


def _shared_world() -> World:
    if fault := _why_unusable(sys.modules.get("mpi4py.MPI")):
        if launcher.may_have_peers():
            raise TlmpiError(fault)
        return World()
    if not _shared:
        world = World.start("multiple")  # mpi4py's default, as the script may count on it
        _shared.append(ScriptWorld(world.mpi) if world.size > 1 else world)
    return _shared[0]


def _why_unusable(mpi: Any) -> str:
    if mpi is None or not mpi.Is_initialized():
        return ""
    if mpi.Is_finalized():
        return "MPI has been finalised; call simulate before MPI.Finalize"
    if mpi.Query_thread() < mpi.THREAD_SERIALIZED and not mpi.Is_thread_main():
        return (
            "MPI was started for one thread only; call simulate from that thread, or leave "
            'mpi4py.rc.thread_level at "multiple"'
        )
    return ""
