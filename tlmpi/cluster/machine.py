"""What this process may use: cores and memory."""

import contextlib
import math
import os
import resource
import time
from collections import Counter
from collections.abc import Iterator, Sequence

import psutil

from tlmpi import cgroups

Cores = frozenset[int]


def my_cores() -> Cores:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


@contextlib.contextmanager
def running_on(cores: Cores) -> Iterator[None]:
    """Move this thread, and those that it starts, as far as the system allows."""
    before = my_cores()

    def move(wanted: Cores) -> None:
        if cores != before and hasattr(os, "sched_setaffinity"):
            with contextlib.suppress(OSError):
                os.sched_setaffinity(0, wanted)

    move(cores)
    try:
        yield
    finally:
        move(before)


def core_share(mine: Cores, working: Sequence[Cores], ranks: int = 0) -> float:
    """This rank's share of the cores that it may use, among the working ranks of its node.

    `ranks` counts the node's idle ranks too, if there are any.
    """
    users = Counter(core for cores in working for core in cores)
    share = sum(1 / max(1, users[core]) for core in mine)
    return round(min(share, cores_granted(ranks or len(working)) / len(working)), 9)


def cores_granted(ranks: int) -> float:
    """For so many ranks on this node together. SLURM need not bind a job to what it was given."""
    return min(
        cgroups.cpu_quota(),
        (count_in("SLURM_CPUS_PER_TASK") or math.inf) * ranks,
        count_in("SLURM_CPUS_ON_NODE") or math.inf,
    )


def threads_asked(flag: int | None) -> int | None:
    return flag or count_in("OMP_NUM_THREADS")


def memory_pools() -> dict[str, tuple[float, float]]:
    """(size, bytes in use) of the node's memory, and of each control group's that limits it."""
    node = psutil.virtual_memory()
    return {"node": (node.total, node.total - node.available), **cgroups.memory_limits()}


def memory_held() -> tuple[int, int]:
    """This process's bytes: (its own, those of libraries that others share)."""
    held = psutil.Process().memory_info()
    shared = getattr(held, "shared", 0)
    return held.rss - shared, shared


def process_memory() -> float:
    """Bytes that this process can still take under `ulimit -v` and `ulimit -d`."""
    held, free = psutil.Process().memory_info(), math.inf
    for kind, used in (
        (resource.RLIMIT_AS, held.vms),
        (resource.RLIMIT_DATA, getattr(held, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - used)
    return free


def process_age() -> float:
    """The seconds that Python took to start. The process may be far older, if it was a shell's."""
    began = psutil.Process().create_time()
    if hasattr(time, "CLOCK_BOOTTIME"):  # the time of the boot is known only to a second
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - (began - psutil.boot_time())
    else:
        age = time.time() - began
    return min(max(age, 0.0), 2.0)


def count_in(variable: str) -> int | None:
    """The whole number above 0 with which an environment variable begins."""
    value = os.environ.get(variable, "").partition(",")[0].strip()
    return int(value) or None if value.isdecimal() else None
