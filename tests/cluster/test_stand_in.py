"""Whatever becomes of mpirun, its ranks save their work and none is left behind."""

import contextlib
import os
import signal
import time

import psutil
import pytest

from launching import (
    HOURS,
    alive,
    at_work,
    family,
    finish,
    is_hydra,
    pieces,
    ranks_of,
    sets,
    start,
    wait_for,
)

pytestmark = pytest.mark.mpi

SLOW_DISK = """
import os, time, tlmpi.runner.worker as w
def save(self, real=w.Worker.save):
    while not os.path.exists("go"):
        time.sleep(0.01)
    real(self)
w.Worker.save = save
"""
# PyDLL keeps the interpreter's lock during a call, as MPI_Init and h5py do.
STUCK = """
import ctypes, os, tlmpi.cluster.mpi as p
def stuck():
    ctypes.PyDLL(None).system(b"touch %d.stuck; while [ ! -e go ]; do sleep 1; done" % os.getpid())
p.World.start = stuck
"""


@pytest.fixture
def launch(output):
    """Gives (mpirun, all of its processes) once the job is `ready`. No checkpoint falls due."""
    members = []

    def launch(ready=lambda: at_work(output), **options):
        words = ("demo", "-o", output, *sets(HOURS), "--checkpoint-every=9h")
        job = start(*words, ranks=2, cwd=output.parent, **options)
        try:
            ready()
        finally:
            members.extend(family(job))
        return job, members

    yield launch
    (output.parent / "go").touch()
    for member in members:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()


def await_end(members):
    wait_for(lambda: not any(map(alive, members)), timeout=60)


@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP", "SIGKILL"])
def test_a_checkpoint_may_take_longer_than_mpirun_lives(output, launch, name):
    if name == "SIGINT" and is_hydra():
        pytest.skip("after Ctrl-C, MPICH's mpirun waits for its ranks")
    job, members = launch(patch=SLOW_DISK)
    os.killpg(job.pid, getattr(signal, name))
    finish(job)
    time.sleep(0 if is_hydra() else 1.5)  # Open MPI would end an orphaned rank after a second
    (output.parent / "go").touch()
    await_end(members)
    assert len(pieces(output)) == 2


def test_ranks_save_and_end_when_their_wrappers_are_killed(output, launch):
    job, members = launch(shell='"$@"; exit')
    wrappers = [one for one in members if one.name() == "bash" and "wrapper" in one.cmdline()[:4]]
    assert len(wrappers) == 2
    for wrapper in wrappers:
        wrapper.kill()
    await_end(members)
    assert finish(job)[0] != 0 and len(pieces(output)) == 2


def test_a_rank_that_is_stuck_with_nothing_to_save_ends_with_mpirun(output, launch):
    def both_stuck():
        wait_for(lambda: len(list(output.parent.glob("*.stuck"))) == 2)

    job, _ = launch(both_stuck, patch=STUCK)
    ranks = [psutil.Process(int(path.stem)) for path in output.parent.glob("*.stuck")]
    job.kill()
    await_end(ranks)
    assert not pieces(output)


def test_a_rank_is_suspended_and_continued_with_its_stand_in(launch):
    """Open MPI answers Ctrl-Z with SIGSTOP to the process groups that it started."""
    rank = ranks_of(launch()[0])[0]
    stand_in = rank.parent()
    assert stand_in.cmdline() == rank.cmdline()
    stand_in.suspend()
    wait_for(lambda: rank.status() == psutil.STATUS_STOPPED, timeout=30)
    stand_in.resume()
    wait_for(lambda: rank.status() != psutil.STATUS_STOPPED, timeout=30)
