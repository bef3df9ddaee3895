"""Stopping, killing and resuming: the bits of a straight run, and nothing lost."""

import json
import os
import random
import resource
import signal
import threading
import time

import numpy as np
import pytest

import tlmpi_analysis
from launching import (
    HOURS,
    QUICK,
    SLOW,
    after_steps,
    assert_bits_of_a_straight_run,
    finish,
    kill,
    pieces,
    sets,
    start,
    stop_after,
    tlmpi,
    wait_for,
)
from tlmpi import TlmpiError, cli
from tlmpi.storage import checkpoints, hdf5, lock


def work_in(piece):
    return piece.progress * sum(span.size for span in piece.spans)


def run(output, settings, *words, **options):
    return tlmpi("demo", "-o", output, *sets(settings), *words, **options)


def saved_work(output):
    entries = checkpoints.survey(checkpoints.folder_of(output))[1]
    return sum(work_in(entry) for entry in checkpoints.usable(entries))


@pytest.mark.mpi
def test_a_stopped_run_resumes_on_any_number_of_ranks(output):
    work = 0
    for ranks, steps in ((3, 4), (None, 9), (5, 3), (2, 30)):
        status, text = run(output, SLOW, ranks=ranks, patch=stop_after(steps, None))
        assert status == 75 and "unfinished" in text, text
        assert not output.exists() and saved_work(output) > work
        work = saved_work(output)
    status, text = run(output, SLOW, ranks=4)
    assert status == 0 and "resuming" in text
    assert_bits_of_a_straight_run(output, SLOW)


@pytest.mark.mpi
def test_kills_at_random_moments_lose_no_saved_work(output):
    """Checkpoints follow each other so closely that most kills land inside one."""
    moments, work = random.Random(1), 0
    for ranks in (None, 2, None, 3, None):
        job = start("demo", "-o", output, *sets(SLOW), "--checkpoint-every=0.001s", ranks=ranks)
        wait_for(lambda: saved_work(output) > work or job.poll() is not None)  # noqa: B023
        work = saved_work(output)
        time.sleep(moments.uniform(0, 0.15))
        kill(job)
        assert output.exists() or saved_work(output) >= work > 0
        work = saved_work(output)
        for path in pieces(output):
            hdf5.verify_piece(path)
    assert run(output, SLOW)[0] == 0
    assert_bits_of_a_straight_run(output, SLOW)


@pytest.mark.parametrize(
    "function",
    ["storage.lag_groups.write_sums", "runner.reduce.publish", "storage.checkpoints.remove_all"],
)
def test_a_kill_during_the_final_write_loses_nothing(output, function):
    patch = f"""
import os, tlmpi.storage.hdf5, tlmpi.storage.checkpoints, tlmpi.runner.reduce as c
real = c.reduce_sums
def armed(*arguments):
    tlmpi.{function} = lambda *_: os.kill(os.getpid(), 9)
    return real(*arguments)
c.reduce_sums = armed
"""
    assert run(output, QUICK, patch=patch)[0] == -signal.SIGKILL
    assert output.exists() == (function == "storage.checkpoints.remove_all")
    status, text = run(output, QUICK)
    assert status == 0 and ("100.0% done" in text or "already finished" in text)
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_batch_saved_both_as_finished_and_as_under_way_counts_once(output):
    run(output, QUICK, patch=stop_after(5))
    (stale,) = pieces(output)
    data = stale.read_bytes()
    run(output, QUICK, patch=stop_after(40))
    assert not stale.exists()
    stale.write_bytes(data)
    assert run(output, QUICK)[0] == 0
    assert_bits_of_a_straight_run(output, QUICK)


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGTERM, None),
        (signal.SIGINT, None),
        pytest.param(signal.SIGUSR1, 2, marks=pytest.mark.mpi),
    ],
)
def test_signals_stop_a_run_cleanly(output, number, ranks):
    job = start("demo", "-o", output, *sets(HOURS), ranks=ranks)
    wait_for(lambda: (lock.owner(checkpoints.folder_of(output)) or {}).get("done"))
    job.send_signal(number)
    status, text = finish(job)
    assert status == 75 and signal.Signals(number).name in text and "Traceback" not in text
    assert len(pieces(output)) == (ranks or 1)


