"""A verdict in words: a few sentences for each mode."""

import math

from tlmpi.physics.ensembles import CURE, SLIGHT_BIAS
from tlmpi.physics.universality import LEVY, MODIFIED_KPZ, SUM_RULE_FACTOR, exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.results import Method, ModeAnalysis, Quantity, Verdict
from tlmpi_analysis.fits.status import clear, remarks
from tlmpi_analysis.fits.verdict.readings import long_wave_estimate


def parts(mode: ModeAnalysis, verdict: Verdict) -> tuple[str, str, str, str]:
    """The text, in the four parts that a page sets apart: title, findings, state and reason."""
    title = f"{mode.role} mode ({mode.number})" if mode.role else mode.name
    said = [_class(mode), _estimate(mode, verdict), _ring_bias(verdict)]
    said += [_long_waves(mode), _diffusion(mode, verdict)]
    velocity = round(mode.prediction.velocity, 10) + 0.0
    findings = f", v = {velocity:.5g}: {' '.join(filter(None, said))} "
    advice = f" {verdict.advice[:1].upper()}{verdict.advice[1:]}." * bool(verdict.advice)
    state = f"{verdict.state.capitalize()}:"
    return title.capitalize(), findings, state, f" {verdict.reason}.{advice}"


def diffusion_does(verdict: Verdict) -> str:
    """The words before its share of the decay."""
    term = "diffusion" if verdict.diffusion_share > 0 else "a negative diffusive term"
    return term + (" dominates the peak, with" if verdict.diffusion_share > 0.5 else " still makes")


def _class(mode: ModeAnalysis) -> str:
    prediction = mode.prediction
    if len(mode.block) > 1:
        return "degenerate. Theory gives no z or scale for modes of one velocity."
    kind = "Lévy" if prediction.kind == LEVY else prediction.kind
    if prediction.z is None:
        return f"{kind}, driven by degenerate modes, so theory gives it no z or scale."
    unknown = ", and no known scaling function" * (prediction.kind == MODIFIED_KPZ)
    return f"{kind}, with z = {exponent_name(prediction.z)}{unknown}."


def _estimate(mode: ModeAnalysis, verdict: Verdict) -> str:
    if math.isnan(verdict.value):
        return ""
    lag, value = _lag(verdict.lag), f"{verdict.quantity} = {Estimate(verdict.value, verdict.error)}"
    value += _drift(Estimate(verdict.drift, verdict.drift_error), verdict.earlier_lag)
    if verdict.method == Method.WIDTHS:
        peak = next(peak for peak in mode.peaks if peak.lag == verdict.lag)
        whose = "The trace's" if len(mode.block) > 1 else "Its"
        width = Estimate(peak.width, peak.width_error)
        return f"{whose} width is {width} sites at lag {lag}, and has grown to that with {value}."
    allows = ", which allows for diffusion," * math.isfinite(verdict.diffusion_share)
    lags = f"at lag {lag}" if verdict.method == Method.L1 else f"from lag {lag} on{allows}"
    text = f"The {verdict.method} {lags} gives {value}."
    if math.isnan(verdict.theory):
        return f"{text} Theory does not predict {verdict.quantity}."
    whose = "mode coupling's" if verdict.quantity == Quantity.E else "theory's"
    ratio = f"{Estimate(verdict.ratio, verdict.ratio_error)} times {whose} {verdict.theory:.4g}"
    if mode.prediction.sum_rule_scale:
        ratio += f", where the sum rule expects {SUM_RULE_FACTOR:.3f}"
    return f"{text} That is {ratio}."


def _ring_bias(verdict: Verdict) -> str:
    if not abs(bias := verdict.ring_bias) >= SLIGHT_BIAS:
        return ""
    free = f"{verdict.quantity} = {verdict.value / (1 + bias):.3g}"
    if verdict.quantity != Quantity.Z and math.isfinite(verdict.ratio):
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


def _long_waves(mode: ModeAnalysis) -> str:
    _, best, earlier = choice = long_wave_estimate(mode)
    if math.isnan(best.value):
        return ""
    value = f"{Estimate(best.value, best.error)} at lag {_lag(best.lag)}"
    if mode.prediction.kind != LEVY:
        low = f", about {-best.bias:.1%} too low" * (best.bias <= -SLIGHT_BIAS)
        return f"The second moment gives the Green-Kubo D(t) = {value}{low}."
    drift = _drift(choice.drift, earlier.lag)
    return f"Long waves give that ratio as the memory's A = {value}{drift}."


def _diffusion(mode: ModeAnalysis, verdict: Verdict) -> str:
    """Why the L1 fit of a Lévy mode differs from the estimate."""
    fits = [fit for fit in clear(mode.l1) if fit.ratio > 0]
    if math.isnan(verdict.diffusion_share) or not fits:
        return ""
    fit = ([fit for fit in fits if not remarks(fit)] or fits)[-1]
    return (
        f"The L1 fit counts diffusion as part of E, and so gives the ratio "
        f"{Estimate(fit.ratio, fit.error)} at lag {_lag(fit.lag)}."
    )


def _lag(lag: float) -> str:
    return f"{float(f'{lag:.6g}'):.12g}"
