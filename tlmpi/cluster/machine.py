"""What this process may use: cores, memory and time."""

import math
import os
import resource
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from tlmpi.errors import TlmpiError
from tlmpi.units import parse_duration


def my_cores() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def core_share(mine: frozenset[int], on_node: Sequence[frozenset[int]]) -> float:
    """This rank's share of the cores that it may use, among the ranks that may use them too."""
    share = sum(1 / sum(core in cores for cores in on_node) for core in mine)
    for quota, *period in _cgroup_values("cpu.max"):
        if quota.isdigit():
            share = min(share, int(quota) / int(period[0]) / len(on_node))
    # SLURM need not bind a task to the cores that it was given.
    share = min(share, _count("SLURM_CPUS_PER_TASK") or math.inf)
    share = min(share, (_count("SLURM_CPUS_ON_NODE") or math.inf) / len(on_node))
    return round(share, 9)


def threads_asked(flag: int | None) -> int | None:
    return flag or _count("OMP_NUM_THREADS")


def node_memory() -> float:
    """Bytes that the processes on this node can still take, within any job or container limit."""
    limits = [float(psutil.virtual_memory().available)]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [float(value) for value, *_ in _cgroup_values(name) if value.isdigit()]
    return min(limits)


def process_memory() -> float:
    """Bytes that this process can still take under `ulimit -v`."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return (
        math.inf if limit == resource.RLIM_INFINITY else limit - psutil.Process().memory_info().vms
    )


def slurm_time_left() -> float | None:
    """Seconds until SLURM ends this job: inf outside one or with no limit, None if unknown."""
    job = os.environ.get("SLURM_JOB_ID")
    if end := _count("SLURM_JOB_END_TIME"):  # from SLURM 23.02 on
        return end - time.time()
    if not job:
        return math.inf
    try:
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
        listing = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
        rows = [line.split() for line in listing.splitlines()]
        # The id of an array's last task lists its other tasks too.
        left = next(row[-1] for row in rows if row and (row[0] == job or len(rows) == 1))
        return math.inf if left == "UNLIMITED" else parse_duration(left)
    except (OSError, subprocess.SubprocessError, StopIteration, TlmpiError):
        return None


def _count(variable: str) -> int | None:
    value = os.environ.get(variable, "").partition(",")[0].strip()
    return int(value) or None if value.isdigit() else None


def _cgroup_values(name: str) -> list[list[str]]:
    """The words of this file in each control group that holds this process, and those above."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    values = []
    for _, controller, group in (line.split(":", 2) for line in lines):
        for folder in (Path(group), *Path(group).parents):
            file = Path("/sys/fs/cgroup", controller, *folder.parts[1:], name)
            if os.access(file, os.R_OK):
                values.append(file.read_text().split())
    return values
