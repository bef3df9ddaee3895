"""Each mode's best estimate, and whether it has converged. docs/analysis.md states these rules."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from tlmpi.physics.caveats import effective_cubic
from tlmpi.physics.hydrodynamics import channel_rate
from tlmpi.physics.mode_coupling import LONGEST_RUN
from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY
from tlmpi_analysis.fits.fourier import FourierFit
from tlmpi_analysis.fits.l1 import DOMINATED, L1Fit
from tlmpi_analysis.fits.peaks import spanning_exponents
from tlmpi_analysis.fits.profile import NOISY, OK, has_shape
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import Analysis, LagAnalysis, ModeAnalysis

CONVERGED, NOT_CONVERGED, UNDECIDED = "converged", "not converged", "undecided"
SCALES = {KPZ: "lambda", LEVY: "E", DIFFUSIVE: "D"}  # any other class is judged by its z
TOLERANCE, Z_TOLERANCE = 0.05, 0.02  # how near to its limit a converged scale or z is
MOST_DIFFUSION = 0.10  # the share of a converged Lévy peak's decay
WIDE = 0.02  # a peak's spread over L, beyond which the ring's size tells
_ERRORS = 2  # a difference counts from this many standard errors on
_PRECISE = 0.4  # of the tolerance: the largest error of an estimate that is preferred
_LEVERS = (2, 30)  # the least and the most ratio of the two lags that give a drift


@dataclass(frozen=True)
class Verdict:
    """What a run says of one mode, as numbers and as `text`. NaN stands for no value."""

    state: str = UNDECIDED
    quantity: str = "z"  # or "lambda", "E" or "D"
    method: str = ""  # "L1 fit", "Fourier fit" or "widths"
    lag: float = math.nan  # of the estimate; a Fourier fit's first
    value: float = math.nan
    error: float = math.nan
    theory: float = math.nan
    ratio: float = math.nan  # value / theory
    ratio_error: float = math.nan
    earlier_lag: float = math.nan
    drift: float = math.nan  # the change since earlier_lag, over the value
    drift_error: float = math.nan
    diffusion_share: float = math.nan  # of a Lévy peak's decay, at the Fourier fit's last lag
    diffusion_share_error: float = math.nan
    reason: str = ""
    advice: str = ""
    text: str = ""

    def __str__(self) -> str:
        return textwrap.fill(self.text, 96, break_on_hyphens=False)


class _Reading(NamedTuple):
    lag: float
    value: float
    error: float


def judge(analysis: Analysis) -> tuple[Verdict, ...]:
    """The verdict on each mode, without its text."""
    verdicts = [_judge(analysis, mode) for mode in analysis.modes]
    # A Lévy scale is made of its drivers' scales, and they may be Lévy modes in their turn.
    for mode in analysis.modes * len(analysis.modes):
        late = [b for b in mode.prediction.drivers if verdicts[b].state == NOT_CONVERGED]
        if late and mode.prediction.kind == LEVY and verdicts[mode.number].state != NOT_CONVERGED:
            names = " and ".join(analysis.modes[b].name for b in late)
            verdicts[mode.number] = replace(
                verdicts[mode.number],
                state=NOT_CONVERGED,
                reason=f"what drives it ({names}) has not converged",
                advice=verdicts[late[0]].advice,
            )
    return tuple(verdicts)


def measured_z(mode: ModeAnalysis, lags: Sequence[LagAnalysis]) -> float:
    """The z that the verdict would quote; else that of any two peaks, however doubtful."""
    if readings := _exponents(mode):
        return _best(_narrow(mode, lags, readings), Z_TOLERANCE)[0].value
    return next((z.z for z in reversed(mode.exponents) if math.isfinite(z.z)), math.nan)


def _judge(analysis: Analysis, mode: ModeAnalysis) -> Verdict:
    kind = _kind(mode)
    quantity, tolerance = (SCALES[kind], TOLERANCE) if kind in SCALES else ("z", Z_TOLERANCE)
    expected = mode.prediction.z if quantity == "z" else mode.prediction.scale
    verdict = Verdict(quantity=quantity, theory=expected or math.nan)
    method, readings = _readings(mode)
    if not readings:
        return _without_estimate(analysis, mode, verdict)
    best, earlier = _best(_narrow(mode, analysis.lags, readings), tolerance)
    verdict = _with_estimate(verdict, method, best)
    if earlier:
        # Two exponents can share a peak, which pulls them apart. Two scales can only move together.
        errors = (best.error, earlier.error)
        error = sum(errors) if quantity == "z" else math.hypot(*errors)
        drift = 1 - earlier.value / best.value
        verdict = replace(
            verdict, earlier_lag=earlier.lag, drift=drift, drift_error=error / best.value
        )
    if kind == LEVY:
        fit = next(fit for fit in mode.fourier_by_first_lag if fit.first_lag == best.lag)
        share, error = _diffusion_share(fit, mode.prediction.z)
        verdict = replace(verdict, diffusion_share=share, diffusion_share_error=error)
    state, reason, advice = _decide(analysis, mode, verdict, tolerance)
    return replace(verdict, state=state, reason=reason, advice=advice)


def _kind(mode: ModeAnalysis) -> str:
    """Its class, if that has a scaling function to fit."""
    return mode.prediction.kind if has_shape(mode.prediction) else ""


def _readings(mode: ModeAnalysis) -> tuple[str, list[_Reading]]:
    """The estimates that carry no remark and have an error, by ascending lag."""
    if _kind(mode) not in SCALES:
        return "widths", _exponents(mode)
    levy = mode.prediction.kind == LEVY
    fits: Sequence[FourierFit | L1Fit] = mode.fourier_by_first_lag if levy else mode.l1
    return "Fourier fit" if levy else "L1 fit", [
        _Reading(fit.lag if isinstance(fit, L1Fit) else fit.first_lag, fit.scale, fit.scale_error)
        for fit in fits
        if not remarks(fit) and fit.scale_error >= 0
    ]


def _exponents(mode: ModeAnalysis) -> list[_Reading]:
    found = spanning_exponents([peak for peak in mode.peaks if not remarks(peak)])
    return [
        _Reading(z.last_lag, z.z, z.z_error) for z in found if not remarks(z) and z.z_error >= 0
    ]


def _narrow(
    mode: ModeAnalysis, lags: Sequence[LagAnalysis], readings: list[_Reading]
) -> list[_Reading]:
    """Those that the ring's size leaves alone; or all, if there are none."""
    return [one for one in readings if _ring_share(lags, mode, one.lag) <= WIDE] or readings


