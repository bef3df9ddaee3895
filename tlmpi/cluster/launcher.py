"""The program that started this process as one of several, if any did."""

import contextlib
import os
import select
import stat
import sys
from dataclasses import dataclass

import psutil

from tlmpi.cluster.machine import Cores, count_in, my_cores

OVERRULE = "TLMPI_MPI"  # set to 0, each process runs alone and leaves MPI untouched


@dataclass(frozen=True)
class Launcher:
    name: str
    size_variable: str
    rank_variable: str

    @property
    def size(self) -> int:
        return count_in(self.size_variable) or 0

    @property
    def rank(self) -> int:
        return count_in(self.rank_variable) or 0


OPEN_MPI = Launcher("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")
PMI = Launcher("MPICH's mpirun or srun --mpi=pmi2", "PMI_SIZE", "PMI_RANK")
SRUN = Launcher("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID")

# Of launchers that do not say how many they started.
_OTHER_SIGNS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MPIRUN_RANK")
_COMMANDS = ("mpirun", "mpiexec", "orterun", "prterun")
_HELPERS = ("hydra_", "orted", "prted", "slurmstepd")


def find() -> Launcher | None:
    """An inner launcher comes first, as it overrules an outer one."""
    return next((one for one in (OPEN_MPI, PMI, SRUN) if one.size), None)


def is_hydra() -> bool:
    """The mpirun of MPICH, and of Intel MPI and its other relatives."""
    return "MPI_LOCALNRANKS" in os.environ


def is_srun_pmi() -> bool:
    return {"PMI_FD", "SLURM_STEP_ID"} <= os.environ.keys() and not is_hydra()


def may_have_peers() -> bool:
    found = find()
    return found.size > 1 if found else any(name in os.environ for name in _OTHER_SIGNS)


def must_run_alone() -> bool:
    """MPI_Init could then wait for ever for tasks that will never call it."""
    return os.environ.get(OVERRULE) == "0" or _typed_in_a_step()


def _typed_in_a_step() -> bool:
    """Whether this was typed at the prompt of `srun --pty bash`, whose variables it inherits."""
    if "SLURM_PTY_PORT" not in os.environ or SRUN.rank or OPEN_MPI.size or is_hydra():
        return False
    if hasattr(sys, "ps1"):  # Python's own prompt
        return True
    # A prompt gives each command a process group of its own, and a script does not. An srun typed
    # at the prompt inherits SLURM_PTY_PORT too, but its tasks have no terminal.
    with contextlib.suppress(OSError, psutil.Error):
        if task := count_in("SLURM_TASK_PID"):
            plain_step = os.getsid(task) == os.getsid(0) and not psutil.Process(task).terminal()
            return os.getpgid(task) != os.getpgrp() and not plain_step
    return True


def unbinding_flag() -> str:
    if OPEN_MPI.size:
        return "mpirun --bind-to none"
    if not is_hydra():
        return "srun --cpu-bind=none" if SRUN.size else "the launcher's --bind-to none"
    intel = any(name.startswith("I_MPI_") for name in os.environ)
    return "mpirun -genv I_MPI_PIN off" if intel else "mpirun -bind-to none"


def cores_before_binding() -> Cores:
    """Those that the launcher's own process on this node may use."""
    with contextlib.suppress(psutil.Error, OSError, AttributeError):  # macOS has no affinity
        if find() and (process := _ancestor(_COMMANDS + _HELPERS) or psutil.Process().parent()):
            return my_cores() | frozenset(process.cpu_affinity())
    return my_cores()


def stream_of(descriptor: int) -> str | None:
    """A path to mpirun's own stdout (1) or stderr (2), if it runs on this node."""
    process = _ancestor(_COMMANDS) if find() else None
    return f"/proc/{process.pid}/fd/{descriptor}" if process else None


def would_fail(stream: str) -> bool:
    """Whether that is a pipe with no reader, or a full disk. Hydra ends the job if it writes."""
    with contextlib.suppress(OSError):
        status = os.stat(stream)
        if stat.S_ISREG(status.st_mode):
            disk = os.statvfs(stream)
            return disk.f_blocks > 0 and disk.f_bavail == 0
        if not stat.S_ISFIFO(status.st_mode):
            return os.readlink(stream) == "/dev/full"
        pipe, watch = os.open(stream, os.O_WRONLY | os.O_NONBLOCK), select.poll()
        watch.register(pipe, select.POLLERR)
        broken = bool(watch.poll(0))
        os.close(pipe)
        return broken
    return False


def _ancestor(names: tuple[str, ...]) -> psutil.Process | None:
    with contextlib.suppress(psutil.Error):
        for parent in psutil.Process().parents():
            if parent.name().startswith(names):
                return parent
    return None
