"""Fits and figures on several cores: the same results, progress, and no process left behind."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from helpers import plan_of, result_of
from tlmpi.storage.hdf5 import write_result
from tlmpi_analysis import analyse, cores, load

FORKING = """
import os, time, tlmpi_analysis.cores as cores
cores.usable_cores = lambda: 2
"""


def python(program, **options):
    words = [sys.executable, "-c", FORKING + program]
    return subprocess.Popen(words, stdout=-1, stderr=-1, text=True, **options)


def test_several_processes_give_the_very_numbers_of_one(tmp_path):
    write_result(
        path := tmp_path / "run.h5", result_of(plan_of(L=1500, P=64, M=1, lags=[200, 400, 600]))
    )
    job = python(f"import tlmpi_analysis.cli as c; c.main(['fit', '--json', {str(path)!r}])")
    assert json.loads(job.communicate()[0]) == json.loads(json.dumps(analyse(load(path)).as_dict()))


def test_tasks_keep_their_order_and_an_error_comes_through():
    job = python(
        "tasks = [lambda k=k: (time.sleep(0.1 - k / 50), k, os.getpid()) for k in range(4)]\n"
        "_, order, ids = zip(*cores.results_of(tasks, [1] * 4, ''))\n"
        "print(order, len(set(ids) - {os.getpid()}))\n"
        "cores.results_of([lambda: {}['planted']] * 2, [1, 1], '')"
    )
    out, errors = job.communicate()
    assert out == "(0, 1, 2, 3) 2\n" and errors.endswith("KeyError: 'planted'\n")


def test_a_process_that_is_killed_gives_an_error_and_no_hang():
    job = python("cores.results_of([lambda: os.kill(os.getpid(), 9)] * 2, [1, 1], '')")
    assert "was killed, most likely for lack of memory" in job.communicate(timeout=60)[1]


def test_no_process_outlives_the_analysis():
    job = python(
        "cores.results_of([lambda: (os.write(1, b'\\n'), time.sleep(99))] * 2, [1, 1], '')"
    )
    assert [job.stdout.readline() for _ in range(2)] == ["\n"] * 2
    assert len(psutil.Process(job.pid).children()) == 2
    os.kill(job.pid, signal.SIGKILL)
    job.communicate(timeout=30)  # the pipes stay open while any of them lives


@pytest.mark.parametrize(("seconds", "lines"), [(0.1, 0), (4.0, 2)])
def test_only_long_work_shows_its_progress(seconds, lines, monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(cores, "usable_cores", lambda: 1)
    cores.results_of([lambda: clock.append(clock.pop() + seconds)] * 5, [1] * 5, "fits")
    out, errors = capsys.readouterr()
    assert not out and errors.count("fits: ") == errors.count("% done") == lines
