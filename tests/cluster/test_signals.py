"""Whatever ends or warns a job, its work is saved."""

import signal

import pytest

from launching import (
    HOURS,
    QUICK,
    after_steps,
    pieces,
    sets,
    tlmpi,
)
from tlmpi.cluster import signals
from tlmpi.cluster.signals import Signals

NAMES = ("INT", "QUIT", "HUP", "TERM", "USR1", "USR2", "XCPU", "ALRM")


def test_every_signal_is_heard_after_mpi_has_started_and_up_to_the_exit(output):
    """MPI takes SIGUSR1 and SIGHUP. With KillOnBadExit, srun's SIGTERM meets a rank that exits."""
    patch = f"""
import atexit, os, signal, tlmpi.cluster.signals as s
for name in {NAMES}: signal.signal(getattr(signal, "SIG" + name), signal.SIG_DFL)
note = s.Signals.note
s.Signals.note = lambda self, n, *_: os.write(1, b"heard %d\\n" % n) and note(self, n)
class Late:
    def __del__(self, kill=os.kill, pid=os.getpid(), number=int(signal.SIGTERM)): kill(pid, number)
os.late = Late()
"""
    action = f"[signal.raise_signal(getattr(signal, 'SIG' + name)) for name in {NAMES}]"
    status, text = tlmpi("demo", "-o", output, *sets(HOURS), patch=patch + after_steps(2, action))
    assert status == 75 and pieces(output), text
    assert all(f"heard {getattr(signal, f'SIG{name}'):d}\n" in text for name in NAMES)


def test_an_ignored_signal_stays_ignored(output):
    patch = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    check = (
        "print('ignored', int(open('/proc/self/status').read().split('SigIgn:')[1][:17], 16) & 1)"
    )
    patch += after_steps(2, f"{check}; signal.raise_signal(signal.SIGHUP)")
    status, text = tlmpi("demo", "-o", output, *sets(QUICK), patch=patch)
    assert status == 0 and "ignored 1" in text


def test_a_second_ctrl_c_breaks_only_a_step_that_is_stuck(monkeypatch):
    heard = Signals()
    heard.breakable = True
    heard.note(signal.SIGINT)
    monkeypatch.setattr(signals, "STUCK", 3600.0)
    heard.note(signal.SIGINT)
    monkeypatch.setattr(signals, "STUCK", -1.0)
    heard.note(signal.SIGTERM)
    with heard.unbroken():
        heard.note(signal.SIGINT)
    assert heard.received == signal.SIGINT
    with pytest.raises(KeyboardInterrupt):
        heard.note(signal.SIGINT)