@pytest.mark.mpi
def test_a_signal_to_one_rank_stops_all(output):
    assert run(output, HOURS, ranks=3, patch=stop_after(3, rank=2))[0] == 75
    assert len(pieces(output)) == 3


@pytest.mark.parametrize("source", ["flag", "variable", "squeue"])
def test_a_time_limit_stops_a_run(tmp_path, output, source):
    squeue = tmp_path / "squeue"
    squeue.write_text("#!/bin/sh\necho '76 9:00:00'; echo '77 0:02'\n")
    squeue.chmod(0o755)
    words, env = {
        "flag": (["--walltime=2s"], {}),
        "variable": ([], {"SLURM_JOB_END_TIME": str(int(time.time()) + 3)}),
        "squeue": ([], {"SLURM_JOB_ID": "77", "PATH": f"{tmp_path}:{os.environ['PATH']}"}),
    }[source]
    status, text = run(output, HOURS, *words, env=env)
    assert status == 75 and "time limit" in text and pieces(output)


def test_a_finished_run_says_so_and_other_files_are_never_overwritten(output):
    run(output, QUICK)
    data = output.read_bytes()
    status, text = run(output, QUICK)
    assert status == 0 and "already finished" in text
    status, text = run(output, QUICK | {"rho0": 0.4, "tau": 6, "seed": 5, "P": 9})
    assert status == 1
    assert all(key in text for key in ("rho0 (0.3, not 0.4)", "tau (", "seed (1, not 5)", "P (200"))
    assert output.read_bytes() == data and os.listdir(output.parent) == ["run.h5"]

    output.write_text("my notes")
    status, text = run(output, QUICK)
    assert status == 1 and "--overwrite" in text and output.read_text() == "my notes"
    assert run(output, QUICK, "--overwrite")[0] == 0
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_file_that_appears_during_the_run_is_kept(output):
    status, text = run(
        output, QUICK, patch=after_steps(2, f"open({str(output)!r}, 'w').write('x')")
    )
    assert status == 1 and "appeared" in text and output.read_text() == "x"
    assert saved_work(output) == QUICK["P"]


@pytest.mark.parametrize(
    ("name", "command"),
    [("rho=0.25", "rho=0.25 -o rho=0.25-report"), ("-a b.h5", "'./-a b.h5' -o './-a b-report'")],
)
def test_the_next_command_can_be_typed_as_it_stands(tmp_path, monkeypatch, capsys, name, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | {"TLMPI_MPI": "0"})
    assert cli.main(["tasep", f"--output={name}", *sets(QUICK | {"P": 1})]) == 0
    assert capsys.readouterr().out.endswith(f"report {command}\n")
    assert cli.main(["tasep", "-o", "results/"]) == 1 and os.listdir() == [name]


def test_a_changed_config_does_not_touch_the_checkpoints(output):
    run(output, QUICK, patch=stop_after(5))
    before = [path.read_bytes() for path in pieces(output)]
    status, text = run(output, QUICK | {"L": 400})
    assert status == 1 and "L (300, not 400)" in text
    assert [path.read_bytes() for path in pieces(output)] == before


def test_a_drawn_seed_is_kept_on_resuming(tmp_path, output):
    config = tmp_path / "unseeded.toml"
    config.write_text(
        "[model]\ndensities=[0.5]\nright=[1]\n[run]\nL=50\nP=64\nM=3\ntau=1\nlags=[2]"
    )
    first = tlmpi(config, "-o", output, patch=stop_after(12))[1]
    assert tlmpi(config, "-o", output)[0] == 0
    assert f"seed {hdf5.read_result(output).plan.stages[0].seed}," in first


def test_raising_P_keeps_what_is_done(output):
    run(output, QUICK | {"P": 45, "lags": "[3,8,20]"})
    data = output.read_bytes()
    assert run(output, QUICK | {"P": 100}, patch=stop_after(5))[0] == 75
    assert output.read_bytes() == data and "unfinished" in tlmpi("status", output)[1]
    status, text = run(output, QUICK)
    assert status == 0 and "adding configurations to the 45" in text
    assert_bits_of_a_straight_run(output, QUICK)


