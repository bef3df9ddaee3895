"""Whether each mode has converged. docs/verdict.md states these rules."""

import math
import textwrap
from dataclasses import dataclass, replace

from tlmpi.physics.caveats import effective_cubic
from tlmpi.physics.universality import LEVY
from tlmpi_analysis.fits import advice, readings
from tlmpi_analysis.fits.fourier import FourierFit
from tlmpi_analysis.fits.l1 import DOMINATED
from tlmpi_analysis.fits.profile import NOISY, OK, WIDE
from tlmpi_analysis.fits.readings import FOURIER, LEAST_LEVER, Choice
from tlmpi_analysis.fits.results import Analysis, ModeAnalysis

CONVERGED, NOT_CONVERGED, UNDECIDED = "converged", "not converged", "undecided"
TOLERANCE, Z_TOLERANCE = 0.05, 0.02  # how near to its limit a converged scale or z is
MOST_DIFFUSION = 0.10  # the share of a converged Lévy peak's decay
_ERRORS = 2  # a difference counts from this many standard errors on
_CLEAR = 3  # but a drift from this many, as a false one would be extrapolated
_SLIGHT = 0.2  # of the tolerance: the bias at which the advice aims
_MARGIN = 1.5  # the advice aims at the tolerance over this
_LOST = 0.1  # about the error of a peak's mass
_FULL_RING = 1 / 8  # a peak's spread over L

_Decision = tuple[str, str, str]  # state, reason and advice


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
    remaining: float = math.nan  # the drift still to come, if it fades as a power of the lag
    remaining_error: float = math.nan
    diffusion_share: float = math.nan  # of a Lévy peak's decay, at the Fourier fit's last lag
    diffusion_share_error: float = math.nan
    z: float = math.nan  # from the widths at late lags, whatever the class
    z_error: float = math.nan
    reason: str = ""
    advice: str = ""
    text: str = ""
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to the value

    def __str__(self) -> str:
        return textwrap.fill(self.text, 96, break_on_hyphens=False)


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


def _judge(analysis: Analysis, mode: ModeAnalysis) -> Verdict:
    quantity, z = readings.quantity(mode), readings.measured_z(mode, analysis.lags)
    expected = mode.prediction.z if quantity == "z" else mode.prediction.scale
    verdict = Verdict(quantity=quantity, theory=expected or math.nan, z=z.value, z_error=z.error)
    if choice := readings.choose(mode, analysis.lags):
        verdict = _with_estimate(verdict, mode, choice)
    if choice and not choice.best.doubtful and verdict.error >= 0:
        state, reason, way_out = _decide(analysis, mode, verdict, choice)
    else:
        state, reason, way_out = _explain_doubt(analysis, mode, verdict)
    if way_out and analysis.run.partial:
        way_out = f"let the run finish; if this remains, {way_out}"
    return replace(verdict, state=state, reason=reason, advice=way_out)


def _with_estimate(verdict: Verdict, mode: ModeAnalysis, choice: Choice) -> Verdict:
    method, (lag, value, error, _, bias, _), earlier = choice
    verdict = replace(verdict, method=method, lag=lag, value=value, error=error, ring_bias=bias)
    verdict = replace(verdict, ratio=value / verdict.theory, ratio_error=error / verdict.theory)
    if earlier:
        drift, gain = readings.drift(choice), readings.lever(choice) ** _decay(mode) - 1
        verdict = replace(
            verdict,
            earlier_lag=earlier.lag,
            drift=drift.value,
            drift_error=drift.error,
            remaining=drift.value / gain,
            remaining_error=drift.error / gain,
        )
    if method == FOURIER and verdict.quantity == "E":
        fit = next(fit for fit in mode.fourier_by_first_lag if fit.first_lag == lag)
        share, share_error = _diffusion_share(fit, mode.prediction.z)
        verdict = replace(verdict, diffusion_share=share, diffusion_share_error=share_error)
    return verdict


