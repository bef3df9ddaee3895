"""The verdict's rules, on data whose limit is known."""

import re
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import pytest

from helpers import plan_for, plan_of, run_of
from tlmpi.physics.model import Model
from tlmpi_analysis import Estimate, Run, analyse, fit_l1, load, profiles
from tlmpi_analysis.fits.shape.l1 import DOMINATED
from tlmpi_analysis.fits.status import NOISY, Outcome
from tlmpi_analysis.fits.verdict.case import Case
from tlmpi_analysis.fits.verdict.rules import RULES, deciding_rule

LAGS = (250, 1000, 4000)


@cache
def paper(name):
    run = load(Path(__file__).parents[4] / "docs" / "paper" / f"{name}.h5")
    return analyse(run, [5000, 8000, 13000, 21000] if name == "example2" else [8000, 89000])


def drifting(synthetic, model, ratios, **options):
    """A run whose scale is ratios[k] times theory's at LAGS[k]."""
    results = [synthetic(model, 20000, LAGS, ratio=r, groups=8, **options).result for r in ratios]
    sums = {lag: result.tally.sums[lag] for lag, result in zip(LAGS, results, strict=True)}
    return Run(replace(results[0], tally=replace(results[0].tally, sums=sums)))


def case_of(run, mode=0, cubic=0.0, **changes):
    """With these changes to each of the mode's L1 fits."""
    analysis = analyse(run)
    mode, theory = analysis.modes[mode], analysis.theory
    mode = replace(mode, l1=tuple(replace(fit, **changes) for fit in mode.l1))
    lags = [one for one in analysis.lags if one.lag > 0]
    return Case(run, replace(theory, cubic=theory.cubic + cubic), lags, mode)


def test_each_rule_of_the_table_decides_some_case(synthetic):
    made = partial(synthetic, groups=8)
    steady = drifting(synthetic, "tasep", (1, 1, 1), noise=0.002)
    diffusive = drifting(synthetic, "symmetric", (2, 2, 2), noise=0.002)
    one_lag = plan_for(Model([0.5, 0.5], right=[1, 1]), L=2000, P=32, M=10, tau=25.0, lags=[50.0])
    cases = {
        "no lag after 0": case_of(run_of(plan_of(L=400, P=16, M=1, lags=[0]))),
        "have met": case_of(made(L=1000, lags=[2000])),
        "one group": case_of(made("tasep", groups=1)),
        "out of the noise": case_of(made(lags=[1000], noise=3.0)),
        "fills the ring": case_of(made("tasep", L=600), status=NOISY),
        "overlaps": case_of(made(lags=[20])),
        "decay of S(p)": case_of(made(L=20000, lags=[8000], diffusion=0.05, noise=2e-4), 1),
        "not the mode's own": case_of(steady, status=DOMINATED),
        "too narrow": case_of(steady, status=Outcome.UNRESOLVED.because("in any words")),
        "z needs two lags": case_of(run_of(one_lag)),
        "too noisy": case_of(steady, status=NOISY),
        "the fit says": case_of(steady, status=Outcome.FAILED.because("unresolved")),
        "of the ring": case_of(made("tasep", L=2000)),
        "too much to tell": case_of(steady, ring_bias=-0.03),
        "too few lags": case_of(made("symmetric", lags=[1000])),
        "exact for KPZ": case_of(made("tasep", L=20000, ratio=1.2)),
        "still drifting": case_of(drifting(synthetic, "tasep", (1.4, 1.2, 1), noise=0.002)),
        "still to go": case_of(drifting(synthetic, "symmetric", (1, 1.2, 1.4), noise=0.002)),
        "cubic": case_of(diffusive, cubic=1.0),
        "its exact limit": case_of(steady),
        "D is within": case_of(diffusive),
        "cannot tell": case_of(diffusive, scale_error=0.2),
    }
    for rule, (words, case) in zip(RULES, cases.items(), strict=True):
        assert deciding_rule(case) is rule, words
        assert words in rule.reason.format(c=case, diffusion="")
        assert bool(rule.advice(case)) == (rule.state != "converged")


def test_example_1_has_converged_sound_modes_and_a_heat_mode_with_diffusion_left():
    left, heat, right = paper("example1").verdicts
    assert (left.state, right.state, left.advice) == ("converged", "converged", "")
    assert left.text.startswith("Left sound mode") and heat.text.startswith("Heat mode")
    assert (heat.state, heat.method) == ("not converged", "Fourier fit")
    assert 1.05 < heat.ratio < 1.2 and "diffusion" in heat.reason
    assert "extend the lags" in heat.advice and "1.3799" in heat.text


