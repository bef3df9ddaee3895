"""Starting the program as a user does, and watching it."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from functools import cache
from pathlib import Path

import psutil

from helpers import plan_of, result_of, same_sums
from tlmpi.storage import checkpoints, lock
from tlmpi.storage.hdf5 import read_result

# Seven batches, the last one short. QUICK takes a moment, and SLOW some seconds.
QUICK = {"L": 300, "P": 200, "M": 4, "tau": 5, "lags": "[3,8,20]", "batch": 32}
SLOW = QUICK | {"L": 6000, "tau": 100, "lags": "[30,400]", "P": 100, "batch": 16}
HOURS = SLOW | {"lags": "[30,4e7]", "M": 1}

ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("SLURM_")} | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def sets(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def mpirun():
    return shutil.which("mpirun", path=ENVIRONMENT["PATH"])


@cache
def is_hydra():
    return "MPI_LOCALNRANKS" in subprocess.check_output(
        [mpirun(), "-n", "1", "env"], env=ENVIRONMENT, stdin=subprocess.DEVNULL, text=True
    )


def start(*words, ranks=None, flags=(), shell=None, patch="", env=None, python=None, **options):
    """`python -m tlmpi WORDS`. `patch` is Python that every rank runs first, to plant a fault.

    `flags` go to mpirun. `shell` is a wrapper script, in which "$@" is the command.
    """
    launcher = [mpirun(), *flags, "-n", str(ranks)] if ranks else []
    launcher += ["bash", "-c", shell, "wrapper"] if shell else []
    program = f"{patch}\nimport runpy; runpy.run_module('tlmpi', run_name='__main__')"
    python = [sys.executable, *(python or (["-c", program] if patch else ["-m", "tlmpi"]))]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(
        [*launcher, *python, *map(str, words)],
        env=ENVIRONMENT | (env or {}),
        text=True,
        start_new_session=True,
        **pipes | options,
    )


def script(text, folder, ranks=None, before=(), timeout=180, **options):
    """Run a user's Python script in `folder`, with words `before` its name. See `finish`."""
    file = Path(folder, "script.py")
    file.write_text(textwrap.dedent(text))
    return finish(start(ranks=ranks, python=[*before, file], cwd=folder, **options), timeout)


def finish(process, timeout=180):
    """(exit status, all output). A job that hangs is killed, and fails the test."""
    try:
        output = process.communicate(timeout=timeout)[0]
    finally:
        kill(process)
    return process.returncode, output


def tlmpi(*words, **options):
    return finish(start(*words, **options))


def family(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        if process.poll() is None:
            return [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
    return []


def ranks_of(process):
    """Those that do the work, without their stand-ins."""
    pythons = [member for member in family(process) if re.match("python", member.name())]
    parents = {member.ppid() for member in pythons}
    return [member for member in pythons if member.pid not in parents]


def kill(process):
    members = family(process)
    for member in members:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.send_signal(signal.SIGKILL)
    process.wait()
    wait_for(lambda: not any(map(alive, members)))


def alive(member):
    with contextlib.suppress(psutil.NoSuchProcess):
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def at_work(output):
    return wait_for(lambda: (lock.owner(checkpoints.folder_of(output)) or {}).get("done"))


def pieces(output):
    return sorted(Path(f"{output}.checkpoints").glob("*.h5"))


@cache
def _straight(settings):
    return result_of(plan_of(**dict(settings)))


def assert_bits_of_a_straight_run(output, settings):
    result, expected = read_result(output), _straight(tuple(settings.items()))
    assert result.plan.experiment == expected.plan.experiment
    assert result.plan.stages == expected.plan.stages
    assert same_sums(result.tally, expected.tally)
    assert not Path(f"{output}.checkpoints").exists()


def after_steps(steps, action, rank=0):
    """A patch under which `rank` (None: every rank) runs `action` after so many steps of work."""
    return f"""
import os, signal, time, tlmpi.runner.worker
real = tlmpi.runner.worker.Worker.steps
def steps(self):
    for number, _ in enumerate(real(self), 1):
        yield
        if number == {steps} and {rank} in (None, int(self.done_file.stem.split("-")[-1])):
            {action}
tlmpi.runner.worker.Worker.steps = steps
"""


def stop_after(steps, rank=0):
    return after_steps(steps, "os.kill(os.getpid(), signal.SIGUSR1)", rank)
