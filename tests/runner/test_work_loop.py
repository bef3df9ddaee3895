"""How a launch ends when memory, time or its lock is short."""

import contextlib
import signal
import threading

import pytest

import tlmpi
from helpers import plan_of
from launching import pieces
from tlmpi.cluster import machine, timer
from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.signals import Signals
from tlmpi.cost.footprint import footprint
from tlmpi.runner import work_loop
from tlmpi.runner.allotment import allotted
from tlmpi.runner.output import Claim
from tlmpi.storage.lock import Lock

TINY = {"L": 64, "P": 8, "M": 3, "tau": 1, "lags": [1]}


def test_with_no_time_left_to_write_the_next_launch_only_writes(output, monkeypatch):
    monkeypatch.setattr(timer.Timer, "can_write_result", lambda _: False)
    with pytest.raises(tlmpi.Stopped, match=r"time limit, unfinished at 100\.0%"):
        tlmpi.simulate("tasep", output, **TINY)
    assert tlmpi.simulate("tasep", output, walltime=1e-6, **TINY).exists()


def test_a_job_that_has_lost_its_lock_saves_nothing_more(output, monkeypatch):
    monkeypatch.setattr(work_loop, "POLL", 0.0)
    monkeypatch.setattr(Lock, "lost", property(lambda _: True, lambda *_: None), raising=False)
    with pytest.raises(tlmpi.TlmpiError, match="lost its lock"):
        tlmpi.simulate("tasep", output, **TINY)
    assert not pieces(output) and not output.exists()


def test_a_thread_hears_the_ctrl_c_that_ended_the_main_one(monkeypatch):
    monkeypatch.setattr("sys.last_value", KeyboardInterrupt(), raising=False)
    assert not Signals().received, "at a prompt, that was an earlier command's"
    monkeypatch.setattr(threading, "main_thread", threading.Thread)
    assert Signals().received == signal.SIGINT


def test_a_wide_batch_is_cut_before_a_run_is_refused(monkeypatch):
    plan = plan_of("example1", P=2048, lags=[40000], M=2)
    assert plan.stages[0].batch > 512
    monkeypatch.setattr(machine, "memory_held", lambda: (0, 0))
    for widest, spare in ((plan.stages[0].batch, 0), (512, 0), (512, -1)):
        room = footprint(plan, 1, widest=widest).working + spare
        monkeypatch.setattr(machine, "memory_pools", lambda room=room: {"node": (room, 0)})
        with (
            pytest.raises(Refused) if spare else contextlib.nullcontext(),
            allotted(World(), Claim(plan, None, None, [], "", []), [], (), 1) as work,
        ):
            assert max(task.span.size for task in work.shares[0]) == widest