def _best(readings: list[_Reading], tolerance: float) -> tuple[_Reading, _Reading | None]:
    """The latest precise estimate, or else the most precise; and the one to compare it with."""
    least, most = _LEVERS
    later = [one for one in readings if one.lag >= least * readings[0].lag]
    precise = [one for one in later or readings if one.error <= _PRECISE * tolerance * one.value]
    best = precise[-1] if precise else min(later or readings, key=lambda one: one.error / one.value)
    if not later:
        return best, None
    before = [one for one in readings if least * one.lag <= best.lag]
    return best, next((one for one in before if most * one.lag >= best.lag), before[-1])


def _with_estimate(verdict: Verdict, method: str, reading: _Reading) -> Verdict:
    lag, value, error = reading
    ratio, ratio_error = value / verdict.theory, error / verdict.theory
    return replace(
        verdict,
        method=method,
        lag=lag,
        value=value,
        error=error,
        ratio=ratio,
        ratio_error=ratio_error,
    )


def _diffusion_share(fit: FourierFit, z: float) -> tuple[float, float]:
    """D p^2 / (E p^z + |D| p^2) at the peak's own momentum, p = (E t)^(-1/z), and its error."""
    unit = (fit.scale * fit.last_lag) ** (1 - 2 / z) / fit.scale
    odds = unit * fit.diffusion
    # E and D are almost fully anticorrelated, so their errors add.
    error = unit * fit.diffusion_error + abs(odds) * 2 / z * fit.scale_error / fit.scale
    return odds / (1 + abs(odds)), error / (1 + abs(odds)) ** 2


