"""Free particle numbers give the infinite system on a short ring, and fixed ones say their bias."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import tlmpi
from helpers import observed_run, plan_for, plan_of, result_of, run_of
from tlmpi import Model, TlmpiError
from tlmpi.cli import main
from tlmpi.plan.cautions import cautions, ring_bias
from tlmpi.storage.hdf5 import write_result
from tlmpi_analysis import analyse, check_sum_rules, load
from tlmpi_analysis.fits.moments.sum_rules import verdict as verdict_on

# Mode 1 is diffusive, and its velocity depends strongly on the other mode's density.
OPPOSED = Model([0.5, 0.5], [1, 1], right_coupling=[[0, -0.8], [-0.8, 0]])
TASEP = Model([0.3], [1.0])


@cache
def opposed(L, ensemble):
    plan = plan_for(OPPOSED, L=L, P=2**22 // L, M=5, tau=1000, lags=[1000, 2000], ensemble=ensemble)
    return analyse(run_of(plan))


@cache
def tasep(L, ensemble):
    plan = plan_for(TASEP, L=L, P=2**25 // L, lags=[100], batch=128, ensemble=ensemble)
    return observed_run(plan, "currents")


def deviation(one, error, other, other_error):
    return (one - other) / np.hypot(error, other_error)


@pytest.mark.parametrize("fit", ["l1", "fourier_by_first_lag"])
def test_a_short_ring_has_the_long_rings_d_with_free_numbers_or_with_its_bias_taken_out(fit):
    rings = (16384, "grand"), (2048, "grand"), (2048, "canonical")
    long, free, fixed = (getattr(opposed(*ring).modes[1], fit)[-1] for ring in rings)
    truth = long.scale, long.scale_error
    assert abs(deviation(free.scale, free.scale_error, *truth)) < 4 and free.ring_bias == 0
    assert deviation(fixed.scale, fixed.scale_error, *truth) < -4
    assert abs(deviation(fixed.scale / (1 + fixed.ring_bias), fixed.scale_error, *truth)) < 4


@pytest.mark.parametrize("L", [320, 331], ids=["bins that tile the ring", "bins that do not"])
def test_a_short_ring_has_the_long_rings_moments_and_widths(L):
    long, free, fixed = (
        analyse(tasep(*ring)).modes[0] for ring in ((4000, "grand"), (L, "grand"), (L, "canonical"))
    )
    for kind, value, error in (
        ("second_moments", "value", "error"),
        ("peaks", "width", "width_error"),
    ):
        (truth, *_), (mine, _), (narrow, bias) = (
            ((getattr(one, value), getattr(one, error)), one.ring_bias)
            for (one,) in (getattr(mode, kind) for mode in (long, free, fixed))
        )
        assert abs(deviation(*mine, *truth)) < 4 and deviation(*narrow, *truth) < -4
        assert abs(deviation(narrow[0] / (1 + bias), narrow[1], *truth)) < 4


def test_the_currents_of_a_short_ring_lack_only_the_variance_of_their_mean():
    def whole(run):
        J, moment = run.currents(100).variance[0], run.second_moment(100)[0]
        return J.value + moment.value / run.L, J.error + moment.error / run.L

    short, long = tasep(320, "grand"), tasep(4000, "grand")
    assert abs(deviation(*whole(short), *whole(long))) < 4
    rows = [analyse(run).modes[0].currents[0] for run in (short, long)]
    assert rows[0].status.startswith("short ring") and rows[1].status == "ok"


def test_free_numbers_keep_the_sum_rules_of_the_infinite_system():
    for run in (tasep(320, "grand"), opposed(2048, "grand").run):
        rules = check_sum_rules(run, run.lags[0])
        moments = [rule for rule in rules if rule.rule == "first moment"]
        expected = run.lags[0] * np.diag(run.hydrodynamics.velocities).ravel()
        assert [rule.expected for rule in moments] == pytest.approx(expected, abs=1e-9)
        assert max(abs(rule.deviation) for rule in moments) < stats.t.isf(1e-4, 15)
        assert verdict_on(rules)[0]


def test_the_verdict_takes_the_bias_neither_for_a_drift_nor_for_a_limit():
    analysis, long = opposed(2048, "canonical"), opposed(16384, "grand").verdicts[1]
    verdict = analysis.verdicts[1]
    assert verdict.state == "undecided" and "fixed particle numbers" in verdict.reason
    assert verdict.advice.startswith('set ensemble = "grand"') and "lags" not in verdict.advice
    assert f"lower D by about {-verdict.ring_bias:.1%}" in verdict.text
    assert abs(deviation(verdict.drift, verdict.drift_error, long.drift, long.drift_error)) < 4
    assert any("ring bias" in note and "grand" in note for note in analysis.notes)
    assert "grand" not in str(opposed(2048, "grand")) + str(opposed(2048, "grand").notes)


def test_a_kpz_peak_that_only_the_bias_brings_to_theory_has_not_converged(synthetic):
    run = synthetic(L=12000, lags=[2000, 8000], ratio=1.009, noise=1e-3, groups=8)
    ring = run.experiment
    verdict = analyse(run).verdicts[0]
    assert verdict.ratio == pytest.approx(1.009, abs=0.003) and verdict.state == "undecided"
    assert "grand" in verdict.advice and -verdict.ring_bias == pytest.approx(
        ring_bias(ring)[0], 0.3
    )


def test_longer_lags_are_advised_with_free_numbers_where_fixed_ones_would_bias_them(synthetic):
    run = synthetic(L=20000, lags=[1000, 2000], ratio=1.2, noise=1e-3, groups=8)
    advice = analyse(run).verdicts[0].advice
    assert advice.startswith("extend the lags") and 'ensemble = "grand"' in advice


def test_plan_gives_the_bias_and_its_cure_before_the_run(capsys):
    plan = plan_for(OPPOSED, L=16000, lags=[16000])
    lacking = 2 * tlmpi.theory(OPPOSED).G[1, 1, 0] ** 2  # times t / L
    assert any(
        f"D of mode 1 by {lacking:.2g}," in line and "grand" in line for line in cautions(plan)
    )
    assert not cautions(plan_for(OPPOSED, L=16000, lags=[16000], ensemble="grand"))
    assert main(["plan", "tasep", "--set=L=100000", "--set=lags=[4000]", "--set=M=1"]) == 0
    assert "which lower the scale of mode 0 by about 0.2%" in capsys.readouterr().out


def test_free_numbers_are_binomial_in_snapshots_too():
    model, L, P = Model([0.07, 1.3], [1, 1], m=2), 67, 4000
    start, later = tlmpi.snapshots(model, L, [0, 1], P, seed=1, batch=500, ensemble="grand")
    assert np.array_equal(start.sum(axis=-1), later.sum(axis=-1))
    for lane, density in enumerate(model.densities):
        counts = np.bincount(start[:, lane].ravel(), minlength=3)
        expected = stats.binom.pmf(range(3), 2, density / 2) * P * L
        assert stats.chisquare(counts, expected).pvalue > 1e-4
        variance = start[:, lane].sum(axis=-1).var() / (L * density * (1 - density / 2))
        assert abs(variance - 1) < 4 * np.sqrt(2.3 / P)
    free, fixed = (
        np.ptp(next(tlmpi.snapshots("demo", 100, [0], 8, 1, ensemble=one)).sum(axis=-1), axis=0)
        for one in (None, "canonical")
    )
    assert free.all() and not fixed.any()


def test_runs_with_free_numbers_merge_with_each_other_only(tmp_path, capsys):
    names = [str(tmp_path / f"{name}.h5") for name in ("a", "b", "fixed", "both")]
    for seed, ensemble in enumerate(["grand", "grand", "canonical"]):
        plan = plan_of(L=203, P=32 + 16 * seed, M=1, lags=[30], seed=seed, ensemble=ensemble)
        write_result(names[seed], result_of(plan))
    assert main(["merge", *names[:2], "-o", names[3]]) == 0
    runs = [load(name) for name in (*names[:2], names[3])]
    for measure in (lambda run: run.structure_function(30), lambda run: run.spectrum(30)):
        a, b, both = (measure(run).value for run in runs)
        assert np.allclose(both, (32 * a + 48 * b) / 80)
    assert main(["merge", names[0], names[2], "-o", str(tmp_path / "no.h5")]) == 1
    assert "ensemble (grand, not canonical)" in capsys.readouterr().err


def test_the_ensemble_is_a_key_like_any_other(output):
    config = tlmpi.load_config("tasep", {"ensemble": " Grand"})
    assert tlmpi.config.parse_config(config.to_toml()).run == config.run
    assert replace(config.run, ensemble="canonical") == tlmpi.load_config("tasep").run
    presets = [tlmpi.load_config(name).run.ensemble for name in ("demo", "example1", "example2")]
    assert presets == ["grand", "canonical", "canonical"]
    with pytest.raises(TlmpiError, match="ensemble = 'micro' is unknown; give \"canonical\""):
        tlmpi.load_config("tasep", ["ensemble=micro"])
    size = dict(L=50, P=16, M=1, lags=[1], seed=1, quiet=True)
    tlmpi.simulate(TASEP, output, **size)
    with pytest.raises(TlmpiError, match=r"ensemble \(canonical, not grand\)"):
        tlmpi.simulate(TASEP, output, **size, ensemble="grand")


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
def test_an_observable_may_count_the_particles_under_the_obvious_name(ensemble):
    class Numbers(tlmpi.Observable):
        name = "particle_numbers"

        def measure(self, n, origin):
            return n.sum(axis=-1)

    run = observed_run(plan_of("tasep", L=40, P=256, M=1, lags=[1], ensemble=ensemble), Numbers)
    numbers = run.observable("particle_numbers", 1)
    assert abs(numbers.value[0] - 20) <= 4 * np.sqrt(10 / 256) * (ensemble == "grand")
