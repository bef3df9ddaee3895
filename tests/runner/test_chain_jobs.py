"""Open chains and given starts get checkpoints, ranks, more samples, merging and `plan`."""

import hashlib
import signal

import numpy as np
import pytest

import launching
import tlmpi
from helpers import assert_stops_change_no_bit, plan_for, plan_of, result_of, same_sums
from plain_chains import open_tasep
from tlmpi import Model, TlmpiError
from tlmpi.cli import main
from tlmpi.plan.cautions import cautions
from tlmpi.runner import trajectory
from tlmpi.storage.hdf5 import read_result
from tlmpi_analysis import load

SIZES = {"L": 40, "P": 64, "batch": 32, "M": 3, "tau": 4, "lags": [3, 9], "seed": 1, "quiet": True}
SIZES |= {"warm_up": 20}
TASEP, CHAIN = Model([0.5], [1.0]), open_tasep(more={"10 -> 01": "k"}, k=np.linspace(0.5, 1, 40))


def left_half(rng):
    return (rng.random(40) < 0.8) & (np.arange(40) < 20)


def tally(path):
    return read_result(path).tally


@pytest.mark.parametrize(("model", "start"), [(CHAIN, None), (TASEP, left_half)])
def test_a_run_keeps_its_bits_if_it_is_stopped_at_any_step(model, start, tmp_path, monkeypatch):
    monkeypatch.setattr(trajectory, "EVENTS_IN_A_STEP", 30_000)
    assert_stops_change_no_bit(model, SIZES | {"P": 32, "start": start}, tmp_path, monkeypatch)


@pytest.mark.mpi
def test_a_killed_run_resumes_on_other_ranks_to_the_same_bits(output):
    sizes = {"L": 1500, "P": 96, "batch": 32, "warm_up": 20_000, "M": 20, "bond": 700}
    words = "langmuir", "-o", output, *launching.sets(sizes), "--checkpoint-every=0.1s"
    job = launching.start(*words)
    launching.wait_for(lambda: list(output.parent.glob("*.checkpoints/batch-*.h5")))
    job.send_signal(signal.SIGKILL)
    launching.finish(job)
    assert not output.exists()
    status, text = launching.tlmpi(*words, "--threads=2", ranks=2)
    assert status == 0 and "resuming" in text, text
    assert same_sums(tally(output), result_of(plan_of("langmuir", **sizes)).tally)


@pytest.mark.mpi
def test_a_function_draws_the_same_starts_on_any_ranks(tmp_path):
    """It is a lambda, which no message can carry."""
    script = f"""
        import numpy as np, tlmpi
        start = lambda rng: (rng.random(40) < 0.8) & (np.arange(40) < 20)
        tlmpi.simulate(tlmpi.Model([0.5], [1.0]), "ranks.h5", start=start, **{SIZES})
    """
    status, text = launching.script(script, tmp_path, ranks=2)
    assert status == 0, text
    alone = tlmpi.simulate(TASEP, tmp_path / "alone.h5", start=left_half, **SIZES)
    assert same_sums(tally(tmp_path / "ranks.h5"), tally(alone))


@pytest.mark.parametrize(
    ("model", "start", "other"),
    [
        (CHAIN, "10", ["1", 0.5]),
        (TASEP, np.arange(40) < 7, np.arange(40) < 8),
        (TASEP, left_half, lambda rng: (rng.random(40) < 0.801) & (np.arange(40) < 20)),
    ],
    ids=["pattern", "array", "function"],
)
def test_a_run_takes_more_samples_and_lags_and_merges_with_its_like(model, start, other, tmp_path):
    def run(name, **changes):
        return str(tlmpi.simulate(model, tmp_path / name, **SIZES | {"start": start} | changes))

    run("raised.h5", P=40)  # which ends within a batch, and among its witnesses
    assert same_sums(tally(run("raised.h5", P=96)), tally(run("straight.h5", P=96)))
    files = run("raised.h5", P=96, lags=[3, 9, 12]), run("other.h5", seed=2)
    assert main(["merge", *files, "-o", str(tmp_path / "both.h5")]) == 0
    merged = load(tmp_path / "both.h5")
    assert (merged.P, merged.lags) == (160, (3, 9, 12))

    for key, value in (("start", other), ("bond", 3)):
        with pytest.raises(TlmpiError, match=f"different {key}"):
            run("other.h5", seed=2, **{key: value})
        unlike = run(f"{key}.h5", seed=3, **{key: value})
        assert main(["merge", files[0], unlike, "-o", str(tmp_path / "no.h5")]) == 1


def test_an_observable_on_a_chain_is_known_by_its_answers(output):
    def run(site):
        class Pair(tlmpi.Observable):
            def measure(self, n, origin):
                return n[:, 0, site] * n[:, 0, site + 1]

        return tlmpi.simulate(CHAIN, output, **SIZES | {"P": 64 + site}, observables=Pair)

    run(0)
    with pytest.raises(TlmpiError, match="Pair has changed"):
        run(1)


def test_a_users_observable_may_have_a_built_in_name(output):
    class Own(tlmpi.Observable):
        name = "density"

        def measure(self, n, origin):
            return 7 * n.sum(axis=(1, 2))

    run = load(tlmpi.simulate(TASEP, output, **SIZES | {"batch": 4}, observables=[Own, "density"]))
    assert run.observable("density", 3).value == 140 and run.density(3).value.shape == (1, 40)


def test_density_and_flow_on_a_stationary_ring_take_whole_batches():
    sizes = {"L": 4096, "P": 512, "lags": [8000.0]}
    assert plan_for(TASEP, **sizes).stages[0].parts > 1
    for asked in ({"observables": ("density",)}, {"observables": ("Flow",)}, {"bond": 5}):
        (stage,) = plan_for(TASEP, **sizes, **asked).stages
        assert (stage.batch, stage.parts) == (32, 1)


def test_narrow_batches_get_a_note_unless_they_are_many():
    """Many narrow ones are the advice for what a batch is worth little to."""
    for sizes, noted in (({"P": 1000}, True), ({"P": 8192}, False), ({"batch": 64}, False)):
        notes = cautions(plan_of("open-tasep", **sizes, M=10**5))
        assert any("fills them" in note for note in notes) == noted


@pytest.mark.parametrize("words", [["ribosomes"], ["step", "--set=L=5e5", "--set=P=16"]])
def test_plan_takes_them(words, capsys, monkeypatch):
    monkeypatch.setattr("tlmpi.cost.calibration.KERNEL_SECONDS", 0.1)
    monkeypatch.setattr("tlmpi.cost.calibration.MEASURING_SECONDS", 0.1)
    assert main(["plan", *words]) == 0
    assert "density, flow across bond" in (text := capsys.readouterr().out) and "time " in text


def test_a_seed_keeps_its_bits():
    """A change here needs a new STREAMS_VERSION, with the old bits kept for old runs."""
    cases = [(CHAIN, 40, None), (open_tasep(), 2500, "10"), (TASEP, 100, [0.7, 0.2])]
    tallies = (
        result_of(plan_for(model, L=L, P=16, batch=8, lags=[70.0], start=start)).tally
        for model, L, start in cases
    )
    assert [hashlib.sha256(b"".join(map(bytes, x.arrays()))).hexdigest()[:8] for x in tallies] == [
        "ff0c90b2",
        "0b2329a4",
        "a0f265ae",
    ]