def _diffusion_share(fit: FourierFit, z: float) -> tuple[float, float]:
    """D p^2 / (E p^z + |D| p^2) at the peak's own momentum, p = (E t)^(-1/z), and its error."""
    E, D = fit.scale / (1 + fit.ring_bias), fit.diffusion - fit.diffusion_bias
    unit = (E * fit.last_lag) ** (1 - 2 / z) / E if E > 0 else math.nan
    odds = unit * D
    # E and D are almost fully anticorrelated, so their errors add.
    error = unit * fit.diffusion_error + abs(odds) * 2 / z * fit.scale_error / fit.scale
    return odds / (1 + abs(odds)), error / (1 + abs(odds)) ** 2


def _decay(mode: ModeAnalysis) -> float:
    """Diffusion fades beside the leading term as t^-(2/z - 1). Other classes take KPZ's rate."""
    return 2 / mode.prediction.z - 1 if readings.quantity(mode) == "E" else 1 / 3


def _longer_lags(analysis: Analysis, mode: ModeAnalysis, excess: float, lag: float) -> str:
    """Those at which a correction is smaller by the factor `excess` than at `lag`."""
    return advice.longer_lags(analysis, mode, lag * excess ** (1 / _decay(mode)))


def _decide(analysis: Analysis, mode: ModeAnalysis, verdict: Verdict, choice: Choice) -> _Decision:
    """For an estimate that carries no remark.

    The ring's bias is taken out, and a state must hold even if the formula is off by all of it.
    """
    tolerance = Z_TOLERANCE if verdict.quantity == "z" else TOLERANCE
    to_come, noise = abs(verdict.remaining), _ERRORS * verdict.remaining_error
    bias = abs(verdict.ring_bias)
    ring_drift = abs(choice.best.bias - choice.earlier.bias) if choice.earlier else 0.0

    share = abs(verdict.diffusion_share)
    if share - _ERRORS * verdict.diffusion_share_error > MOST_DIFFUSION:
        term = "diffusion" if verdict.diffusion_share > 0 else "a negative diffusive term"
        verb = "dominates the peak, with" if verdict.diffusion_share > 0.5 else "still makes"
        reason = f"{term} {verb} {share:.0%} of the decay of S(p) at the last lag"
        excess = share / (1 - share) * (1 / MOST_DIFFUSION - 1)
        last = mode.fourier.last_lag if mode.fourier else verdict.lag
        return NOT_CONVERGED, reason, _longer_lags(analysis, mode, excess, last)
    if swamped := _swamped(analysis, mode):
        return swamped
    if readings.feels_ring(mode, analysis.lags, verdict.lag):
        ring = readings.ring_share(mode, analysis.lags, verdict.lag)
        reason = f"the peak's spread is {ring:.1%} of the ring"
        return UNDECIDED, reason, advice.free_numbers(analysis, ring / WIDE)
    drifts = to_come > tolerance and abs(verdict.drift) > _CLEAR * verdict.drift_error + ring_drift
    reason = f"at this rate it has about {to_come:.0%} still to go"
    if verdict.quantity == "lambda":  # its limit is known exactly
        drifts = drifts and to_come - noise > 2 * tolerance  # so fast that it may be passing by
        to_come, noise = (
            abs(choice.best.unbiased / verdict.theory - 1),
            _ERRORS * verdict.ratio_error,
        )
        reason = "it is still drifting"
        if to_come - noise - bias > tolerance:
            drifts, reason = True, f"it is {to_come:.0%} off a value that is exact for KPZ"
    within = to_come + noise + bias <= tolerance
    if not (drifts or within) and (bias > tolerance / 2 or to_come + noise <= tolerance):
        reason = "fixed particle numbers bias it too much to tell"
        return UNDECIDED, reason, advice.free_numbers(analysis, bias / (_SLIGHT * tolerance))
    if math.isnan(to_come):
        reason = "too few lags give an estimate to show a drift"
        return UNDECIDED, reason, advice.longer_lags(analysis, mode, 8 * verdict.lag)
    longer = _longer_lags(analysis, mode, _MARGIN * to_come / tolerance, verdict.lag)
    if drifts:
        return NOT_CONVERGED, reason, longer
    if verdict.quantity == "D" and _has_cubic_term(analysis, mode):
        reason = "its cubic coupling makes D grow for ever with the logarithm of t"
        return UNDECIDED, reason, "quote D with its lag"
    if within:
        return CONVERGED, f"it is within {tolerance:.0%} of its limit", ""
    shrinkage = 2 * noise / tolerance
    ways = [advice.more_samples(shrinkage)] if shrinkage > 1 else []
    if to_come > max(tolerance / 2, noise):
        ways.append(longer)
    elif shrinkage**2 > advice.MOST_FACTOR:  # a wider range of lags shows a drift more cheaply
        ways.append(advice.longer_lags(analysis, mode, 8 * verdict.lag))
    reason = f"these data cannot tell whether it is within {tolerance:.0%} of its limit"
    return UNDECIDED, reason, ", and ".join(ways)


