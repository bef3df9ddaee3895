"""The processes above this one. Whatever the system hides of them counts as absent."""

import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

import psutil

_MPI_LIBRARY = re.compile(rb"/libmpi(ch)?(_\w+)?\.so")


def below(names: tuple[str, ...]) -> tuple[list[psutil.Process], psutil.Process | None]:
    """(the ancestors from the parent up, the first whose name begins so), which ends that list."""
    passed: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        for parent in psutil.Process().parents():
            if parent.name().startswith(names):
                return passed, parent
            passed.append(parent)
    return passed, None


def nearest(names: tuple[str, ...]) -> psutil.Process | None:
    return below(names)[1]


def shares(process: psutil.Process, variables: Iterable[str]) -> bool:
    """Whether it was started with our values of these."""
    with contextlib.suppress(psutil.Error, OSError):
        theirs = process.environ()
        return all(theirs.get(name) == os.environ.get(name) for name in variables)
    return False


def uses_mpi(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error, OSError):
        loaded = Path(f"/proc/{process.pid}/maps").read_bytes()
        # A parallel h5py loads the library and does not start it, and so does a site's profiler.
        by_chance = b"/h5py/" in loaded or process.environ().get("LD_PRELOAD")
        return b"/mpi4py/MPI." in loaded or bool(_MPI_LIBRARY.search(loaded) and not by_chance)
    return False


def state_of(process: psutil.Process) -> str | None:
    """One of psutil's STATUS_*. A process that has ended is STATUS_DEAD, collected or not."""
    try:
        state = process.status()
    except psutil.NoSuchProcess:
        return psutil.STATUS_DEAD
    except (psutil.Error, OSError):
        return None
    return psutil.STATUS_DEAD if state == psutil.STATUS_ZOMBIE else state
