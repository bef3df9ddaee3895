"""`run.spectrum` against exact answers."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import master_equation
from helpers import plan_for, plan_of, run_of
from tlmpi import Model, TlmpiError, paper_model
from tlmpi.physics.moves import single_hops
from tlmpi_analysis import Run, profiles


def assert_agrees(spectrum, exact):
    """Every part within the band that all of them keep 9999 times in 10000."""
    limit = stats.t.isf(1e-4 / 4 / exact.size, np.count_nonzero(spectrum.weights) - 1)
    for part, truth in ((spectrum.real, exact.real), (spectrum.imag, exact.imag)):
        assert np.all(abs(part.value - truth) < limit * part.error + 1e-11)


@pytest.mark.parametrize(
    ("model", "L"),
    [
        (paper_model(a=0.4, b=-0.6, d=-0.5, rho=0.4, rho0=0.6), 5),
        (paper_model(a=0.3, b=-0.25, d=0.35, rho=0.5, rho0=1.0, m=2), 4),
        (Model([0.3], right=[1]), 13),
    ],
)
def test_tiny_rings_follow_the_master_equation(model, L):
    tick = single_hops(model).tick
    lags = (0.0, 0.3 * tick, 1.1 * tick)
    run = run_of(
        plan_for(model, L=L, P=2**13, batch=128, M=4, tau=lags[2], lags=lags, resolution=1)
    )
    R = run.hydrodynamics.R
    for lag, S in zip(lags, master_equation.structure_functions(model, L, lags), strict=True):
        lanes, exact = run.spectrum(lag, "lanes"), np.fft.fft(S)[..., 1 : L // 2 + 1]
        assert np.allclose(lanes.p, 2 * np.pi / L * np.arange(1, L // 2 + 1))
        assert lanes.error.max() < 0.07 * abs(exact).max()
        assert_agrees(lanes, exact)
        assert_agrees(run.spectrum(lag), np.einsum("ai,bj,ijp->abp", R, R, exact))


@pytest.mark.parametrize(
    ("L", "resolution", "m"),
    [(4000, None, 1), (4003, None, 1), (600, None, 1), (301, 4, 2), (2038, 2, 1)],
)
def test_symmetric_exclusion_has_a_small_relative_error_at_the_smallest_momenta(L, resolution, m):
    model, t = Model([0.3 * m], [1], [1], m=m), 50.0
    run = run_of(
        plan_for(model, L=L, P=256, batch=8, M=4, tau=t, lags=[0, t], resolution=resolution)
    )
    spectrum, mass = run.spectrum(t), m * L / (m * L - 1)
    decay = np.exp(-2 * t * (1 - np.cos(spectrum.p)))
    assert spectrum.p[0] == 2 * np.pi / L
    assert_agrees(spectrum, mass * decay[None, None] + 0j)
    assert np.all(spectrum.real.error[0, 0, :3] < 0.06 * (1 - decay[:3]))
    assert np.allclose(run.spectrum(0).value, mass, rtol=0, atol=1e-9)


def test_a_moving_peak_is_not_distorted_by_bins_that_do_not_tile_the_ring():
    """One particle walks freely. The odd bin lies within a third of all displacements."""
    L, t = 275, 90.0
    walker = Model([1 / L], right=[1])
    run = run_of(plan_for(walker, L=L, P=2**16, batch=512, M=1, lags=[t], resolution=9))
    spectrum = run.spectrum(t)
    exact = L / (L - 1) * np.exp(t * (np.exp(-1j * spectrum.p) - 1))
    assert_agrees(spectrum, exact[None, None])
    excess = spectrum[0, 0].apply(lambda S: np.mean((S * exact.conj()).real - abs(exact) ** 2))
    assert abs(excess.value) < 4 * excess.error
    moment, lead = run.second_moment(t), t * (1 - run.hydrodynamics.velocities[0])
    assert abs(moment.value[0] - (t + lead**2)) < 4 * moment.error[0] < 0.05 * t


@pytest.fixture(scope="module")
def example():
    run = run_of(plan_of("example1", L=8192, P=256, M=4, tau=400, lags=[400]))
    assert not run.long_waves(400).layout.whole
    return run


@pytest.mark.parametrize("basis", ["modes", "lanes"])
def test_it_has_the_mean_of_the_plain_transform_and_less_noise(example, basis):
    s, spectrum = example.structure_function(400, basis), example.spectrum(400, basis)
    waves = np.exp(-1j * np.outer(s.x, spectrum.p)) * s.width
    waves /= (np.sin(spectrum.p * s.width / 2) / np.sin(spectrum.p / 2) / s.width) ** 2
    plain = replace(spectrum, value=s.value @ waves, replicas=s.replicas @ waves)
    difference = replace(
        spectrum, value=spectrum.value - plain.value, replicas=spectrum.replicas - plain.replicas
    )
    assert_agrees(difference, np.zeros_like(plain.value))
    gain = plain.real.error / spectrum.real.error
    assert gain.diagonal()[:2].min() > 10 and np.median(gain) > 0.8


def test_the_range_of_momenta_can_be_limited(example):
    whole, part = example.spectrum(400), example.spectrum(400, p_max=0.05)
    assert np.array_equal(part.p, whole.p[whole.p <= 0.05])
    assert np.allclose(part.value, whole.value[..., : len(part.p)], rtol=0, atol=1e-12)
    assert example.spectrum(400, p_max=1e-9).value.shape == (3, 3, 0)


def test_a_partial_run_gives_what_its_samples_hold(example):
    tally, kept = copy.deepcopy(example.result.tally), slice(1, None)
    for array in (*tally.arrays(), tally.samples[400]):
        array[0] = 0
    partial = Run(replace(example.result, tally=tally))
    assert partial.partial and np.isfinite(partial.spectrum(400).replicas[kept]).all()
    assert np.allclose(partial.spectrum(400).value, example.spectrum(400).replicas[0])
    assert np.allclose(partial.second_moment(400).value, example.second_moment(400).replicas[0])


def test_bins_wider_than_the_peak_are_called_aliased():
    run = run_of(plan_of("ssep", L=400, P=16, M=1, lags=[2], resolution=10))
    with pytest.warns(UserWarning, match="aliased"):
        run.spectrum(2)
    with pytest.raises(TlmpiError, match="wider than a peak; lower resolution"):
        run.second_moment(2)


def test_bad_requests_are_refused(example):
    for arguments in ({"basis": "mode"}, {"basis": ["modes"]}, {"p_max": 0}, {"p_max": "1"}):
        with pytest.raises(TlmpiError, match=next(iter(arguments))):
            example.spectrum(400, **arguments)
    for method in (example.spectrum, example.second_moment, example.diffusion):
        for lag in (401, "400", None):
            with pytest.raises(TlmpiError, match="400"):
                method(lag)


def test_a_file_without_the_sums_says_so_and_gives_the_rest(synthetic):
    run = synthetic()
    for method in (run.spectrum, run.second_moment, run.diffusion):
        with pytest.raises(TlmpiError, match=r"no equal-time sums.*Run its config anew"):
            method(1000)
    assert any("no equal-time sums" in note for note in run.notes)
    assert abs(profiles(run, 1000)[1].spectrum()[1][0] - 1) < 0.1