def _has_cubic_term(analysis: Analysis, mode: ModeAnalysis) -> bool:
    theory = analysis.theory
    return theory is not None and abs(effective_cubic(theory, mode.number)) > theory.zero


def _swamped(analysis: Analysis, mode: ModeAnalysis) -> _Decision | None:
    """If the last L1 fit that is clear of other peaks says that diffusion dominates."""
    clear = [fit for fit in mode.l1 if not (fit.met or fit.overlap)]
    if not clear or (fit := clear[-1]).status != DOMINATED:
        return None
    excess = (fit.ratio - 1 if fit.ratio > 2 else 1) * (1 / MOST_DIFFUSION - 1)
    reason = "diffusion dominates the peak, so that the L1 fit's scale is not the mode's own"
    return NOT_CONVERGED, reason, _longer_lags(analysis, mode, excess, fit.lag)


def _explain_doubt(analysis: Analysis, mode: ModeAnalysis, verdict: Verdict) -> _Decision:
    """Where every estimate carries a remark, or there is none: by the best lag that there is."""
    if not mode.peaks:
        return UNDECIDED, "there is no lag after 0", "add lags"
    early = [k for k, peak in enumerate(mode.peaks) if not peak.met]
    clear = [k for k in early if not mode.peaks[k].overlap]
    if not early:
        factor = analysis.lags[-1].lag / analysis.run.meeting_time
        reason = "at every lag the modes have met round the ring"
        return UNDECIDED, reason, advice.longer_ring(analysis, factor)
    fit, peak = mode.l1[max(clear, default=0)], mode.peaks[max(clear, default=0)]
    peaks = next(one for one in analysis.lags if one.lag == peak.lag).profiles
    profile = peaks[mode.number]
    if (profile.weights > 0).sum() < 2:
        return UNDECIDED, "one group of configurations gives no error", "raise P to 16 or more"
    # A peak that is lost in the noise gets a huge spread, and would seem to overlap or to fill.
    noise = max(one.error.mean() * math.sqrt(one.width * one.spread) for one in peaks)
    if noise > _LOST:
        return UNDECIDED, "the peaks hardly stand out of the noise", advice.more_samples(5)
    if (ring := readings.ring_share(mode, analysis.lags, peak.lag)) > _FULL_RING:
        return (
            UNDECIDED,
            "the peak fills the ring",
            advice.longer_ring(analysis, ring * advice.room(analysis, mode)),
        )
    if not clear:
        reason = "its peak overlaps another at every lag"
        return NOT_CONVERGED, reason, advice.parting_lags(analysis, mode)
    if swamped := _swamped(analysis, mode):
        return swamped
    status = peak.status if verdict.quantity == "z" else fit.status
    longer = advice.longer_lags(analysis, mode, 16 * peak.lag)
    if status.startswith("unresolved"):
        finer = "lower `resolution`" if profile.width > 1 else longer
        return UNDECIDED, "the peak is too narrow for its bins", finer
    if verdict.quantity == "z" and peak.lag < LEAST_LEVER * mode.peaks[clear[0]].lag:
        reason = "z needs two lags a factor of 2 apart, at which the peak is clear of the others"
        return UNDECIDED, reason, longer
    if verdict.quantity == "E" and mode.fourier:
        status = mode.fourier.status
    if status in (OK, NOISY):
        return UNDECIDED, "every fit is too noisy", advice.more_samples(3)
    way_out = "check the ranges of the fit; " * (verdict.quantity == "E") + advice.more_samples(3)
    return UNDECIDED, f"the fit says '{status}'", way_out
