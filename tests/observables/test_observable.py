"""A user's class: exact answers, every way of running it, and every way of getting it wrong."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import master_equation
import tlmpi_analysis
from helpers import observed_run, plan_for, plan_of, run_of, same_sums, sums_of
from launching import ENVIRONMENT, QUICK, after_steps, pieces, sets, stop_after, tlmpi
from tlmpi import Model, Observable, TlmpiError, load_config, simulate
from tlmpi.cli import main
from tlmpi.cost.footprint import footprint
from tlmpi.observables import chunks
from tlmpi.observables.probe import observing, tried
from tlmpi.plan import make_plan
from tlmpi.plan.stage import Span
from tlmpi.runner.recording import Recording
from tlmpi.storage.hdf5 import read_result
from tlmpi.team import Team

SOURCE = """
import os
import numpy as np
import tlmpi

DISTANCE = 1
open("ran", "w").close()

class Pairs(tlmpi.Observable):
    def remember(self, n):
        return n * np.roll(n, -DISTANCE, axis=-1)

    def measure(self, n, origin):
        if os.path.exists("fail") and len(n) > 3:
            raise KeyError("planted" + " fault")
        return (self.remember(n) * origin).sum(axis=-1)

class Moving(tlmpi.Observable):
    def remember(self, n):
        return n[:, 0, :: int(self.lag)].astype(bool)

    def measure(self, n, origin):
        return (n[:, 0, :: int(self.lag)] * origin).sum(axis=-1)