def test_example_2s_false_plateau_is_not_taken_for_a_limit():
    """At these lags its heat mode's L1 ratio stands still at 0.81, and later it rises."""
    analysis = paper("example2")
    ratios = [fit.ratio for fit in analysis.modes[1].l1]
    assert max(ratios) - min(ratios) < 0.005
    assert [verdict.state for verdict in analysis.verdicts] == ["not converged"] * 3


def test_simulated_symmetric_exclusion_converges_to_its_exact_d():
    plan = plan_for(Model([0.5], [1], [1]), L=4000, P=64, M=100, tau=10.0, lags=[10.0, 100.0])
    (verdict,) = analyse(run_of(plan)).verdicts
    assert (verdict.quantity, verdict.drift_error < 0.03) == ("D", True)
    assert verdict.state != "not converged" and "Green-Kubo" in verdict.text
    assert abs(verdict.value - 1) < 4 * verdict.error + 0.01


@pytest.mark.parametrize(
    ("model", "ratios", "noise", "state", "words"),
    [
        ("tasep", (1.02, 1.01, 1.0), 0.002, "converged", "within 5%"),
        ("tasep", (1.2, 1.2, 1.2), 0.002, "not converged", "exact for KPZ"),
        ("tasep", (1.4, 1.2, 1.0), 0.002, "not converged", "still drifting"),  # it only crosses 1
        ("tasep", (1, 1, 1), 0.1, "undecided", "Raise P"),
        ("symmetric", (2, 2, 2), 0.002, "converged", "does not predict D"),
        ("symmetric", (1, 1.2, 1.4), 0.002, "not converged", "Extend the lags"),
    ],
)
def test_state_follows_the_drift_the_noise_and_the_exact_value(
    synthetic, model, ratios, noise, state, words
):
    (verdict,) = analyse(drifting(synthetic, model, ratios, noise=noise)).verdicts
    assert verdict.state == state and words in verdict.text
    assert bool(verdict.advice) == (state != "converged")
    first, last = (ratios[LAGS.index(lag)] for lag in (verdict.earlier_lag, verdict.lag))
    assert abs(verdict.drift - (1 - first / last)) < 4 * verdict.drift_error


@pytest.mark.parametrize(
    ("diffusion", "state", "words"),
    [
        (0.0, "converged", "5%"),
        (0.05, "not converged", "still makes"),
        (0.5, "not converged", "dominates"),
    ],
)
def test_levy_mode_has_converged_once_its_diffusion_has_faded(synthetic, diffusion, state, words):
    run = synthetic(L=20000, lags=[1000, 8000], diffusion=diffusion, noise=2e-4, groups=8)
    heat = analyse(run).verdicts[1]
    assert heat.state == state and words in heat.reason
    assert abs(heat.ratio - 1) < 4 * heat.ratio_error + 0.002
    odds = diffusion * (heat.theory * 8000) ** -0.2 / heat.theory
    assert abs(heat.diffusion_share - odds / (1 + odds)) < 4 * heat.diffusion_share_error + 0.002


@pytest.mark.parametrize(
    ("options", "state", "advice"),
    [
        ({"model": "symmetric", "lags": [1000]}, "undecided", "extend the lags to about 8000"),
        ({"model": "tasep", "L": 2000}, "undecided", "raise L"),
        ({"model": "tasep", "groups": 1}, "undecided", "raise P to 16"),
        ({"model": "symmetric", "lags": [10, 40], "resolution": 50}, "undecided", "`resolution`"),
        ({"L": 1000, "lags": [2000, 4000]}, "undecided", "raise L"),
        ({"lags": [1000], "noise": 3.0}, "undecided", "raise P"),
        ({"lags": [20, 40]}, "not converged", "extend the lags"),
    ],
)
def test_run_that_cannot_show_convergence_is_told_what_to_change(synthetic, options, state, advice):
    verdict = analyse(synthetic(**{"groups": 8} | options)).verdicts[0]
    assert verdict.state == state and advice in verdict.advice


