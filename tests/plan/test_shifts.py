"""Shifts come as often as planned, and an old run in which they did not says so."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import plan_of, result_of, with_stage
from tlmpi.cli import main
from tlmpi.plan.cautions import cautions
from tlmpi.plan.schedule import stops
from tlmpi.storage.hdf5 import write_result
from tlmpi_analysis import load

RESONANT = {"L": 512, "P": 64, "M": 100, "tau": 3, "resolution": 2, "lags": [120.01]}


def overdue(plan):
    """The longest time without a shift over the longest that any lag under way in it allowed."""
    worst = age = allowed = 0.0
    for stop in stops(plan.stages[0]):
        for epoch in range(len(stop.epochs)):
            if epoch in stop.shifts:
                age = allowed = 0.0
            age, allowed = age + stop.epoch, max(allowed, stop.shift_within)
            worst = max(worst, age / allowed)
    return worst


def as_released(preset, shift, **settings):
    """As 0.3 planned it."""
    return with_stage(plan_of(preset, **settings), shifts=(shift,), streams_version=3)


def test_stops_that_come_close_together_do_not_put_off_the_shifts():
    assert overdue(with_stage(plan_of("example1", **RESONANT), shifts=(7.4,))) <= 1
    assert overdue(as_released("example1", 7.4, **RESONANT)) > 10


@given(
    st.sets(st.sampled_from([0.3, 7.0, 59.99, 60.0, 120.01, 301.5]), min_size=1),
    st.sampled_from([0.7, 2, 3, 10, 60]),
    st.integers(1, 60),
    st.lists(st.floats(0.5, 50), min_size=6, max_size=6),
)
def test_no_schedule_puts_off_a_shift(lags, tau, M, shifts):
    plan = plan_of("tasep", L=512, P=64, batch=64, M=M, tau=tau, resolution=2, lags=sorted(lags))
    assert overdue(with_stage(plan, shifts=tuple(shifts[: len(lags)]))) < 1 + 1e-6


@pytest.mark.parametrize(
    ("preset", "shift", "settings", "words"),
    [
        ("example1", 7.4, RESONANT, r"only every 8\d units of time where it needed to every 7.4"),
        ("tasep", 50, {"L": 2048, "P": 512, "M": 1, "lags": [2000], "left": [0.8]}, "lag.s. 2000"),
    ],
    ids=["resonant", "weak asymmetry"],
)
def test_an_old_run_with_false_errors_says_so(preset, shift, settings, words, output, capsys):
    plan = as_released(preset, shift, **settings)
    write_result(output, result_of(plan))
    with pytest.warns(UserWarning, match=words):
        assert any("too small" in note for note in load(output).notes)
    assert any("too small" in note for note in cautions(plan))
    write_result(new := output.with_name("new.h5"), result_of(plan_of(preset, **settings, seed=5)))
    both = new.with_name("both.h5")
    assert main(["merge", str(output), str(new), "-o", str(both)]) == 0
    assert "too small" in "".join(capsys.readouterr())
    with pytest.warns(UserWarning, match=words):
        load(both)


def test_an_old_run_whose_slow_lane_shared_its_few_events_says_so():
    lanes = {"densities": [0.5, 0.5], "right": [1, 0.002], "left": [1, 0.002]}
    plan = as_released("ssep", 2.0, L=2048, P=512, M=1, lags=[1500], **lanes)
    assert any("too small" in note for note in cautions(with_stage(plan, batch=512, parts=32)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("whole_batches", [False, True])
def test_an_old_run_with_sound_errors_says_nothing(whole_batches, output):
    plan = as_released("example1", 7.9, L=2048, P=512, M=2, tau=500, lags=[1000])
    if whole_batches:
        plan = as_released("example1", 7.4, **RESONANT)
        plan = with_stage(plan, batch=4, parts=1)
    write_result(output, result_of(plan))
    assert not any("too small" in note for note in load(output).notes)
