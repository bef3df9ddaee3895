"""The ranks of a job. This is the only module that knows MPI, and it works without it too."""

import atexit
import math
import os
import sys
import time
import traceback
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.cluster import launcher
from tlmpi.cluster.machine import core_share, my_cores
from tlmpi.cluster.signals import STOPPING
from tlmpi.cluster.surroundings import environment_kept, held_back
from tlmpi.errors import TlmpiError
from tlmpi.observables.blame import users_traceback
from tlmpi.outlets import LAST_WAIT, Outlet

T = TypeVar("T")

PIECE = 2**22  # elements in one MPI_Reduce: far below the 2^31 at which MPI's counts overflow
PATIENCE = 5.0  # seconds that a failed rank gives rank 0 to report for it
_FAILURE = 1  # a message tag


class Refused(TlmpiError):
    """An error that all ranks know of, so they can leave in good order. Rank 0 tells it."""


def _start_mpi(thread_level: str) -> Any:
    """mpi4py's MPI, or None with no library. The process's handlers and environment are kept."""
    with held_back(STOPPING), environment_kept():
        if launcher.is_srun_pmi() and _is_mpich_wheel():
            # Its UCX address can overflow a line of SLURM's PMI, and MPI_Init then hangs.
            os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
        try:
            import mpi4py

            mpi4py.rc.thread_level = thread_level
            from mpi4py import MPI
        except (ImportError, RuntimeError):  # the second if it finds no MPI library
            return None
        if not MPI.Is_initialized():  # the user has told mpi4py not to
            MPI.Init_thread()
            atexit.register(lambda: None if MPI.Is_finalized() else MPI.Finalize())
    return MPI


def _is_mpich_wheel() -> bool:
    from importlib import metadata

    return "MPI4PY_LIBMPI" not in os.environ and any(metadata.distributions(name="mpich"))