"""
WORDS = ["demo", *sets(QUICK), "--set=observables=pairs.py:Pairs,pairs.py:Moving"]


class Pairs(Observable):
    def remember(self, n):
        return n * np.roll(n, -1, axis=-1)

    def measure(self, n, origin):
        return (self.remember(n) * origin).sum(axis=-1)


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pairs.py").write_text(SOURCE)
    return tmp_path / "pairs.py"


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
def test_pair_correlations_follow_the_master_equation(ensemble):
    model, L = Model([0.6, 0.6], [1.0, 0.3], [0.2, 0.0], [[0.0, 0.7], [0.7, 0.0]]), 5
    sizes = dict(L=L, P=2**15, batch=64, M=6, resolution=1)
    plan = plan_for(model, **sizes, lags=[0.0, 0.4, 1.5], ensemble=ensemble)
    run = observed_run(plan, Pairs)
    for lag in run.lags:
        found = run.observable("Pairs", lag)
        for lane in range(2):

            def pairs(n, lane=lane):
                return Pairs().remember(n)[:, lane]

            exact = master_equation.two_time_mean(model, L, lag, pairs, pairs, ensemble == "grand")
            assert abs(found.value[lane] - exact) < stats.t.isf(1e-5, 31) * found.error[lane]
            assert found.error[lane] < 0.02 * exact


def test_s_written_as_an_observable_gives_the_same_integers_in_any_chunks(monkeypatch):
    class Direct(Observable):
        def remember(self, n):
            n[:, 0] *= 2  # its own copy
            return n[:, 0] // 2

        def measure(self, n, origin):
            origin += 1
            return (np.roll(n[:, 2], -1, axis=-1) * (origin - 1)).sum(axis=-1)

    plan = plan_of(L=40, P=70, M=5, tau=2, lags=[0, 2, 3], resolution=1)
    for numbers in (1, 10**6):
        monkeypatch.setattr(chunks, "CHUNK_NUMBERS", numbers)
        tally = observed_run(plan, Direct, Pairs).result.tally
        place = list(plan.experiment.grids[0].x).index(1)
        for lag, sums in enumerate(sums_of(run_of(plan).result.tally)):
            assert np.array_equal(sums_of(tally)[lag], sums)
            assert np.array_equal(sums_of(tally, "Direct")[lag], sums[:, 2, 0, place])


def test_groups_are_whole_batches_unless_the_class_vouches_for_parts(source, capsys):
    config = load_config("demo", ["P=512"])
    assert make_plan(config).stages[0].parts > 1
    stage = make_plan(config, whole_batches=True).stages[0]
    assert (stage.batch, stage.parts, stage.groups) == (32, 1, 16)
    words = ["demo", "--set=L=400", "--set=P=32", "--set=M=1", "--set=lags=[100]"]
    assert "16 of up to 2" in tlmpi(*words, "--set=observables=pairs.py:Pairs")[1]


@pytest.mark.mpi
def test_the_bits_hold_through_a_kill_and_on_any_number_of_ranks(source):
    words = [*WORDS[:-1], f"{WORDS[-1]},currents"]
    assert tlmpi(*words, "-o", "straight.h5")[0] == 0
    killed = after_steps(25, "os.kill(os.getpid(), 9)")
    assert tlmpi(*words, "-o", "run.h5", "--checkpoint-every=0.0001s", patch=killed)[0] == -9
    assert pieces("run.h5")
    assert tlmpi(*words, "-o", "run.h5", ranks=2, patch=stop_after(6))[0] == 75
    status, text = tlmpi(*words, "-o", "run.h5", "--threads=2", ranks=3)
    assert status == 0 and "resuming" in text
    found, expected = (read_result(source.with_name(n)).tally for n in ("run.h5", "straight.h5"))
    assert same_sums(found, expected) and sums_of(found, "Moving")[2].any()


@pytest.mark.mpi
def test_an_exception_shows_its_traceback_once_and_keeps_the_checkpoints(source):
    tlmpi(*WORDS, "-o", "run.h5", patch=stop_after(5))
    before = pieces("run.h5")
    source.with_name("fail").touch()
    status, text = tlmpi(*WORDS, "-o", "run.h5", ranks=2)
    assert status not in (0, 75) and text.count("planted fault") == text.count("Traceback") == 1
    assert "pairs.py" in text and "observable Pairs" in text and "internal error" not in text
    assert pieces("run.h5") == before != []


def test_changed_code_is_refused_with_a_way_out_and_reading_runs_none(source, capsys):
    assert tlmpi(*WORDS, "-o", "a.h5", patch=stop_after(5))[0] == 75
    source.write_text(changed := SOURCE.replace("DISTANCE = 1", "DISTANCE = 2 - 1 + 1"))
    status, text = tlmpi(*WORDS, "-o", "a.h5")
    assert status == 1 and "observable Pairs" in text and "has changed" in text
    assert tlmpi(*WORDS, "--set=seed=2", "-o", "b.h5")[0] == 0
    line = text.split("add the line ")[1].split(" to its class")[0]
    source.write_text(changed.replace("Observable):\n", f"Observable):\n    {line}\n", 1))
    assert tlmpi(*WORDS, "-o", "a.h5")[0] == 0

    os.remove("ran")
    assert main(["merge", "a.h5", "b.h5", "-o", "ab.h5"]) == 1
    assert "different source code for observable Pairs" in capsys.readouterr().err
    assert main(["merge", "a.h5", "b.h5", "-o", "ab.h5", "--same-observables"]) == 0
    assert main(["status", "ab.h5"]) == 0
    fit = [sys.executable, "-m", "tlmpi_analysis", "fit", "ab.h5"]
    assert subprocess.run(fit, env=ENVIRONMENT, capture_output=True).returncode == 0
    a, b, ab = (tlmpi_analysis.load(f"{n}.h5").observable("Pairs", 8) for n in ("a", "b", "ab"))
    assert ab.value == pytest.approx((a.value + b.value) / 2) and not os.path.exists("ran")


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda n: n.mean(axis=-1) * 1j, "returned complex128"),
        (lambda n: None, "returned NoneType"),
        (lambda n: n.sum(), "keep the first axis"),
        (lambda n: n.sum(axis=0), r"shape \(3, 300\) for 1 conf"),
        (lambda n: n[:, 0, : len(n)], "changed its shape"),
        (lambda n: n[:, 0, : 1 + (len(n) > 3)], "changed its shape"),
        (lambda n: n[:, 0, 0] + 2**60, "overflow"),
        (lambda n: np.full(len(n), 2**64 - 1, np.uint64), "overflow"),
        (lambda n: n[:, 0, 0] + (len(n) > 3) * 2**60, "overflow"),
        (lambda n: n[::-1, 0], "treat each configuration"),
    ],
)
def test_a_bad_answer_gets_a_message_that_names_the_class(measure, words):
    class Wrong(Observable):
        def measure(self, n, origin):
            return measure(n)

    with pytest.raises(TlmpiError, match=f"observable Wrong.*{words}"):
        observed_run(plan_of(**QUICK), Wrong)


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        (["nothing"], "no built-in observable"),
        (["missing.py:Pairs"], "no file missing.py"),
        (["no_such_module:Pairs"], "no module no_such_module"),
        (["pairs.py:Pair"], "no class Pair; it has Pairs, Moving"),
        (["pairs.py:DISTANCE"], "no subclass"),
        ([Observable], "no method measure"),
        ([Pairs, "pairs.py:Pairs"], "two observables are called Pairs"),
    ],
)
def test_a_bad_name_gets_a_message(source, wanted, words):
    with pytest.raises(TlmpiError, match=words):
        observed_run(plan_of(**QUICK), *wanted)


def test_a_missing_observable_is_named_on_reading():
    with pytest.raises(TlmpiError, match="'Pair': it has Pairs"):
        observed_run(plan_of(**QUICK), Pairs).observable("Pair", 8)


def test_what_is_remembered_counts_towards_the_memory():
    plan = plan_of(L=1000, P=64, batch=64, M=50, tau=1, lags=[9.5], resolution=1)
    probes = tried([Pairs()], plan)
    extra = footprint(observing(plan, probes), 1, probes).checkpoint - footprint(plan, 1).checkpoint
    assert extra == pytest.approx(10 * 64 * 3 * 1000 * 8, rel=0.01)


def test_a_lag_that_is_read_with_a_default_still_counts():
    class Plain(Observable):
        def remember(self, n):
            return np.roll(n, int(self.lag), axis=-1)

        def measure(self, n, origin):
            return (n * origin).sum(axis=-1)

    class Wary(Plain):
        def remember(self, n):
            return np.roll(n, int(getattr(self, "lag", 0)), axis=-1)

    run = observed_run(plan_of(**QUICK), Plain, Wary)
    assert np.array_equal(run.observable("Plain", 8).value, run.observable("Wary", 8).value)


def test_measure_finds_what_remember_has_cached():
    class Caching(Observable):
        def remember(self, n):
            self.sites = np.arange(self.L)
            return n

        def measure(self, n, origin):
            return origin @ self.sites

    (probe,) = tried([Caching()], plan_of(**QUICK))
    assert not probe.for_each_lag


@pytest.mark.parametrize(
    ("setting", "words"),
    [({"name": "currents"}, "built-in"), ({"parts_are_independent": "no"}, "True or False")],
)
def test_a_bad_attribute_gets_a_message(setting, words):
    with pytest.raises(TlmpiError, match=words):
        tried([type("Wrong", (Pairs,), setting)()], plan_of(**QUICK))


def test_a_run_does_not_keep_groups_that_the_class_no_longer_vouches_for(tmp_path):
    def run(vouched):
        kind = type("Mine", (Pairs,), {"parts_are_independent": vouched})
        keys = {"L": 400, "P": 32, "M": 1, "lags": [100], "quiet": True}
        return simulate("tasep", tmp_path / "run.h5", observables=kind, **keys)

    assert read_result(run(True)).plan.stages[0].parts > 1
    with pytest.raises(TlmpiError, match="no longer has parts_are_independent"):
        run(False)


def test_other_code_is_not_handed_what_the_old_code_remembered():
    class Packed(Pairs):
        name = "Pairs"

        def remember(self, n):
            return super().remember(n).astype(bool)

    def recording(observable):
        probes = tried([observable], plan := plan_of(**QUICK))
        return Recording(observing(plan, probes), Span(0, 0, 1), "portable", Team(), probes)

    begun = recording(Pairs())
    next(begun.steps())
    recording(Pairs()).thaw(begun.freeze())
    with pytest.raises(TlmpiError, match="remember no longer returns"):
        recording(Packed()).thaw(begun.freeze())
