"""Runs whose sizes are left out: extending them, and several batches at once on a short ring."""

import re

import numpy as np
import pytest

from helpers import assert_stops_change_no_bit, same_sums
from launching import sets
from tlmpi import Observable, TlmpiError, load_config, simulate
from tlmpi.cli import main
from tlmpi.plan import make_plan
from tlmpi.plan.dealing import at_once, deal
from tlmpi.plan.noise import expected_error
from tlmpi.runner.worker import Worker
from tlmpi.storage import checkpoints
from tlmpi.storage.hdf5 import read_result
from tlmpi.storage.merge import merge

SHORT = {"lags": [20, 50], "precision": 0.02}
SIDE_BY_SIDE = {"L": 2048, "P": 384, "M": 2, "tau": 300, "lags": [600], "batch": 64, "seed": 1}


@pytest.fixture
def finished(tmp_path):
    return simulate("demo", tmp_path / "run.h5", **SHORT)


def test_a_smaller_precision_adds_batches_as_a_higher_p_would(finished, tmp_path):
    before = read_result(finished).plan
    after = read_result(simulate("demo", finished, **SHORT | {"precision": 0.008}))
    assert after.plan.P > before.P and expected_error(after.plan) == pytest.approx(0.008, rel=0.03)
    by_hand = simulate("demo", tmp_path / "other.h5", **SHORT)
    simulate("demo", by_hand, **SHORT, P=after.plan.P)
    assert same_sums(after.tally, read_result(by_hand).tally)


def test_the_same_or_a_coarser_precision_leaves_a_run_as_it_is(finished, monkeypatch):
    written = finished.read_bytes()
    monkeypatch.setattr("tlmpi.plan.noise.LEAST_SQUARES", 500)  # as a later version might
    for precision in (0.02, 0.1):
        assert (
            simulate("demo", finished, **SHORT | {"precision": precision}).read_bytes() == written
        )


def test_longer_lags_are_added_while_the_ring_holds_them(finished):
    L = read_result(finished).plan.experiment.L
    with pytest.raises(TlmpiError, match=rf"lag 500 needs a longer ring, of L = \d+.*L = {L};"):
        simulate("demo", finished, **SHORT | {"lags": [20, 50, 500]})
    plan = read_result(simulate("demo", finished, **SHORT | {"lags": [5, 20, 50, 51]})).plan
    assert (plan.experiment.L, plan.experiment.lags) == (L, (5, 20, 50, 51))


def test_an_extended_run_does_not_claim_to_have_chosen_what_it_kept(tmp_path, capsys):
    command = ["demo", "-o", str(tmp_path / "run.h5"), *sets({"lags": "[50]", "precision": 0.05})]
    assert main([*command, "--set=P=64"]) == 0 and "is what P = 64" in capsys.readouterr().out
    assert main([*command, "--set=precision=0.03"]) == 0
    text = capsys.readouterr().out
    assert "stay as the run began" in text and "whole batches" not in text


def test_runs_on_chosen_rings_merge_once_the_refusal_is_followed(finished, tmp_path):
    keys = SHORT | {"lags": [20], "seed": 2}
    with pytest.raises(TlmpiError) as refusal:
        merge([finished, simulate("demo", tmp_path / "short.h5", **keys)])
    L, ensemble = re.search(r'with L = (\d+) and ensemble = "(\w+)"', str(refusal.value)).groups()
    other = simulate("demo", tmp_path / "other.h5", **keys, L=L, ensemble=ensemble)
    assert merge([finished, other])[0].plan.seeds == [1, 2]


def test_a_run_of_the_demo_from_when_it_had_sizes_is_not_extended_unasked(tmp_path):
    config = load_config("demo", {"precision": None, "L": 200, "P": 32, "M": 2, "lags": [9]})
    written = (path := simulate(config, tmp_path / "run.h5")).read_bytes()
    assert simulate("demo", path, lags=[9]).read_bytes() == written
    assert read_result(simulate("demo", path, lags=[9], precision=0.05)).plan.P > 32


def test_threads_share_a_long_ring_and_take_a_batch_each_on_a_short_one():
    def batches(threads, **keys):
        plan = make_plan(load_config("demo", keys))
        return at_once(plan, deal(plan, 1)[0], threads)

    assert [batches(threads) for threads in (1, 6, 64)] == [1, 6, 16]
    assert (batches(8, L=10**6), batches(8, L=65536)) == (1, 2)
    assert batches(8, lags=[1], precision=0.1) == 1


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr("tlmpi.runner.worker.ROUND_SECONDS", 0.0)


def test_batches_side_by_side_give_the_same_bits_through_any_stops(
    tmp_path, monkeypatch, short_rounds
):
    alone = simulate("demo", tmp_path / "alone.h5", **SIDE_BY_SIDE, threads=1)
    held, save = [], Worker.save
    monkeypatch.setattr(Worker, "save", lambda self: (held.append(len(self.under_way)), save(self)))
    assert_stops_change_no_bit("demo", SIDE_BY_SIDE | {"threads": 2}, tmp_path, monkeypatch)
    assert max(held) == 2
    assert same_sums(read_result(alone).tally, read_result(tmp_path / "straight.h5").tally)


def test_a_fault_in_one_batch_loses_none_of_the_others(tmp_path, short_rounds):
    calls = []

    class Faulty(Observable):
        fingerprint = "same"

        def measure(self, n, origin):
            calls.append(len(n))
            if len(calls) == 50:
                raise KeyError("planted")
            return n[:, 0, 0]

    keys, output = SIDE_BY_SIDE | {"threads": 2, "observables": [Faulty]}, tmp_path / "run.h5"
    with pytest.raises(KeyError, match="planted"):
        simulate("demo", output, **keys)
    assert checkpoints.piece_paths(checkpoints.folder_of(output))
    runs = (simulate("demo", path, **keys) for path in (output, tmp_path / "straight.h5"))
    assert same_sums(*(read_result(path).tally for path in runs))


def test_a_factor_in_a_note_of_plan_is_the_ratio_of_its_own_times(tmp_path, monkeypatch, capsys):
    """The observable costs both plans the same, which no count of events knows."""

    def seconds(plan, shares, *_):
        return np.array([9.0 + 1.5 * plan.batches])

    monkeypatch.setattr("tlmpi.commands.plan.task_seconds", seconds)
    monkeypatch.chdir(tmp_path)
    source = "import tlmpi\nclass One(tlmpi.Observable):\n def measure(s, n, o): return n[:, 0, 0]"
    (tmp_path / "one.py").write_text(source)
    keys = {"L": 8000, "P": 512, "M": 4, "lags": "[10000]", "observables": "one.py:One"}
    assert main(["plan", "example1", "--threads=1", *sets(keys)]) == 0
    text = capsys.readouterr().out
    found = re.search(r"time +about (\S+) s.*about (\S+) times as slow.*about (\S+) s", text, re.S)
    slow, factor, fast = map(float, found.groups())
    assert slow == 34 and factor == pytest.approx(slow / fast, rel=0.06)
    monkeypatch.setattr("tlmpi.commands.plan.task_seconds", lambda *_: np.array([9.0]))
    assert main(["plan", "example1", "--threads=1", *sets(keys)]) == 0
    assert "hardly any slower" in capsys.readouterr().out