class World:
    """All ranks, or one process where there is no MPI. Every wait sleeps: none burns a core."""

    # Where these are only some of a job's ranks: their part of this node's cores, and the job's
    # ranks on this node for each of them.
    cores_on_node, crowding = math.inf, 1.0

    def __init__(self, mpi: Any = None, absence: str = "not started") -> None:
        """`absence` says why there is no `mpi`."""
        self.mpi, self.communicator, self.absence = mpi, mpi and mpi.COMM_WORLD, absence
        self.rank, self.size, self.library = 0, 1, ""
        self._round: tuple[Any, Array, Array] | None = None
        if mpi:
            self.rank, self.size = self.communicator.rank, self.communicator.size
            name, version = mpi.get_vendor()
            self.library = f"{name} {'.'.join(map(str, version))}"

    @property
    def is_alone(self) -> bool:
        """Whether an exception on this rank leaves no other waiting."""
        return self.size == 1

    @staticmethod
    def start(thread_level: str = "funneled") -> "World":
        """All the ranks that were launched. `World()` is this process alone."""
        if launcher.must_run_alone() or launcher.is_spent():
            return World()
        return World(_start_mpi(thread_level), "no MPI library was found")

    def check_launcher(self) -> None:
        """Refuse if several processes were started, and each believes that it is alone."""
        found = launcher.find()
        if self.size > 1 or found is None or found.size < 2 or launcher.must_run_alone():
            return
        if found.rank:
            self.rank = 1  # so that only the first process speaks
            time.sleep(2)  # and is not killed before it has
        if launcher.is_spent():
            raise Refused(
                f"{found.name} lets each of its {found.size} tasks start MPI only once, and an "
                "earlier command has done so. Give each command a launcher of its own, or set "
                f"{launcher.OVERRULE}=0 to let each task run alone"
            )
        cause = (
            f"the launcher does not belong to the MPI library that mpi4py loaded ({self.library}). "
            "Use that library's own mpirun, or srun --mpi=pmi2 for MPICH and --mpi=pmix for Open "
            "MPI"
            if self.library
            else "mpi4py found no MPI library. Load your site's MPI module, or install tlmpi[mpich]"
        )
        raise Refused(
            f"{found.name} started {found.size} processes ({found.size_variable}), but each is "
            f"rank 0 of 1, so all would do the same work. Most likely {cause}. If this process is "
            f"meant to run alone, set {launcher.OVERRULE}=0"
        )

    def barrier(self) -> None:
        if self.size > 1:
            self._wait(self.communicator.Ibarrier(), 0.02)

    def from_root(self, task: Callable[[], T]) -> T:
        """Rank 0 does the task, and all get its answer or its error, as Refused."""
        outcome = self._attempt(task) if self.rank == 0 else None
        if self.size > 1:
            self.barrier()
            outcome = self.communicator.bcast(outcome)
        return _unpack(outcome)

    def from_all(self, task: Callable[[], T]) -> list[T]:
        """Every rank does the task, and gets all answers or the first error, as Refused."""
        outcomes = [self._attempt(task)]
        if self.size > 1:
            self.barrier()
            outcomes = self.communicator.allgather(outcomes[0])
        return [_unpack(outcome) for outcome in outcomes]

    def from_node(self, value: T) -> list[T]:
        """The values of the ranks that share this one's node."""
        if self.size == 1:
            return [value]
        self.barrier()
        node = self.communicator.Split_type(self.mpi.COMM_TYPE_SHARED)
        values = node.allgather(value)
        node.Free()
        return values

    @cached_property
    def core_shares(self) -> list[float]:
        """Collective at first. The cores that each rank can count on."""
        on_node = self.from_node(my_cores())
        return self.from_all(lambda: core_share(my_cores(), on_node))

    def reduce(self, array: IntArray, root: int) -> None:
        """Sum a contiguous array over the ranks, in place on `root`."""
        flat = array.reshape(-1)
        for start in range(0, flat.size if self.size > 1 else 0, PIECE):
            piece = flat[start : start + PIECE]
            buffers = (self.mpi.IN_PLACE, piece) if self.rank == root else (piece, None)
            options = {"op": self.mpi.SUM, "root": root}
            if min(self.core_shares) < 1:  # MPI_Reduce spins, and would starve the rank it awaits
                self._wait(self.communicator.Ireduce(*buffers, **options), 1e-3)
            elif root:  # there, MPI_Reduce of MPICH 3.4 to 4.1 crashes or adds stray memory
                self.communicator.Ireduce(*buffers, **options).Wait()
            else:
                self.communicator.Reduce(*buffers, **options)

    def poll(self, values: list[float]) -> Array | None:
        """Offer values to a running series of maxima over the ranks, without waiting.

        Returns a round's result once it is in. All ranks see the same results in the same order,
        and the next round starts only with the next call, so they can agree to stop calling.
        """
        if self.size == 1:
            return np.array(values)
        self._hear_failures()
        if self._round is None:
            mine, result = np.array(values, float), np.empty(len(values))
            self._round = self.communicator.Iallreduce(mine, result, self.mpi.MAX), mine, result
        request, _, result = self._round
        if not request.Test():
            return None
        self._round = None
        return result

    def fail(self, message: str) -> NoReturn:
        """End the whole job with one message, from any rank, whatever the others are doing."""
        if self.rank > 0:
            # Many ranks often fail alike. Rank 0 tells of the first, unless it is stuck.
            request = self.communicator.isend(message, dest=0, tag=_FAILURE)
            deadline = time.monotonic() + PATIENCE + 0.25 * self.rank
            while time.monotonic() < deadline:
                request.Test()
                time.sleep(0.02)
        Outlet.of(sys.stdout).flush()
        errors = Outlet.of(sys.stderr)
        errors.write(f"{message}\n")
        errors.drain(LAST_WAIT)
        if self.size > 1:
            time.sleep(0.2)  # a launcher drops the output that it has not yet passed on
            self.communicator.Abort(1)
        raise SystemExit(1)

    def explain(self, error: BaseException) -> str:
        """An exception on this rank, in words. Only a fault in code comes with a traceback."""
        place = f" on rank {self.rank}" * (self.size > 1)
        if theirs := users_traceback(error):
            return f"an observable failed{place}\n{theirs.rstrip()}"
        if isinstance(error, TlmpiError):
            return str(error)
        if isinstance(error, MemoryError):
            return f"out of memory{place}; use fewer ranks a node. Checkpoints are kept"
        if isinstance(error, OSError):
            return f"{error}{place}"
        ours = "".join(traceback.format_exception(error)).rstrip()
        return f"internal error{place}; checkpoints are kept\n{ours}"

    def _attempt(self, task: Callable[[], T]) -> tuple[T | None, str | None]:
        try:
            return task(), None
        except Exception as error:
            if self.is_alone and (users_traceback(error) or not isinstance(error, TlmpiError)):
                raise
            return None, self.explain(error)

    def _wait(self, request: Any, longest_pause: float) -> None:
        pause = 1e-4
        while not request.Test():
            self._hear_failures()
            time.sleep(pause)
            pause = min(2 * pause, longest_pause)

    def _hear_failures(self) -> None:
        if self.rank == 0 and self.communicator.iprobe(tag=_FAILURE):
            self.fail(self.communicator.recv(tag=_FAILURE))


def _unpack(outcome: Any) -> Any:
    value, error = outcome
    if error is not None:
        raise Refused(error)
    return value
