"""SLURM's time limit and its interactive shells, with a mock of squeue."""

import math
import os
import pty
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import closing

import pytest

from launching import ENVIRONMENT, QUICK, sets, wait_for
from tlmpi.cluster import launcher, slurm
from tlmpi.cluster.mpi import Refused, World


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """The file that squeue prints."""
    squeue = tmp_path / "squeue"
    squeue.write_text(f'#!/bin/sh\n[ -z "$SQUEUE_PARTITION" ] && cat {tmp_path}/answer\n')
    squeue.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setattr(slurm, "FIRST_ANSWER", 60.0)
    monkeypatch.setattr(slurm, "LONGEST_GAP", 0.01)
    monkeypatch.setattr("tlmpi.cgroups.MEMBERSHIP", tmp_path / "no groups")
    return tmp_path / "answer"


def hours_left(limit):
    return (limit.stop_by - time.monotonic()) / 3600


@pytest.mark.parametrize(
    ("projected", "listed", "hours", "noted"),
    [
        (-1, "77 5:02:00", 5, False),
        (1, "77 5:02:00", 5, False),
        (9, "77 5:02:00", 5, False),
        (1, "77 UNLIMITED", math.inf, False),
        (3 + 2 / 60, "", 3, False),
        (-1, "", math.inf, True),
        (-1, "77 INVALID", math.inf, True),
    ],
)
def test_squeue_overrules_the_projected_end(answer, monkeypatch, projected, listed, hours, noted):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time() + 3600 * projected)))
    answer.write_text(listed)
    with closing(slurm.TimeLimit()) as limit:
        assert bool(limit.doubts()) == noted
        assert hours_left(limit) == pytest.approx(hours, abs=0.02)


def test_a_limit_is_followed_when_it_is_raised_or_lowered(answer):
    with closing(slurm.TimeLimit()) as limit:
        for hours in (2, 7, 1):
            answer.write_text(f"77 {hours}:02:00")
            wait_for(lambda hours=hours: abs(hours_left(limit) - hours) < 0.02)


@pytest.mark.parametrize(
    ("task", "groups", "noted"),
    [
        ('"$@"; exit', "6:freezer:/slurm/uid_0/job_77/step_batch", True),
        ('"$@"; exit', "0::/system.slice/slurmstepd.scope/job_77/step_0/user/task_0", True),
        ('exec "$@"', "6:freezer:/slurm/uid_0/job_77/step_0", False),
        ('"$@"; exit', "6:freezer:/\n4:memory:/slurm/uid_0/job_77/step_0", False),  # linuxproc
    ],
)
def test_a_run_that_scancel_would_not_reach_says_so(tmp_path, output, task, groups, noted):
    (tmp_path / "groups").write_text(groups)
    (tmp_path / "slurmstepd").symlink_to(shutil.which("bash"))
    program = "import pathlib, tlmpi.cli, tlmpi.cgroups as c\n"
    program += "c.MEMBERSHIP = pathlib.Path('groups'); exit(tlmpi.cli.main())"
    step = [
        tmp_path / "slurmstepd",
        "-c",
        '"$@"; exit',
        "step",
        shutil.which("bash"),
        "-c",
        task,
        "task",
    ]
    job = subprocess.run(
        [*step, sys.executable, "-c", program, "demo", "-o", output, "--quiet", *sets(QUICK)],
        env=ENVIRONMENT | {"SLURM_JOB_ID": "77", "TLMPI_MPI": "0", "PATH": str(tmp_path)},
        cwd=tmp_path,
        start_new_session=True,
        capture_output=True,
        text=True,
    )
    assert job.returncode == 0, job.stderr
    assert ("which is bash; start tlmpi with srun" in job.stderr) == noted


def test_the_check_of_the_launcher_names_a_way_round_it(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(Refused, match="TLMPI_MPI=0"):
        World().check_launcher()
    monkeypatch.setenv("TLMPI_MPI", "0")
    World().check_launcher()
    assert launcher.must_run_alone()


@pytest.mark.parametrize(
    ("shell", "terminal", "inner", "alone"),
    [
        ("set -m; {}; :", True, {}, True),  # srun --pty bash, whose prompt has job control
        ("set -m; {}; :", True, {"MPI_LOCALNRANKS": "2"}, False),  # mpirun at that prompt
        ("exec {}", True, {}, False),  # srun --pty python -m tlmpi
        ("{}; :", True, {}, False),  # srun --pty script.sh
        ("timeout 60 {}; :", False, {}, False),  # srun script.sh, typed at that prompt
    ],
)
def test_only_a_command_at_a_steps_prompt_runs_alone(tmp_path, shell, terminal, inner, alone):
    probe = "import tlmpi.cluster.launcher as l; print(l.must_run_alone())"
    command = f"{shlex.join([sys.executable, '-c', probe])} > {tmp_path}/answer"
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    screen, tty = pty.openpty()
    subprocess.run(
        ["bash", "-c", f"export SLURM_TASK_PID=$$; {shell.format(command)}"],
        env=ENVIRONMENT | step | inner,
        preexec_fn=(lambda: os.login_tty(tty)) if terminal else os.setsid,
        check=True,
    )
    os.close(screen)
    os.close(tty)
    assert (tmp_path / "answer").read_text() == f"{alone}\n"
