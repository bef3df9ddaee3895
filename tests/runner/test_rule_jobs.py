"""Rules get all that a lane model gets: checkpoints, ranks, more samples, merging and `plan`."""

import hashlib

import pytest

import tlmpi
from helpers import (
    assert_stops_change_no_bit,
    plan_for,
    plan_of,
    result_of,
    same_sums,
    sums_of,
    with_stage,
)
from launching import sets
from launching import tlmpi as launch
from plain_rules import abc, ahr, kls, lane_changes
from tlmpi import Rules, TlmpiError
from tlmpi.cli import main
from tlmpi.plan.cautions import cautions
from tlmpi.runner import trajectory
from tlmpi.storage.hdf5 import read_result
from tlmpi_analysis import load

SIZES = {"L": 40, "P": 64, "batch": 32, "M": 3, "tau": 4, "lags": [3, 9], "seed": 1, "quiet": True}
REACTING = Rules({"10 -> 01": 1, "11 -> 10": "k", "0 -> 1": 0.1}, 0.5, {"k": 0.5})


def test_a_run_keeps_its_bits_if_it_is_stopped_at_any_step(tmp_path, monkeypatch):
    """In its first shifts, in its warm-up, and while it remembers an origin's particle numbers."""
    monkeypatch.setattr(trajectory, "EVENTS_IN_A_STEP", 1200)
    assert_stops_change_no_bit(REACTING, SIZES | {"warm_up": 20, "P": 32}, tmp_path, monkeypatch)


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "more"), [("kls", {}), ("abc", {"warm_up": 30})])
def test_ranks_and_threads_give_the_same_bits(name, more, output):
    sizes = {"L": 300, "P": 96, "batch": 32, "M": 4, "tau": 5, "lags": "[3,8]"} | more
    sizes |= {"ensemble": "canonical"}
    status, text = launch(
        name, "-o", output, *sets(sizes), "--threads=2", "--kernel=portable", ranks=2
    )
    assert status == 0, text
    assert same_sums(read_result(output).tally, result_of(plan_of(name, **sizes)).tally)


def test_a_run_takes_more_samples_and_lags_and_merges(tmp_path):
    def run(name, model=REACTING, **changes):
        return str(tlmpi.simulate(model, tmp_path / name, **SIZES | {"warm_up": 20} | changes))

    run("raised.h5")
    both = (read_result(run(name, P=128)).tally for name in ("raised.h5", "straight.h5"))
    assert same_sums(*both)
    reordered = Rules(dict(reversed(REACTING.rules.items())), 0.5, {"k": 0.5})
    files = run("raised.h5", P=128, lags=[3, 9, 12]), run("other.h5", reordered, seed=2)
    assert main(["merge", *files, "-o", str(tmp_path / "both.h5")]) == 0
    merged = load(tmp_path / "both.h5")
    assert (merged.P, merged.lags, merged.model) == (192, (3, 9, 12), REACTING)
    assert {one.lag for one in merged.warm_up_check.comparisons} == {3, 9, 12}

    for changes, words in (({"k": 0.6}, r"k \(0.5, not 0.6\)"), ({"warm_up": 30}, "warm_up")):
        with pytest.raises(TlmpiError, match=words):
            run("other.h5", seed=2, **changes)
    assert (
        main(["merge", files[0], run("longer.h5", seed=3, warm_up=30), "-o", files[0] + "x"]) == 1
    )


def test_rules_take_whole_batches_as_groups_and_say_what_narrow_ones_cost():
    sizes = {"L": 40_000, "M": 4, "tau": 4000, "lags": [10.0, 8000.0]}
    narrow, full = (plan_for(ahr(), **sizes, P=P) for P in (512, 8192))
    stages = [(one.batch, one.parts, one.groups) for one in narrow.stages + full.stages]
    assert stages == [(32, 1, 16), (512, 1, 16)]
    assert ["P = 8192" in " ".join(cautions(plan)) for plan in (narrow, full)] == [True, False]


def test_a_lane_model_takes_a_warm_up_too():
    plain, warmed = (plan_of("tasep", L=64, P=32, M=1, lags=[2], **x) for x in ({}, {"warm_up": 5}))
    assert (plain.stages[0].duration, warmed.stages[0].duration) == (2, 7)
    assert not same_sums(result_of(plain).tally, result_of(warmed).tally)


def test_plan_takes_rules(capsys, monkeypatch):
    monkeypatch.setattr("tlmpi.cost.calibration.KERNEL_SECONDS", 0.1)
    assert main(["plan", "abc", "--set=beta=4", "--set=M=2", "--set=lags=[100]"]) == 0
    text = capsys.readouterr().out
    assert "6 rule(s) for 3 species" in text and "warm-up of 150000" in text and "time " in text


def test_a_seed_keeps_its_bits():
    """A change here needs a new STREAMS_VERSION, with the old bits kept for old runs."""
    cases = [(kls(), {}), (lane_changes(), {"ensemble": "grand"}), (abc(0.5), {"warm_up": 9.0})]
    plans = (plan_for(model, L=2500, P=16, batch=8, lags=[700.0], **more) for model, more in cases)
    sums = (sums_of(result_of(with_stage(plan, [44.0])).tally)[0] for plan in plans)
    assert [hashlib.sha256(one.tobytes()).hexdigest()[:8] for one in sums] == [
        "3ff4cc13",
        "d4878af6",
        "ad65f0e4",
    ]
