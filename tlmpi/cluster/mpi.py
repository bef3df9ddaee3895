"""The ranks of a job. This is the only module that knows MPI, and it works without it too."""

import os
import sys
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.cluster.machine import core_share, my_cores
from tlmpi.errors import TlmpiError

T = TypeVar("T")

PIECE = 2**22  # elements in one MPI_Reduce: far below the 2^31 at which MPI's counts overflow
PATIENCE = 5.0  # seconds that a failed rank gives rank 0 to report for it
_FAILURE = 1  # a message tag

# (size, rank, who sets them). An inner launcher comes first, as it overrules an outer one.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpirun"),
    ("PMI_SIZE", "PMI_RANK", "MPICH's mpirun or srun --mpi=pmi2"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)


class Refused(TlmpiError):
    """An error that all ranks know of, so they can leave in good order. Rank 0 tells it."""


class World:
    """All ranks, or one process where there is no MPI. Every wait sleeps: none burns a core."""

    def __init__(self) -> None:
        self.mpi: Any = None
        self.communicator: Any = None
        self.rank, self.size, self.library = 0, 1, ""
        self._round: tuple[Any, Array, Array] | None = None
        try:
            import mpi4py

            mpi4py.rc.thread_level = "funneled"
            from mpi4py import MPI
        except (ImportError, RuntimeError):  # the second if it finds no MPI library
            return
        self.mpi, self.communicator = MPI, MPI.COMM_WORLD
        self.rank, self.size = self.communicator.rank, self.communicator.size
        name, version = MPI.get_vendor()
        self.library = f"{name} {'.'.join(map(str, version))}"

    def check_launcher(self) -> None:
        """Refuse if several processes were started, and each believes that it is alone."""
        found = next(
            (names for names in _LAUNCHERS if os.environ.get(names[0], "").isdigit()), None
        )
        if self.size > 1 or found is None or int(os.environ[found[0]]) < 2:
            return
        size, rank, launcher = found
        if os.environ.get(rank, "0") != "0":
            self.rank = 1  # so that only the first process speaks
            time.sleep(2)  # and is not killed before it has
        cause = (
            f"the launcher does not belong to the MPI library that mpi4py loaded ({self.library}). "
            "Use that library's own mpirun, or srun --mpi=pmi2 for MPICH and --mpi=pmix for Open "
            "MPI"
            if self.library
            else "mpi4py found no MPI library. Load your site's MPI module, or install tlmpi[mpich]"
        )
        raise Refused(
            f"{launcher} started {os.environ[size]} processes ({size}), but each is rank 0 of 1, "
            f"so all would do the same work. Most likely {cause}"
        )

    def barrier(self) -> None:
        if self.size > 1:
            self._wait(self.communicator.Ibarrier(), 0.02)

    def from_root(self, task: Callable[[], T]) -> T:
        """Rank 0 does the task, and all get its answer or its TlmpiError, as Refused."""
        outcome = _attempt(task) if self.rank == 0 else None
        if self.size > 1:
            self.barrier()
            outcome = self.communicator.bcast(outcome)
        return _unpack(outcome)

    def from_all(self, task: Callable[[], T]) -> list[T]:
        """Every rank does the task, and gets all answers or the first TlmpiError, as Refused."""
        outcomes = [_attempt(task)]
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
            if min(self.core_shares) < 1:  # MPI_Reduce spins, and would starve the rank it awaits
                self._wait(self.communicator.Ireduce(*buffers, op=self.mpi.SUM, root=root), 1e-3)
            else:
                self.communicator.Reduce(*buffers, op=self.mpi.SUM, root=root)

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
        sys.stdout.flush()
        print(message, file=sys.stderr, flush=True)
        if self.size > 1:
            time.sleep(0.2)  # a launcher drops the output that it has not yet passed on
            self.communicator.Abort(1)
        raise SystemExit(1)

    def _wait(self, request: Any, longest_pause: float) -> None:
        pause = 1e-4
        while not request.Test():
            self._hear_failures()
            time.sleep(pause)
            pause = min(2 * pause, longest_pause)

    def _hear_failures(self) -> None:
        if self.rank == 0 and self.communicator.iprobe(tag=_FAILURE):
            self.fail(self.communicator.recv(tag=_FAILURE))


def _attempt(task: Callable[[], T]) -> tuple[T | None, str | None]:
    try:
        return task(), None
    except TlmpiError as error:
        return None, str(error)


def _unpack(outcome: Any) -> Any:
    value, error = outcome
    if error is not None:
        raise Refused(error)
    return value
