from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from helpers import plan_of, run_of
from tlmpi import TlmpiError, theory
from tlmpi.config import load_config
from tlmpi.physics.ensembles import ring_deficit
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.universality import C_PS, M2_PS, SUM_RULE_FACTOR
from tlmpi_analysis import analyse, figures, fit_memory, profiles
from tlmpi_analysis.fits.spectrum.memory import IN_THE_PEAK, memory_exponent


@pytest.fixture(scope="module", params=["example1", "kpz-levy"])
def model(request):
    return load_config(request.param).model


def test_the_exponent_is_the_integral_of_the_formula(model):
    predicted, t = theory(model), 3000.0
    for p in (1e-5, 3e-3, 0.04):
        exact = 0.0
        for b in predicted.modes[1].drivers:
            gap, scale = predicted.velocities[b] - predicted.velocities[1], predicted.modes[b].scale
            integral = quad(
                lambda s, w=p * gap: np.cos(w * s), 0, t, weight="alg", wvar=(-2 / 3, 1), limit=200
            )[0]
            exact += 2 * (p * predicted.G[1, b, b]) ** 2 * C_PS * scale ** (-2 / 3) * integral
        assert memory_exponent(predicted, 1, np.array([p]), t) == pytest.approx(exact, rel=1e-8)


def test_the_exponent_ends_in_the_levy_peak_of_mode_coupling(model):
    predicted, p, t = theory(model), np.array([0.02]), 1e5
    levy = predicted.modes[1].scale * t * p ** (5 / 3)
    assert memory_exponent(predicted, 1, p, t) == pytest.approx(levy, rel=1e-3)


def test_a_kpz_mode_that_drives_itself_has_the_amplitude_of_the_sum_rule():
    predicted, p, t = theory(load_config("tasep").model), np.array([1e-6]), 500.0
    moment = 2 * SUM_RULE_FACTOR * memory_exponent(predicted, 0, p, t) / p**2
    assert moment == pytest.approx(M2_PS * (predicted.modes[0].scale * t) ** (4 / 3))


def test_a_ring_lacks_what_an_average_over_its_densities_adds(model):
    predicted, L, t = theory(model), 1e7, 1000.0
    steps = np.sqrt(model.lanes * predicted.K / L)
    fluids = [
        hydrodynamics(replace(model, densities=tuple(model.densities + step)))
        for step in (*steps, *-steps)
    ]
    for p in (1e-4, 4e-3, 0.03):
        waves = [expm(-1j * p * t * fluid.J) @ fluid.K for fluid in fluids]
        S, mass = (
            predicted.R[1] @ np.mean(each, axis=0) @ predicted.R[1]
            for each in (waves, [f.K for f in fluids])
        )
        deficit = ring_deficit(predicted, 1, np.array([p]), t)
        assert -L * np.log(abs(S / mass)) == pytest.approx(deficit, rel=1e-3)


def with_memory(A, D, L):
    def transform(predicted, a, p, t):
        exponent = D * t * p**2
        if a == 1:
            low = p < 0.03  # beyond which only the limit is needed
            memory = predicted.modes[a].scale * t * p ** (5 / 3)
            memory[low] = memory_exponent(predicted, a, p[low], t)
            exponent += A * memory - ring_deficit(predicted, a, p, t) / L
        return np.exp(-exponent)

    return transform


@pytest.mark.parametrize(("A", "D", "L"), [(1.0, 0.09, 2**17), (1.164, 0.2, 2**15)])
def test_amplitude_and_diffusion_are_recovered(synthetic_waves, A, D, L):
    run = synthetic_waves(with_memory(A, D, L), L=L, lags=[8000], noise=5e-4)
    fit = fit_memory(profiles(run, 8000)[1], run.theory())
    assert fit.status == "ok" and fit.misfit < 1.5
    assert abs(fit.ratio - A) < 4 * fit.error < 0.005
    assert abs(fit.diffusion - D) < 4 * fit.diffusion_error
    assert 38 < fit.p_max * run.hydrodynamics.velocities[2] * 8000 <= 40


@pytest.fixture(scope="module")
def example():
    return run_of(plan_of("example1", L=4096, P=64, M=2, tau=2000, lags=[0, 10, 500, 2000]))


def test_a_status_says_where_the_formula_does_not_apply(example, synthetic):
    predicted = example.theory()
    fits = [fit_memory(profiles(example, lag)[1], predicted) for lag in example.lags]
    assert "lag 0" in fits[0].status and "lie in the peak" in fits[1].status
    assert [fit.status for fit in fits[2:]] == [IN_THE_PEAK, "ok"]
    assert np.array_equal(np.isnan([fit.ratio for fit in fits]), [True, True, False, False])
    assert "KPZ modes drive" in fit_memory(profiles(example, 2000)[0], predicted).status
    old = synthetic()
    assert "no equal-time sums" in fit_memory(profiles(old, 2000)[1], old.theory()).status
    for phase in (3, 1e9, "40"):
        with pytest.raises(TlmpiError, match="phase"):
            fit_memory(profiles(example, 2000)[1], predicted, phase)


def test_the_analysis_lists_and_draws_the_long_waves(example):
    analysis = analyse(example, lags=[500, 2000])
    left, heat, _ = analysis.as_dict()["modes"]
    assert [row["value"] for row in left["second_moments"]] == [
        example.second_moment(lag).value[0] for lag in (500, 2000)
    ]
    assert {"lag", "ratio", "error", "diffusion", "diffusion_error"} < set(heat["memory"][1])
    assert left["memory"] == [] and left["fourier"]["long_waves"]

    _, (amplitude, diffusion) = figures.column(2)
    figures.memory(amplitude, analysis, 1)
    figures.green_kubo(diffusion, analysis)
    drawn = [list(line.get_ydata()) for line in amplitude.lines]
    assert [row["ratio"] for row in heat["memory"]] in drawn
    assert [1, 1] in drawn and [SUM_RULE_FACTOR] * 2 in drawn
    assert list(diffusion.lines[0].get_ydata()) == [
        row["diffusion"] for row in left["second_moments"]
    ]
