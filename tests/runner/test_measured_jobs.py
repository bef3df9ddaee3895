"""A run measures its hydrodynamics or reads them, stores them, and keeps them."""

import json
import signal

import pytest

import tlmpi
from helpers import AHR_MEASURED, assert_stops_change_no_bit, plan_of
from plain_rules import abc, ahr
from tlmpi import Rules, Stopped, TlmpiError
from tlmpi.cli import main
from tlmpi.measuring import campaign
from tlmpi.measuring.crew import Crew
from tlmpi.runner import trajectory
from tlmpi.storage.measurements import measurement_in
from tlmpi_analysis import compare, load
from tlmpi_analysis.fits import tracks

AHR = ahr(1.4, 1.4)
HOPS = {"0100 -> 0010": 1, "1101 -> 1011": 1, "1100 -> 1010": "k", "0101 -> 0011": 1}
SIZES = {"L": 64, "P": 32, "batch": 16, "M": 2, "tau": 4, "lags": [3, 9], "seed": 1, "quiet": True}
FROM_FILE = SIZES | {"hydrodynamics": AHR_MEASURED}


@pytest.fixture
def measurements(monkeypatch):
    """Counts them, and answers from the file."""
    calls = []

    def measure(self, model, precision, seed):
        calls.append((precision, seed))
        return measurement_in(AHR_MEASURED)

    monkeypatch.setattr(Crew, "measure", measure)
    return calls


def test_a_config_with_only_lags_gets_a_theory_sizes_and_a_warm_up(tmp_path):
    model, sizes = Rules(HOPS, 0.3, {"k": 1}), {"lags": [20], "precision": 0.2, "batch": 16}
    folder = tlmpi.simulate(model, tmp_path / "scan", scan={"k": [1, 1.2]}, seed=1, **sizes)
    both = compare(folder)
    exact, measured = (one.run for one in both.analyses)
    assert tracks.scale(both, 0, "lambda").marks[1].theory_error > 0
    assert not tracks.exponent(both, 0).marks[1].theory_error > 0
    assert exact.theory().measure == "product" and exact.warm_up is None
    assert measured.warm_up > 0 and measured.M > 1 and measured.ensemble == "grand"
    assert 0 < measured.theory().modes[0].scale_error < 0.2 * measured.theory().modes[0].scale
    assert measured.structure_function(20).basis == "modes" and measured.warm_up_check


def test_a_run_keeps_its_measurement_through_more_samples_lags_and_a_merge(tmp_path, measurements):
    def run(name, **changes):
        return tlmpi.simulate(AHR, tmp_path / name, **SIZES | changes)

    run("a.h5"), run("a.h5", P=64), run("a.h5", P=64, lags=[3, 9, 12], precision=0.001)
    assert measurements == [(0.01, 0)]
    run("b.h5", seed=2), run("c.h5", seed=3, hydrodynamics=tmp_path / "a.h5")
    assert measurements == [(0.01, 0)] * 2
    paths = [str(tmp_path / name) for name in ("a.h5", "b.h5", "c.h5")]
    assert main(["merge", *paths, "-o", str(tmp_path / "all.h5")]) == 0
    merged = load(tmp_path / "all.h5")
    assert merged.P == 128 and merged.theory().measurement == measurement_in(AHR_MEASURED)


def test_it_keeps_its_bits_if_it_is_stopped_at_any_step(tmp_path, monkeypatch, measurements):
    monkeypatch.setattr(trajectory, "EVENTS_IN_A_STEP", 4000)
    assert_stops_change_no_bit(
        AHR,
        SIZES | {"P": 16, "batch": 8, "warm_up": 10, "hydrodynamics": "measure"},
        tmp_path,
        monkeypatch,
    )
    assert len(measurements) == 2


def test_a_run_by_hand_measures_only_if_it_is_asked_to(tmp_path, measurements, capsys):
    blind = tlmpi.simulate(AHR, tmp_path / "blind.h5", **SIZES, warm_up=10)
    assert not measurements and 'hydrodynamics = "measure" adds one' in capsys.readouterr().err
    seen = tlmpi.simulate(AHR, tmp_path / "seen.h5", **FROM_FILE | {"seed": 2}, warm_up=10)
    assert main(["merge", str(blind), str(seen), "-o", str(tmp_path / "both.h5")]) == 1
    assert "hydrodynamics (none, not measured)" in capsys.readouterr().err
    with pytest.raises(TlmpiError, match=r"hydrodynamics \(none, not measured\)"):
        tlmpi.simulate(AHR, blind, **SIZES)
    assert not measurements


def test_an_output_that_is_taken_is_refused_before_the_measurement(output, measurements):
    tlmpi.simulate(AHR, output, **FROM_FILE)
    with pytest.raises(TlmpiError, match=r"already holds .*1\.4, not 1\.5"):
        tlmpi.simulate(ahr(1.5, 1.4), output, **SIZES)
    output.write_text("notes")
    with pytest.raises(TlmpiError, match="will not be replaced"):
        tlmpi.simulate(AHR, output, **SIZES)
    assert not measurements


