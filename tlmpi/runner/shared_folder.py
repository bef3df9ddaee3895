"""What the ranks can do in the folder of checkpoints, found out before any work depends on it."""

import contextlib
import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tlmpi.cluster.mpi import World
from tlmpi.errors import TlmpiError
from tlmpi.storage import hdf5
from tlmpi.storage.atomic import draft_of, writing

SIGHT = 65.0  # seconds: by default an NFS client trusts its view of a folder for up to 60
LOCK_WAIT = 10.0  # seconds: where NFS has no lock daemon, the request may never return


def require_shared(world: World, folder: Path) -> None:
    """Collective. Refuse a folder that some rank cannot write to, such as one on a node's disk."""
    if world.size > 1:
        with _probe(world, folder) as probe:
            world.from_all(lambda: _await(probe, world.rank))


def mpi_io_fault(world: World, folder: Path) -> str | None:
    """Collective. What keeps parallel HDF5 from writing in this folder, if anything does."""

    def first_fault(trial: Callable[[World, Path], str | None]) -> str | None:
        return next(filter(None, world.from_all(lambda: trial(world, probe))), None)

    with _probe(world, folder) as probe:
        world.from_all(lambda: _await(probe, world.rank))
        # MPI-IO aborts the job where a lock fails, so it must not be the first to try.
        return first_fault(_lock_fault) or first_fault(_open_fault)


@contextlib.contextmanager
def _probe(world: World, folder: Path) -> Iterator[Path]:
    def create() -> Path:
        probe = draft_of(Path("probe"), folder)
        with writing(folder):
            probe.touch()
        return probe

    probe = world.from_root(create)
    try:
        yield probe
    finally:
        if world.rank == 0:
            with contextlib.suppress(OSError):
                probe.unlink()


def _await(probe: Path, rank: int) -> None:
    deadline = time.monotonic() + SIGHT
    while not os.access(probe, os.W_OK):
        if time.monotonic() > deadline:
            raise TlmpiError(
                f"rank {rank}, on {os.uname().nodename}, cannot write to the folder "
                f"{probe.parent} that rank 0 made; give -o a path on a file system that all nodes "
                "share"
            )
        time.sleep(0.2)
        for folder in (probe.parent.parent, probe.parent):
            with contextlib.suppress(OSError):
                os.scandir(folder).close()  # opening a folder renews NFS's view of it


def _lock_fault(world: World, probe: Path) -> str | None:
    """Lock a range of bytes, as ROMIO does on NFS and Lustre. Each rank has a byte of its own."""
    faults: list[str | None] = []

    def lock() -> None:
        try:
            with open(probe, "r+b") as file:
                for kind in (fcntl.LOCK_SH, fcntl.LOCK_EX, fcntl.LOCK_UN):
                    fcntl.lockf(file, kind, 1, world.rank)
            faults.append(None)
        except OSError as error:
            faults.append(f"file locks fail here ({error.strerror})")

    thread = threading.Thread(target=lock, daemon=True)
    thread.start()
    thread.join(LOCK_WAIT)
    return faults[0] if faults else "file locks get no answer here"


def _open_fault(world: World, probe: Path) -> str | None:
    try:
        with hdf5.created_together(probe, world.communicator):
            return None
    except (OSError, RuntimeError, ValueError):
        return "MPI-IO cannot create a file here"
