"""Runs whose theory is measured: their peaks, and what theory's errors do to the fits."""

from dataclasses import replace

import numpy as np
import pytest

import tlmpi
from helpers import plan_of, result_of, run_of
from made_up import made_up
from tlmpi import TlmpiError
from tlmpi.physics.measured.expansion import each
from tlmpi.plan import make_plan
from tlmpi_analysis import Run, analyse

SIZES = {"L": 2048, "P": 2048, "batch": 128, "M": 2, "tau": 100, "ensemble": "grand", "seed": 1}


@pytest.fixture(scope="module")
def ahr():
    return analyse(
        run_of(
            plan_of("ahr-measured", lags=[400, 800], warm_up=200, **SIZES | {"ensemble": '"grand"'})
        )
    )


def test_ahr_lies_on_the_kpz_function_and_keeps_the_sum_rules(ahr):
    assert not ahr.warnings and ahr.run.warm_up_check.state == "agree"
    for mode, verdict in zip(ahr.modes, ahr.verdicts, strict=True):
        assert abs(verdict.ratio - 1) < 0.05 + 3 * verdict.ratio_error < 0.12
        assert mode.l1[-1].distance < 2 * mode.l1[-1].noise_distance
        assert verdict.theory_error == mode.prediction.scale_error > 0
        assert "Measured theory gives lambda = 1.7" in verdict.text
    assert ahr.as_dict()["modes"][0]["scale_error"] == ahr.verdicts[0].theory_error


def test_what_long_waves_would_spoil_is_left_out_and_that_is_said(ahr):
    assert any("leaves out what they would spoil" in note for note in ahr.notes)
    assert not any(mode.second_moments for mode in ahr.modes)
    with pytest.raises(TlmpiError, match="needs an exact theory"):
        ahr.run.spectrum(400)


def test_the_dataset_has_the_measured_modes(ahr):
    data = ahr.run.structure_function(400, "species").to_xarray()
    assert np.allclose(data["S"], ahr.run.structure_function(400).value)
    assert np.allclose(data["velocities_error"], ahr.theory.errors["velocities"])


def with_measurement(result, measurement):
    experiment = result.plan.experiment
    system = replace(experiment.system, measured=measurement)
    plan = replace(result.plan, experiment=replace(experiment, system=system))
    return analyse(Run(replace(result, plan=plan)))


def numbers(analysis):
    """(value, error) of the L1 ratios, the Fourier ones, and a peak's height and width."""
    kpz, levy = analysis.modes
    for mode, verdict in zip(analysis.modes, analysis.verdicts, strict=True):
        assert verdict.ratio_error == pytest.approx(mode.quoted_fit(verdict).error)
    fits = [(one.ratio, one.error) for one in (kpz.l1[-1], levy.l1[-1], kpz.fourier, levy.fourier)]
    peak = kpz.peaks[-1]
    return np.array([*fits, (peak.height, peak.height_error), (peak.width, peak.width_error)]).T


def test_each_error_holds_what_its_number_would_move_by_if_theory_were_off():
    """The same sums get a theory that is exact, one that has a doubt, and two that are off."""
    exact = made_up(tlmpi.load_config("kpz-levy").model, off=False)
    run = SIZES | {"L": 4096, "P": 1024, "batch": 64, "M": 1, "lags": [2000, 4000], "warm_up": 0}
    config = tlmpi.load_config({"model": exact.model, "run": run})
    result = result_of(make_plan(replace(config, measurement=exact)))
    value, (_, noise) = exact.value, numbers(with_measurement(result, exact))
    nothing = each(np.zeros_like, value)
    for shift in (
        nothing._replace(K=0.04 * value.K),
        nothing._replace(J=0.003 * np.eye(2)),
        nothing._replace(hessians=0.04 * value.hessians),
    ):
        doubtful = replace(exact, shifts=each(lambda x: x[None], shift), sources=("ring",))
        added = np.sqrt(abs(numbers(with_measurement(result, doubtful))[1] ** 2 - noise**2))
        (above, _), (below, _) = (
            numbers(with_measurement(result, replace(exact, value=each(change, value, shift))))
            for change in (np.add, np.subtract)
        )
        moved = abs(above - below) / 2
        start = shift.K.any() * 0.02 * (above + below) / 2  # which no fixed sums can show
        moved[:4] = np.hypot(moved, start)[:4]
        # A fit's range moves with the peak, and with it some of the noise.
        assert (abs(added - moved) < 0.2 * moved + 0.5 * noise).all()
        assert (moved > noise).any()


def test_a_doubt_that_all_lags_share_decides_neither_the_lag_nor_the_drift(ahr):
    known = ahr.theory.measurement
    shift = each(np.zeros_like, known.value)._replace(K=0.06 * known.value.K)
    shifts = each(lambda x: x[None], shift)
    rough = replace(known, shifts=shifts, sources=("ring",), precision=0.06)
    for sure, verdict in zip(
        ahr.verdicts, with_measurement(ahr.run.result, rough).verdicts, strict=True
    ):
        assert verdict.lag == sure.lag and verdict.drift_error < verdict.error / verdict.value
        assert verdict.z_error > sure.z_error and verdict.state == "undecided"
        assert "measured theory gives most of the error" in verdict.advice
