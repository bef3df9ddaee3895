"""A verdict in words: a few sentences for each mode."""

import math
from dataclasses import replace

from tlmpi.physics.universality import LEVY, MODIFIED_KPZ, exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.convergence import Verdict, judge
from tlmpi_analysis.fits.readings import FOURIER, L1, WIDTHS
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import Analysis, ModeAnalysis


def verdicts(analysis: Analysis) -> tuple[Verdict, ...]:
    """One for each of the analysis's modes."""
    found = []
    for mode, verdict in zip(analysis.modes, judge(analysis), strict=True):
        parts = (_class(mode), _estimate(mode, verdict), _diffusion(mode, verdict), _state(verdict))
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
        text = f"The Fourier fit from lag {lag} on, which allows for diffusion, gives {value}"
    if verdict.quantity == "z":
        text += "."
    elif math.isnan(verdict.theory):
        text += ", which theory does not predict."
    else:
        source = "mode coupling" if verdict.quantity == "E" else "theory"
        ratio = Estimate(verdict.ratio, verdict.ratio_error)
        text += f", which is {ratio} times {source}'s {verdict.theory:.4g}."
    if math.isnan(verdict.drift):
        return text
    drift = Estimate(100 * verdict.drift, 100 * verdict.drift_error)
    sign = "+" * (not str(drift).startswith("-"))
    return f"{text} It has drifted by {sign}{drift}% since lag {_lag(verdict.earlier_lag)}."


def _diffusion(mode: ModeAnalysis, verdict: Verdict) -> str:
    """Why the L1 fit of a Lévy mode differs from the estimate."""
    fits = [fit for fit in mode.l1 if fit.ratio > 0 and not (fit.met or fit.overlap)]
    if verdict.method != FOURIER or not fits:
        return ""
    fit = ([fit for fit in fits if not remarks(fit)] or fits)[-1]
    return (
        f"The L1 fit counts diffusion as part of E, and so gives a ratio of "
        f"{Estimate(fit.ratio, fit.error)} at lag {_lag(fit.lag)}."
    )


def _state(verdict: Verdict) -> str:
    advice = f" {verdict.advice[:1].upper()}{verdict.advice[1:]}." * bool(verdict.advice)
    return f"{verdict.state.capitalize()}: {verdict.reason}.{advice}"


def _lag(lag: float) -> str:
    return f"{float(f'{lag:.6g}'):.12g}"
