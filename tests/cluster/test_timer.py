"""Checkpoints and the stop before a time limit, on a clock of the test's own."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from tlmpi.cluster import timer


@pytest.fixture
def launch(monkeypatch):
    """launch(...) works until it must stop. It returns (when it ended, when it saved)."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(timer, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def launch(allowed, step, saving, size=1e3, work=math.inf):
        watch, saves, working = timer.Timer(None, allowed, size), [], True
        while working:
            clock.now += step
            working = not watch.out_of_time() and clock.now < work
            if not working or watch.checkpoint_due():
                saves.append(clock.now)
                with watch.saving():
                    clock.now += saving
        return clock.now, saves

    return launch


@pytest.mark.parametrize(
    ("allowed", "step", "saving", "size"),
    [(20, 0.05, 8, 1e3), (20, 0.05, 0.01, 1e3), (600, 70, 3, 1e9), (20, 0.05, 3, 2e9)],
)
def test_a_run_ends_in_time_though_its_checkpoints_are_slower_than_their_size(
    launch, allowed, step, saving, size
):
    ended, saves = launch(allowed, step, saving, size)
    assert allowed / 2 < ended <= allowed + saving * (saving > allowed / 3)
    assert saves[0] >= min(10, allowed / 4)


def test_a_kill_costs_at_most_half_the_work_or_ten_minutes(launch):
    saves = np.array(launch(math.inf, 0.5, 0.01, work=7200)[1])
    assert saves[0] == 10 and np.all(np.diff(saves) <= np.minimum(saves[:-1], 600) + 1)
    assert len(saves) < 20


def test_slow_checkpoints_take_one_percent(launch):
    ended, saves = launch(math.inf, 1, 30, size=1e9, work=86400)
    assert saves[0] == 600 and 0.009 < 30 * len(saves) / ended < 0.011
