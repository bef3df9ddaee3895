"""A verdict in words: a few sentences for each mode."""

import math
from dataclasses import replace

from tlmpi.physics.ensembles import CURE, SLIGHT_BIAS
from tlmpi.physics.universality import LEVY, MODIFIED_KPZ, SUM_RULE_FACTOR, exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits import readings
from tlmpi_analysis.fits.convergence import Verdict, judge
from tlmpi_analysis.fits.readings import L1, WIDTHS
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import Analysis, ModeAnalysis


def verdicts(analysis: Analysis) -> tuple[Verdict, ...]:
    """One for each of the analysis's modes."""
    found = []
    for mode, verdict in zip(analysis.modes, judge(analysis), strict=True):
        parts = [_class(mode), _estimate(mode, verdict), _ring_bias(verdict)]
        parts += [_long_waves(analysis, mode), _diffusion(mode, verdict), _state(verdict)]
        found.append(replace(verdict, text=" ".join(filter(None, parts))))
    return tuple(found)


def title(mode: ModeAnalysis) -> str:
    """'Heat mode (1)' or 'Mode 1'."""
    named = mode.name if mode.name.startswith("mode") else f"{mode.name} mode ({mode.number})"
    return named.capitalize()


def _class(mode: ModeAnalysis) -> str:
    prediction = mode.prediction
    head = f"{title(mode)}, v = {round(prediction.velocity, 10) + 0.0:.5g}:"
    if len(mode.block) > 1:
        return f"{head} degenerate. Theory gives no z or scale for modes of one velocity."
    kind = "Lévy" if prediction.kind == LEVY else prediction.kind
    if prediction.z is None:
        return f"{head} {kind}, driven by degenerate modes, so theory gives it no z or scale."
    unknown = ", and no known scaling function" * (prediction.kind == MODIFIED_KPZ)
    return f"{head} {kind}, with z = {exponent_name(prediction.z)}{unknown}."


def _estimate(mode: ModeAnalysis, verdict: Verdict) -> str:
    if math.isnan(verdict.value):
        return ""
    lag, value = _lag(verdict.lag), f"{verdict.quantity} = {Estimate(verdict.value, verdict.error)}"
    if verdict.method == WIDTHS:
        peak = next(peak for peak in mode.peaks if peak.lag == verdict.lag)
        whose = "The trace's" if len(mode.block) > 1 else "Its"
        width = Estimate(peak.width, peak.width_error)
        text = f"{whose} width is {width} sites at lag {lag}, and has grown to that with {value}"
    elif verdict.method == L1:
        text = f"The L1 fit at lag {lag} gives {value}"
    else:
        allows = ", which allows for diffusion," * math.isfinite(verdict.diffusion_share)
        text = f"The Fourier fit from lag {lag} on{allows} gives {value}"
    text += _drift(Estimate(verdict.drift, verdict.drift_error), verdict.earlier_lag)
    if verdict.quantity == "z":
        return f"{text}."
    if math.isnan(verdict.theory):
        return f"{text}. Theory does not predict {verdict.quantity}."
    source = "mode coupling" if verdict.quantity == "E" else "theory"
    ratio = f"{Estimate(verdict.ratio, verdict.ratio_error)} times {source}'s {verdict.theory:.4g}"
    if mode.prediction.sum_rule_scale:
        ratio += f", where the sum rule expects {SUM_RULE_FACTOR:.3f}"
    return f"{text}. That is {ratio}."


def _ring_bias(verdict: Verdict) -> str:
    if not abs(bias := verdict.ring_bias) >= SLIGHT_BIAS:
        return ""
    free = f"{verdict.quantity} = {verdict.value / (1 + bias):.3g}"
    if verdict.quantity != "z" and math.isfinite(verdict.ratio):
        free = f"the ratio {verdict.ratio / (1 + bias):.3f}"
    return (
        f"Fixed particle numbers {'raise' if bias > 0 else 'lower'} it by about {abs(bias):.1%}"
        f"{', which is not counted as drift' * math.isfinite(verdict.drift)}: with {CURE}, expect "
        f"{free}."
    )


def _drift(drift: Estimate, since: float) -> str:
    if math.isnan(drift.error):
        return ""
    percent = str(Estimate(100 * drift.value, 100 * drift.error))
    return f", after a drift of {'+' * (percent[0] != '-')}{percent}% since lag {_lag(since)}"


def _long_waves(analysis: Analysis, mode: ModeAnalysis) -> str:
    if not (choice := readings.long_wave_estimate(mode, analysis.lags)):
        return ""
    value, lag = Estimate(choice.best.value, choice.best.error), _lag(choice.best.lag)
    if mode.prediction.kind != LEVY:
        low = f", about {-choice.best.bias:.1%} too low" * (choice.best.bias <= -SLIGHT_BIAS)
        return f"The second moment gives the Green-Kubo D(t) = {value} at lag {lag}{low}."
    drift = _drift(readings.drift(choice), choice.earlier.lag) if choice.earlier else ""
    return f"Long waves give that ratio as the memory's A = {value} at lag {lag}{drift}."


def _diffusion(mode: ModeAnalysis, verdict: Verdict) -> str:
    """Why the L1 fit of a Lévy mode differs from the estimate."""
    fits = [fit for fit in mode.l1 if fit.ratio > 0 and not (fit.met or fit.overlap)]
    if math.isnan(verdict.diffusion_share) or not fits:
        return ""
    fit = ([fit for fit in fits if not remarks(fit)] or fits)[-1]
    return (
        f"The L1 fit counts diffusion as part of E, and so gives the ratio "
        f"{Estimate(fit.ratio, fit.error)} at lag {_lag(fit.lag)}."
    )


def _state(verdict: Verdict) -> str:
    advice = f" {verdict.advice[:1].upper()}{verdict.advice[1:]}." * bool(verdict.advice)
    return f"{verdict.state.capitalize()}: {verdict.reason}.{advice}"


def _lag(lag: float) -> str:
    return f"{float(f'{lag:.6g}'):.12g}"
