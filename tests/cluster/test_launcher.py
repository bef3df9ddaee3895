"""A launcher lets each task start MPI once: only a process that is one of several ranks may."""

import shlex
import subprocess
import sys

import pytest

from launching import QUICK, assert_bits_of_a_straight_run, is_hydra, script, sets, tlmpi
from tlmpi.cluster import launcher

pytestmark = pytest.mark.mpi
COMMAND = [sys.executable, "-m", "tlmpi", "demo", "--quiet", *sets(QUICK), "-o"]
KEYS = QUICK | {"lags": [3, 8, 20], "quiet": True}
TWICE = '"$@" -o 0.h5 && "$@" -o 1.h5'

CHILDREN = {
    "command": f"subprocess.run({COMMAND} + [name], check=True)",
    "shell": f"assert os.system({shlex.join(COMMAND)!r} + ' ' + name) == 0",
    "pool": f"with multiprocessing.Pool(1) as p: p.apply(tlmpi.simulate, ('demo', name), {KEYS})",
}
PARENT = """
import multiprocessing, os, subprocess, tlmpi
name = (os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]) + ".h5"
{}
"""


def assert_runs(folder, count):
    for number in range(count):
        assert_bits_of_a_straight_run(folder / f"{number}.h5", QUICK)


def test_one_task_runs_one_command_after_another(tmp_path):
    status, text = tlmpi("demo", *sets(QUICK), ranks=1, shell=TWICE, cwd=tmp_path)
    assert status == 0 and text.count("not started, so this runs on one process") == 2, text
    assert_runs(tmp_path, 2)


@pytest.mark.parametrize(
    ("ranks", "child"), [(1, "command"), (2, "command"), (2, "shell"), (2, "pool")]
)
def test_a_subprocess_of_a_rank_runs_alone_and_says_so_if_there_are_others(tmp_path, ranks, child):
    body = f"from mpi4py import MPI\n{CHILDREN[child]}\nMPI.COMM_WORLD.Barrier()"
    status, text = script(PARENT.format(body), tmp_path, ranks=ranks, timeout=60)
    assert status == 0 and text.count("so it runs alone") == (ranks if ranks > 1 else 0), text
    assert_runs(tmp_path, ranks)


@pytest.mark.parametrize("child", ["command", "pool"])
def test_so_does_one_that_cannot_be_the_rank_of_a_script_without_mpi(tmp_path, child):
    if child == "command" and not is_hydra():
        pytest.skip("Open MPI takes it for the rank")
    status, text = script(PARENT.format(CHILDREN[child]), tmp_path, ranks=2, timeout=60)
    assert status == 0 and text.count("so it runs alone") == 2, text
    assert_runs(tmp_path, 2)


def test_ranks_behind_a_wrapper_share_a_run_even_if_it_has_the_library_preloaded(tmp_path):
    (tmp_path / "empty.c").write_text("int unused;")
    library = tmp_path / "libmpi_profiler.so"
    subprocess.run(["cc", "-shared", "-fPIC", tmp_path / "empty.c", "-o", library], check=True)
    options = {"shell": '"$@" -o 0.h5; exit', "env": {"LD_PRELOAD": str(library)}}
    status, text = tlmpi("demo", *sets(QUICK), ranks=2, cwd=tmp_path, **options)
    assert status == 0 and "2 of 2 busy" in text and "alone" not in text, text
    assert_runs(tmp_path, 1)


def test_a_second_command_on_several_tasks_is_refused_once(tmp_path):
    if not is_hydra():
        pytest.skip("Open MPI gives no sign that a task has used MPI")
    status, text = tlmpi("demo", *sets(QUICK), ranks=2, shell=TWICE, cwd=tmp_path)
    assert status == 1 and text.count("a launcher of its own") == 1, text
    assert_runs(tmp_path, 1)
    assert not list(tmp_path.glob("1.h5*"))


@pytest.mark.parametrize(
    ("variables", "alone"),
    [
        ({"SLURM_STEP_NUM_TASKS": "1"}, True),
        ({"SLURM_STEP_NUM_TASKS": "1", "TLMPI_MPI": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMI_SIZE": "2"}, False),  # mpirun in a step
        ({"SLURM_STEP_NUM_TASKS": "1", "MPI_LOCALNRANKS": "2", "PMI_ID": "0"}, False),  # -pmi-port
        ({"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"}, True),
        ({}, False),  # of a launcher that we do not know, only MPI can tell
    ],
)
def test_the_innermost_launcher_says_whether_there_is_one_task(monkeypatch, variables, alone):
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    assert launcher.must_run_alone() == alone