def _decay(mode: ModeAnalysis) -> float:
    """Diffusion fades beside the leading term as t^-(2/z - 1). Other classes take KPZ's rate."""
    return 2 / mode.prediction.z - 1 if _kind(mode) == LEVY else 1 / 3


def _decide(
    analysis: Analysis, mode: ModeAnalysis, verdict: Verdict, tolerance: float
) -> tuple[str, str, str]:
    """(state, reason, advice) for a mode that has an estimate."""
    kind, lag, within = _kind(mode), verdict.lag, f"{tolerance:.0%}"
    decay = _decay(mode)
    lever = (lag / verdict.earlier_lag) ** decay - 1
    to_come, noise = abs(verdict.drift) / lever, _ERRORS * verdict.drift_error / lever
    ring = _ring_share(analysis.lags, mode, lag)

    def longer(excess: float) -> str:
        return _longer_lags(analysis, mode, excess ** (1 / decay))

    share = abs(verdict.diffusion_share)
    if share - _ERRORS * verdict.diffusion_share_error > MOST_DIFFUSION:
        term = "diffusion" if verdict.diffusion_share > 0 else "a negative diffusive term"
        reason = f"{term} still makes {share:.0%} of the peak's decay at the last lag"
        if verdict.diffusion_share > 0.5:
            reason = f"diffusion dominates the peak, with {share:.0%} of its decay at the last lag"
        return NOT_CONVERGED, reason, longer(share / (1 - share) * (1 / MOST_DIFFUSION - 1))
    if to_come > max(noise, tolerance):
        reason = f"at this rate it has about {to_come:.0%} still to go"
        return NOT_CONVERGED, reason, longer(2 * to_come / tolerance)
    if kind == KPZ:  # its limit is known exactly
        to_come, noise = abs(verdict.ratio - 1), _ERRORS * verdict.ratio_error
        if to_come - noise > tolerance and ring <= WIDE:
            reason = f"it is {to_come:.0%} off a value that is exact for KPZ"
            return NOT_CONVERGED, reason, longer(2 * to_come / tolerance)
    if ring > WIDE:
        reason = f"the peak's spread is {ring:.1%} of the ring"
        return UNDECIDED, reason, _longer_ring(analysis, ring)
    if math.isnan(to_come):
        reason = "too few lags give an estimate to show a drift"
        return UNDECIDED, reason, _longer_lags(analysis, mode, 8)
    if kind == DIFFUSIVE and _has_cubic_term(analysis, mode):
        reason = "its cubic coupling makes D grow for ever with the logarithm of t"
        return UNDECIDED, reason, "quote D with its lag"
    if to_come + noise <= tolerance:
        return CONVERGED, f"it is within {within} of its limit", ""
    advice = "; ".join(
        [_more_samples(2 * noise / tolerance)] * (noise > tolerance / 2)
        + [longer(2 * to_come / tolerance)] * (to_come > max(tolerance / 2, noise))
    )
    return UNDECIDED, f"these data cannot tell whether it is within {within} of its limit", advice