def test_another_measurement_does_not_continue_a_run(output, tmp_path):
    tlmpi.simulate(AHR, output, **FROM_FILE)
    document = json.loads(AHR_MEASURED.read_text())
    document["measurement"]["value"]["J"][0][0] += 1e-4
    (other := tmp_path / "other.json").write_text(json.dumps(document), "utf-16")
    with pytest.raises(TlmpiError, match="different measurement of its hydrodynamics"):
        tlmpi.simulate(AHR, output, **FROM_FILE | {"P": 64, "hydrodynamics": other})


@pytest.mark.parametrize(
    ("model", "text", "words"),
    [
        (ahr(1.4, 1.4, (0.25, 0.3)), AHR_MEASURED.read_text(), "other rules, rates or densities"),
        (ahr(1.4, 1.3), AHR_MEASURED.read_text(), "other rules, rates or densities"),
        (AHR, AHR_MEASURED.read_text()[:-50], "neither a result nor whole JSON"),
        (AHR, '{"modes": []}', "holds no measured hydrodynamics"),
        (AHR, None, "there is no file"),
    ],
    ids=range(5),
)
def test_a_wrong_file_is_refused(model, text, words, tmp_path, output):
    if text:
        (tmp_path / "h.json").write_text(text)
    with pytest.raises(TlmpiError, match=words):
        tlmpi.simulate(model, output, **SIZES, hydrodynamics=tmp_path / "h.json")
    assert not output.exists()


def test_an_exact_theory_is_kept(output, capsys):
    tlmpi.simulate(ahr(), output, **FROM_FILE)
    assert "hydrodynamics is not used, since this model has an exact" in capsys.readouterr().err
    assert load(output).theory().measure == "product"


def test_without_hydrodynamics_only_a_run_by_hand_goes_on(output, monkeypatch, capsys):
    monkeypatch.setattr(campaign, "LONGEST_HALF_LIFE", 1e6)
    with pytest.raises(TlmpiError, match=r"separates into phases.*add warm_up to \[run\]"):
        tlmpi.simulate(abc(0.3), output, **SIZES)
    assert not list(output.parent.iterdir())
    tlmpi.simulate(abc(0.3), output, **SIZES, warm_up=10, hydrodynamics="measure")
    assert "separates into phases" in capsys.readouterr().err
    assert load(output).structure_function(3, "species").value.any()


def test_a_measurement_that_is_stopped_goes_on_to_the_same_numbers(output, monkeypatch):
    model, real, numbers = Rules(HOPS, 0.4, {"k": 1.2}), campaign.Sample.do, []

    def do(task, *rest):
        numbers.append(task.number)
        if len(numbers) == 60:
            signal.raise_signal(signal.SIGUSR1)
        return real(task, *rest)

    monkeypatch.setattr(campaign.Sample, "do", do)
    with pytest.raises(Stopped, match="SIGUSR1, while measuring"):
        tlmpi.simulate(model, output, **SIZES, precision=0.2, threads=1)
    found = load(tlmpi.simulate(model, output, **SIZES, precision=0.2)).theory().measurement
    assert len(numbers) == len(set(numbers)) + 1 and list(output.parent.iterdir()) == [output]
    assert found == tlmpi.theory(model, measure=True, precision=0.2).measurement


def test_theory_and_picture_take_the_hydrodynamics_of_a_file(tmp_path, capsys):
    named = "ahr-measured", f"--set=hydrodynamics={AHR_MEASURED}"
    assert main(["theory", *named]) == 0 and "lambda = 1.7" in capsys.readouterr().out
    assert main(["picture", *named, "--by=mode", "--until=5", "-o", str(tmp_path / "x.csv")]) == 0


def test_currents_are_refused_and_the_modes_serve_an_observable(output):
    class Squares(tlmpi.Observable):
        def measure(self, n, origin):
            return (self.modes(n) ** 2).mean(axis=-1)

    with pytest.raises(TlmpiError, match="needs an exact theory"):
        tlmpi.simulate(AHR, output, **FROM_FILE, observables="currents")
    run = load(tlmpi.simulate(AHR, output, **FROM_FILE | {"batch": 2}, observables=Squares))
    R, site = run.hydrodynamics.R, [[3 / 16, -1 / 16], [-1 / 16, 3 / 16]]
    assert run.observable("Squares", 3).value == pytest.approx((R @ site @ R.T).diagonal())


def test_fixed_numbers_move_the_velocities_with_the_rounded_densities():
    plan = plan_of("ahr-measured", L=102, P=32)
    found, known = plan.experiment.system.equilibrium.fluid, measurement_in(AHR_MEASURED).value
    assert pytest.approx(known.J + known.hessians.sum(axis=-1) * 0.5 / 102) == found.J