def test_l1_fit_that_is_dominated_by_diffusion_says_so():
    run = run_of(plan_of(a=0.8, b=0.2, L=4000, P=16, M=4, lags=[1000]))
    sound, heat, _ = (fit_l1(peak, run.theory()) for peak in profiles(run, 1000))
    assert heat.ratio > 3 and "diffusion dominates" in heat.status
    assert sound.status == paper("example1").modes[1].l1[0].status == "ok"
    verdict = analyse(run).verdicts[1]
    assert verdict.state == "not converged" and "diffusion dominates" in verdict.text


def test_levy_mode_that_stands_still_has_not_converged_while_its_drivers_have_not(synthetic):
    run = synthetic(L=20000, lags=[1000, 8000], ratio=1.2, noise=2e-4, groups=8)
    sound, heat, _ = analyse(run).verdicts
    assert abs(heat.drift) < 0.01 and "left sound and right sound" in heat.reason
    assert (heat.state, heat.advice) == ("not converged", sound.advice)


def test_long_waves_are_part_of_a_heat_modes_verdict():
    analysis = analyse(run_of(plan_of(L=4000, P=32, M=4, lags=[2000])))
    (fit,), heat = analysis.modes[1].memory, analysis.verdicts[1]
    assert f"A = {Estimate(fit.ratio, fit.error)}. That is at lag 2000" in heat.text
    assert "sum rule expects 1.164" in heat.text and "A =" not in analysis.verdicts[0].text


def test_only_mirror_symmetric_lanes_have_sound_and_heat(synthetic, models):
    other = replace(models["paper"], densities=(0.25, 0.3, 0.2))
    modes = analyse(synthetic(other, lags=[1000], groups=8)).modes
    assert [mode.name for mode in modes] == ["mode 0", "mode 1", "mode 2"]


def test_fourier_fit_stands_for_the_lags_that_set_its_scale():
    """With long waves, nearly all of the weight is at one momentum, which says little of D."""
    plan = plan_for(Model([0.5], [1], [1]), L=1000, P=64, M=20, tau=50.0, lags=[50.0, 200.0])
    both, late = analyse(run_of(plan)).modes[0].fourier_by_first_lag
    share = (both.scale_error / late.scale_error) ** 2  # of the information that lag 200 holds
    assert late.central_lag == pytest.approx(200)
    assert both.central_lag == pytest.approx(50 * 4**share, rel=0.4)


def test_advice_asks_for_one_step_at_a_time(synthetic):
    run = synthetic(L=20000, lags=[1000, 2000], diffusion=0.1, noise=2e-4, groups=8)
    advice = analyse(run).verdicts[1].advice
    assert "lags to about 60000." in advice and "a first step" in advice
    (verdict,) = analyse(synthetic("symmetric", lags=[1000, 2000], noise=0.1, groups=8)).verdicts
    assert "factor of 30 or more. Also extend the lags" in verdict.advice


def test_unfinished_run_is_first_told_to_finish(synthetic):
    run = synthetic("symmetric", lags=[1000], groups=8)
    run.partial = True
    assert analyse(run).verdicts[0].advice.startswith("let the run finish")


def test_a_kpz_mode_is_said_to_agree_and_has_its_exact_limit_left_to_go(synthetic):
    """Its drift, carried on as a power law, would have more than the tolerance to go."""
    (verdict,) = analyse(drifting(synthetic, "tasep", (1.13, 1.08, 1.02), noise=0.002)).verdicts
    assert verdict.state == "converged" and abs(verdict.drift) > 0.08
    assert "Agrees with theory:" in verdict.text and "onverged" not in verdict.text
    limit = (1 + verdict.remaining) * verdict.value / (1 + verdict.ring_bias)
    assert limit == pytest.approx(2**0.5) and abs(verdict.remaining) < 0.05


def test_every_sentence_is_short_and_has_one_number_at_most(synthetic):
    runs = [synthetic(name, groups=8) for name in ("symmetric", "golden", "modified KPZ")]
    runs += [run_of(plan_of(L=4000, P=32, M=4, lags=[500, 2000]))]
    texts = [one.text for x in (*map(analyse, runs), paper("example1")) for one in x.verdicts]
    for sentence in (part for text in texts for part in re.split(r"(?<=[.:]) ", text)):
        plain = re.sub(r"(?i)modes? \(?[\d+]+|L1", "", sentence)
        assert len(re.findall(r"\d[\d.()/e]*", plain)) <= 1 and len(plain.split()) <= 20, sentence