def _without_estimate(analysis: Analysis, mode: ModeAnalysis, verdict: Verdict) -> Verdict:
    """Every estimate is in doubt. The last L1 fit then stands in, with the cause of the doubt."""
    if not mode.peaks:
        return replace(verdict, reason="there is no lag after 0", advice="add lags")
    if fitted := [fit for fit in mode.l1 if fit.scale > 0]:
        fit = ([fit for fit in fitted if not (fit.met or fit.overlap)] or fitted)[-1]
        verdict = _with_estimate(verdict, "L1 fit", _Reading(fit.lag, fit.scale, fit.scale_error))
    clear = [k for k, peak in enumerate(mode.peaks) if not (peak.met or peak.overlap)]
    k = max(clear, default=0)
    fit, peak, profile = mode.l1[k], mode.peaks[k], analysis.lags[k - len(mode.l1)].profiles[0]
    status = fit.status if verdict.quantity != "z" else peak.status
    ring, state = _ring_share(analysis.lags, mode, fit.lag, any_class=True), UNDECIDED
    if not clear and peak.met:
        reason = "at every lag the modes have met round the ring"
        advice = f"raise L to {_rounded_up(profile.L * 2 * peak.lag / analysis.run.meeting_time)}"
    elif ring > 1 / 8:
        reason, advice = "the peak fills the ring", _longer_ring(analysis, ring)
    elif not clear:
        state, reason = NOT_CONVERGED, "its peak overlaps another at every lag"
        advice = _longer_lags(analysis, mode, 8)
    elif status == DOMINATED:
        state, reason = NOT_CONVERGED, "diffusion dominates the peak, so that scale is not its own"
        excess = (fit.ratio - 1 if fit.ratio > 2 else 1) * (1 / MOST_DIFFUSION - 1)
        advice = _longer_lags(analysis, mode, excess ** (1 / _decay(mode)))
    elif status.startswith("unresolved"):
        reason = "the peak is too narrow for its bins"
        advice = "lower `resolution`" if profile.width > 1 else _longer_lags(analysis, mode, 8)
    elif (profile.weights > 0).sum() < 2:
        reason, advice = "one group of configurations gives no error", "raise P to 16 or more"
    elif verdict.quantity == "z" and mode.peaks[k].lag < _LEVERS[0] * mode.peaks[clear[0]].lag:
        reason, advice = "z needs two lags a factor of 2 apart", _longer_lags(analysis, mode, 16)
    else:
        if mode.prediction.kind == LEVY and mode.fourier:
            status = remarks(mode.fourier)
        noisy = status in (NOISY, OK, "")
        reason = "every fit is too noisy" if noisy else f"its fit says '{status}'"
        advice = _more_samples(3)
    return replace(verdict, state=state, reason=reason, advice=advice)


def _ring_share(
    lags: Sequence[LagAnalysis], mode: ModeAnalysis, lag: float, any_class: bool = False
) -> float:
    """A peak's spread over L. A diffusive peak does not feel the ring until it fills it."""
    if mode.prediction.kind == DIFFUSIVE and not any_class:
        return 0.0
    profile = next(one for one in lags if one.lag == lag).profiles[mode.number]
    return profile.spread / profile.L


def _has_cubic_term(analysis: Analysis, mode: ModeAnalysis) -> bool:
    theory = analysis.theory
    return theory is not None and abs(effective_cubic(theory, mode.number)) > theory.zero


def _longer_lags(analysis: Analysis, mode: ModeAnalysis, factor: float) -> str:
    """With the ring on which the modes would not meet, and this peak would stay narrow."""
    run, last = analysis.run, analysis.lags[-1]
    clear = [one for one in analysis.lags if 0 < one.lag <= run.meeting_time] or [last]
    lag = clear[-1].lag * max(factor, 4)
    if lag * channel_rate(run.model) > LONGEST_RUN:
        return (
            f"that would take lags near 1e{math.log10(lag):.0f}, beyond any run; `tlmpi design` "
            "finds models that converge sooner"
        )
    growth = (lag / clear[-1].lag) ** (1 / (mode.collapse_z if mode.collapse_z > 1 else 1.5))
    spread = clear[-1].profiles[mode.number].spread * growth
    room = 16 if mode.prediction.kind == DIFFUSIVE else 1 / WIDE
    L = max(1.2 * run.L * _two_digits(lag) / run.meeting_time, room * spread)
    ring = f", with L = {_rounded_up(L)} or more" * (L > run.L)
    return f"extend the lags to about {_rounded_up(lag)}{ring}"


def _longer_ring(analysis: Analysis, share: float) -> str:
    return f"raise L to {_rounded_up(1.2 * analysis.run.L * share / WIDE)} or more"


def _more_samples(shrinkage: float) -> str:
    return f"raise P or M by a factor of {_rounded_up(max(2, math.ceil(shrinkage**2)))}"


def _two_digits(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit


def _rounded_up(value: float) -> str:
    return f"{_two_digits(value):.12g}"