def test_a_second_job_is_refused_and_status_does_not_disturb_the_first(output):
    job = start("demo", "-o", output, *sets(HOURS), "--checkpoint-every=0.2s")
    try:
        wait_for(lambda: (lock.owner(checkpoints.folder_of(output)) or {}).get("seconds_left"))
        status, text = run(output, HOURS)
        assert status == 1 and f"another job (process {job.pid}" in text
        status, text = tlmpi("status", output)
        assert status == 0 and "running" in text and "% done" in text and " left" in text
        assert job.poll() is None
    finally:
        kill(job)
    assert "stopped and unfinished" in tlmpi("status", output)[1]
    assert run(output, HOURS, patch=stop_after(1))[0] == 75


def test_a_lock_from_another_host_counts_only_while_it_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WATCH", 1.0)
    record = {"host": "node7", "machine": "elsewhere", "pid": 1, "started": 1, "slurm_job": "42"}
    theirs, quiet = tmp_path / "lock-3", threading.Event()

    def beat():
        while not quiet.wait(0.05):
            (tmp_path / "new").write_text(json.dumps(record | {"time": time.time()}))
            (tmp_path / "new").replace(theirs)

    thread = threading.Thread(target=beat)
    thread.start()
    try:
        wait_for(theirs.exists)
        with pytest.raises(TlmpiError, match="node7, SLURM job 42"):
            lock.Lock(tmp_path)
    finally:
        quiet.set()
        thread.join()
    mine = lock.Lock(tmp_path)
    assert lock.owner(tmp_path)["pid"] == os.getpid()
    (tmp_path / "lock-5").write_text(json.dumps(record))
    wait_for(lambda: mine.lost)
    mine.release()
    assert [path.name for path in tmp_path.iterdir()] == ["lock-5"]


@pytest.mark.parametrize("damage", ["flip", "cut"])
def test_only_a_damaged_checkpoint_is_redone(output, damage):
    run(output, QUICK, patch=stop_after(50))
    batch, done = pieces(output)
    victim, other = (batch, done) if damage == "flip" else (done, batch)
    kept = work_in(hdf5.read_piece(other)) / QUICK["P"]
    data = bytearray(victim.read_bytes())
    data[len(data) // 2] ^= 4
    victim.write_bytes(data if damage == "flip" else data[:3000])
    status, text = run(output, QUICK)
    assert status == 0 and f"{victim.name} is damaged" in text and f"{kept:.1%} done" in text
    assert_bits_of_a_straight_run(output, QUICK)


@pytest.mark.parametrize("stage", ["checkpoint", "result"])
def test_a_full_disk_gives_a_message_and_keeps_earlier_work(output, stage):
    fill = f"__import__('resource').setrlimit({resource.RLIMIT_FSIZE}, (20000, 20000))"
    run(output, QUICK, patch=stop_after(30))
    work = saved_work(output)
    patch = after_steps(1, fill)
    if stage == "result":
        patch = "import tlmpi.runner.reduce as c; real = c.reduce_sums\n"
        patch += f"c.reduce_sums = lambda *rest: {fill} or real(*rest)"
    status, text = run(output, QUICK, patch=patch)
    assert status == 1 and "Free some disk space" in text and "Traceback" not in text
    assert saved_work(output) >= work and not list(output.parent.rglob("*.draft"))
    assert run(output, QUICK)[0] == 0
    assert_bits_of_a_straight_run(output, QUICK)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("missing/run.h5", "there is no folder"),
        (".", "is a folder"),
        ("/proc/run.h5", "cannot write"),
    ],
)
def test_the_folder_is_checked_at_the_start(tmp_path, path, cause):
    status, text = run(tmp_path / path, HOURS)
    assert status == 1 and cause in text and "Traceback" not in text


@pytest.mark.filterwarnings("ignore:Errors")
def test_an_unfinished_run_can_be_analysed(output):
    settings = QUICK | {"lags": "[3,8,500]"}
    run(output, settings, patch=stop_after(16))
    partial = tlmpi_analysis.load(output)
    assert partial.partial and partial.lags == (3, 8) and "partial" in partial.notes[0]
    s = partial.structure_function(8, "lanes")
    assert s.partial and s.weights.sum() == s.completeness * 200 * 4
    with pytest.raises(TlmpiError, match="lag 500 has no data yet"):
        partial.structure_function(500)

    run(output, settings)
    whole = tlmpi_analysis.load(output)
    assert not whole.partial and not whole.structure_function(8).partial
    assert np.array_equal(partial.result.tally.arrays()[0][0], whole.result.tally.arrays()[0][0])
