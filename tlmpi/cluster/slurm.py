"""When SLURM will end this job."""

import contextlib
import math
import os
import subprocess
import threading
import time

import psutil

from tlmpi import cgroups
from tlmpi.cluster import ancestry
from tlmpi.cluster.machine import count_in
from tlmpi.errors import TlmpiError
from tlmpi.units import parse_duration

MARGIN = 120.0  # seconds by which a run stops early, or a quarter of the time left if that is less
SHORTEST_GAP, LONGEST_GAP = 1.0, 600.0  # seconds between two questions to SLURM
FIRST_ANSWER, ANY_ANSWER = 2.0, 20.0  # seconds that the start, and the asking thread, wait for one
SAME_END = 30.0  # limits change by whole minutes: less is the delay of an answer


class TimeLimit:
    """Follows the job's limit, which may be raised or lowered while it runs.

    squeue is asked from a thread, as a busy controller is slow, and more often towards the end.
    SLURM_JOB_END_TIME is only the end projected at launch, so it serves where squeue does not.
    """

    def __init__(self, asks: bool = True) -> None:
        """One rank that `asks` is enough. To the others, there is no limit."""
        self.stop_by = math.inf  # on the clock of time.monotonic
        self.reserve = 0.0  # seconds before `stop_by` at which the run will begin to stop
        self._end, self._last_answer = math.inf, math.inf
        self._job = os.environ.get("SLURM_JOB_ID") if asks else None
        self._projected = count_in("SLURM_JOB_END_TIME") if asks else None
        self._answered, self._asked, self._closed = False, threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        if self._projected and self._projected > time.time():
            self._set(self._projected - time.time())
        if self._job:
            self._thread.start()

    def doubts(self) -> list[str]:
        """Why the job might end with work unsaved. Waits briefly for the first answer."""
        return self._unknown_end() + (unheard_signals() if self._job else [])

    def _unknown_end(self) -> list[str]:
        if self._job:
            self._asked.wait(FIRST_ANSWER)
        if self._answered or self._end < math.inf or not (self._job or self._projected):
            return []
        stale = ", and SLURM_JOB_END_TIME lies in the past" * bool(self._projected)
        return [
            f"note: SLURM did not say when this job ends{stale}; give --walltime to stop in time"
        ]

    def close(self) -> None:
        self._closed.set()
        if self._job:
            self._thread.join(0.1)

    def _follow(self) -> None:
        gap = 0.0
        while not self._closed.wait(gap):
            left = seconds_left(str(self._job))
            if left is not None:
                moved = abs(time.monotonic() + left - self._end) > SAME_END
                if moved or left > self._last_answer or not self._answered:
                    self._set(left)
                self._answered, self._last_answer = True, left
            self._asked.set()
            gap = (self.stop_by - self.reserve - time.monotonic()) / 2
            gap = min(max(gap, SHORTEST_GAP), LONGEST_GAP)

    def _set(self, left: float) -> None:
        self._end = time.monotonic() + left
        self.stop_by = self._end - min(MARGIN, left / 4)


def unheard_signals() -> list[str]:
    """SLURM signals only the process that it started, and kills the rest as soon as that ends.

    A rank that watched its wrapper would not get the time to write a byte, so it can only warn.
    """
    wrappers, step = ancestry.below(("slurmstepd",))
    with contextlib.suppress(psutil.Error):
        if step and wrappers and cgroups.tracks_a_step() and not wrappers[-1].terminal():
            return [
                "note: scancel may lose the work since the last checkpoint, as SLURM signals only "
                f"the process that it started, which is {wrappers[-1].name()}; start tlmpi with "
                "srun, and with exec inside a wrapper script"
            ]
    return []


def seconds_left(job: str) -> float | None:
    """What squeue says: inf with no limit, and None if it does not know."""
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
    # A user's defaults for squeue, such as SQUEUE_PARTITION, could hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        listing = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=plain, timeout=ANY_ANSWER
        ).stdout.decode(errors="replace")
        rows = [line.split() for line in listing.splitlines()]
        # The id of an array's last task lists its other tasks too.
        left = next(row[-1] for row in rows if row and (row[0] == job or len(rows) == 1))
        return math.inf if left == "UNLIMITED" else parse_duration(left)
    except (OSError, subprocess.SubprocessError, StopIteration, TlmpiError):
        return None
