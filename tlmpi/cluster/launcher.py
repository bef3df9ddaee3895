"""The program that started this process as one of several, if any did."""

import contextlib
import os
import select
import stat
import sys
from dataclasses import dataclass

import psutil

from tlmpi.cluster import ancestry
from tlmpi.cluster.machine import Cores, count_in, my_cores

OVERRULE = "TLMPI_MPI"  # 0: each process runs alone and leaves MPI untouched. 1: each starts MPI.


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
    known = (OPEN_MPI, PMI) if is_hydra() else (OPEN_MPI, PMI, SRUN)
    return next((one for one in known if one.size), None)


def lineage() -> list[psutil.Process]:
    """Any wrappers of this process, and last the launcher's own on this node. Or none at all."""
    wrappers, own = ancestry.below(_COMMANDS + _HELPERS)
    return [*wrappers, own] if own else []


def is_hydra() -> bool:
    """The mpirun of MPICH, and of Intel MPI and its other relatives."""
    return "MPI_LOCALNRANKS" in os.environ


def is_mpirun() -> bool:
    return is_hydra() or bool(OPEN_MPI.size)


def is_srun_pmi() -> bool:
    return {"PMI_FD", "SLURM_STEP_ID"} <= os.environ.keys() and not is_hydra()


def may_have_peers() -> bool:
    if os.environ.get(OVERRULE) == "1":
        return True
    found = find()
    return found.size > 1 if found else any(name in os.environ for name in _OTHER_SIGNS)


def mpi_is_started() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized()


def must_run_alone() -> bool:
    """A launcher lets each task start MPI once, and MPI_Init then waits for all the others.

    So only a process that is one of several ranks may call it. With no launcher it does no harm.
    """
    if (wish := os.environ.get(OVERRULE)) in ("0", "1"):
        return wish == "0"
    found = find()
    only_task = found is not None and found.size == 1 and not mpi_is_started()
    return only_task or _typed_in_a_step() or _is_subprocess()


def notes() -> list[str]:
    """Where a user may have meant the tasks to share a run, they must hear that they do not."""
    if os.environ.get(OVERRULE) in ("0", "1") or _typed_in_a_step() or not _is_subprocess():
        return []
    return [
        "note: this is a subprocess of one of several tasks, and cannot join their MPI, so it runs "
        "alone. To share one run, call tlmpi.simulate in the tasks themselves; otherwise give each "
        f"its own output, and set {OVERRULE}=0 to drop this note"
    ]


def is_spent() -> bool:
    """Whether an earlier program of this task has ended MPI, after which the launcher hangs up."""
    line, watch = _pmi_socket(), select.poll()
    if line is None or mpi_is_started():
        return False
    watch.register(line, select.POLLHUP)
    return bool(watch.poll(0))


def _is_subprocess() -> bool:
    """Of a rank, whose variables it has inherited. A mere wrapper leaves MPI to its child."""
    if not may_have_peers():
        return False
    workers = sys.modules.get("multiprocessing")
    forked = bool(workers and workers.parent_process())
    cut_off = find() == PMI and "PMI_FD" in os.environ and _pmi_socket() is None
    if (forked or cut_off) and not mpi_is_started():
        return True
    task = [*_OTHER_SIGNS, *(one.rank_variable for one in (OPEN_MPI, PMI, SRUN))]
    above = ancestry.below(_COMMANDS + _HELPERS)[0]
    return any(ancestry.shares(one, task) and ancestry.uses_mpi(one) for one in above)


def _pmi_socket() -> int | None:
    """The line to MPICH's mpirun or to srun, unless it was closed, as Python's subprocess does."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        line = int(os.environ["PMI_FD"])
        if find() == PMI and stat.S_ISSOCK(os.fstat(line).st_mode):
            return line
    return None


def _typed_in_a_step() -> bool:
    """Whether this was typed at the prompt of `srun --pty bash`, whose variables it inherits."""
    if "SLURM_PTY_PORT" not in os.environ or SRUN.rank or is_mpirun():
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
        if find() and (
            process := ancestry.nearest(_COMMANDS + _HELPERS) or psutil.Process().parent()
        ):
            return my_cores() | frozenset(process.cpu_affinity())
    return my_cores()


def outlet_of(descriptor: int) -> str | None:
    """A path to mpirun's own stdout (1) or stderr (2), if it runs on this node."""
    process = ancestry.nearest(_COMMANDS) if find() else None
    return f"/proc/{process.pid}/fd/{descriptor}" if process else None


def would_fail(outlet: str) -> bool:
    """Whether that is a pipe with no reader, or a full disk. Hydra ends the job if it writes."""
    with contextlib.suppress(OSError):
        status = os.stat(outlet)
        if stat.S_ISREG(status.st_mode):
            disk = os.statvfs(outlet)
            return disk.f_blocks > 0 and disk.f_bavail == 0
        if not stat.S_ISFIFO(status.st_mode):
            return os.readlink(outlet) == "/dev/full"
        pipe, watch = os.open(outlet, os.O_WRONLY | os.O_NONBLOCK), select.poll()
        watch.register(pipe, select.POLLERR)
        broken = bool(watch.poll(0))
        os.close(pipe)
        return broken
    return False
