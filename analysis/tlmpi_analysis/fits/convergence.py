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
from tlmpi_analysis.fits.readings import FOURIER, LEAST_LEVER, WIDTHS, Choice
from tlmpi_analysis.fits.results import Analysis, ModeAnalysis

CONVERGED, NOT_CONVERGED, UNDECIDED = "converged", "not converged", "undecided"
TOLERANCE, Z_TOLERANCE = 0.05, 0.02  # how near to its limit a converged scale or z is
MOST_DIFFUSION = 0.10  # the share of a converged Lévy peak's decay
_ERRORS = 2  # a difference counts from this many standard errors on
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
    diffusion_share: float = math.nan  # of a Lévy peak's decay, at the Fourier fit's last lag
    diffusion_share_error: float = math.nan
    z: float = math.nan  # from the widths at late lags, whatever the class
    z_error: float = math.nan
    reason: str = ""
    advice: str = ""
    text: str = ""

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
    trusted = choice and not choice.best.doubtful and verdict.error >= 0
    state, reason, way_out = (_decide if trusted else _explain_doubt)(analysis, mode, verdict)
    return replace(verdict, state=state, reason=reason, advice=way_out)


def _with_estimate(verdict: Verdict, mode: ModeAnalysis, choice: Choice) -> Verdict:
    method, (lag, value, error, _), earlier = choice
    verdict = replace(verdict, method=method, lag=lag, value=value, error=error)
    verdict = replace(verdict, ratio=value / verdict.theory, ratio_error=error / verdict.theory)
    if earlier:
        # Two exponents can share a peak, which pulls them apart. Two scales only move together.
        both = error + earlier.error if method == WIDTHS else math.hypot(error, earlier.error)
        drift = 1 - earlier.value / value
        verdict = replace(verdict, earlier_lag=earlier.lag, drift=drift, drift_error=both / value)
    if method == FOURIER:
        fit = next(fit for fit in mode.fourier_by_first_lag if fit.first_lag == lag)
        share, share_error = _diffusion_share(fit, mode.prediction.z)
        verdict = replace(verdict, diffusion_share=share, diffusion_share_error=share_error)
    return verdict


def _diffusion_share(fit: FourierFit, z: float) -> tuple[float, float]:
    """D p^2 / (E p^z + |D| p^2) at the peak's own momentum, p = (E t)^(-1/z), and its error."""
    unit = (fit.scale * fit.last_lag) ** (1 - 2 / z) / fit.scale
    odds = unit * fit.diffusion
    # E and D are almost fully anticorrelated, so their errors add.
    error = unit * fit.diffusion_error + abs(odds) * 2 / z * fit.scale_error / fit.scale
    return odds / (1 + abs(odds)), error / (1 + abs(odds)) ** 2


def _decay(mode: ModeAnalysis) -> float:
    """Diffusion fades beside the leading term as t^-(2/z - 1). Other classes take KPZ's rate."""
    return 2 / mode.prediction.z - 1 if readings.quantity(mode) == "E" else 1 / 3


def _longer_lags(analysis: Analysis, mode: ModeAnalysis, excess: float) -> str:
    """Those at which a correction has fallen by the factor `excess`."""
    return advice.longer_lags(analysis, mode, excess ** (1 / _decay(mode)))


def _decide(analysis: Analysis, mode: ModeAnalysis, verdict: Verdict) -> _Decision:
    """For an estimate that carries no remark."""
    tolerance = Z_TOLERANCE if verdict.quantity == "z" else TOLERANCE
    lever = (verdict.lag / verdict.earlier_lag) ** _decay(mode) - 1
    to_come, noise = abs(verdict.drift) / lever, _ERRORS * verdict.drift_error / lever

    share = abs(verdict.diffusion_share)
    if share - _ERRORS * verdict.diffusion_share_error > MOST_DIFFUSION:
        term = "diffusion" if verdict.diffusion_share > 0 else "a negative diffusive term"
        verb = "dominates the peak, with" if verdict.diffusion_share > 0.5 else "still makes"
        reason = f"{term} {verb} {share:.0%} of the decay of S(p) at the last lag"
        excess = share / (1 - share) * (1 / MOST_DIFFUSION - 1)
        return NOT_CONVERGED, reason, _longer_lags(analysis, mode, excess)
    if readings.feels_ring(mode, analysis.lags, verdict.lag):
        ring = readings.ring_share(mode, analysis.lags, verdict.lag)
        reason = f"the peak's spread is {ring:.1%} of the ring"
        return UNDECIDED, reason, advice.longer_ring(analysis, ring / WIDE)
    if to_come > max(noise, tolerance):
        reason = f"at this rate it has about {to_come:.0%} still to go"
        return NOT_CONVERGED, reason, _longer_lags(analysis, mode, 2 * to_come / tolerance)
    if verdict.quantity == "lambda":  # its limit is known exactly
        to_come, noise = abs(verdict.ratio - 1), _ERRORS * verdict.ratio_error
        if to_come - noise > tolerance:
            reason = f"it is {to_come:.0%} off a value that is exact for KPZ"
            return NOT_CONVERGED, reason, _longer_lags(analysis, mode, 2 * to_come / tolerance)
    if math.isnan(to_come):
        reason = "too few lags give an estimate to show a drift"
        return UNDECIDED, reason, advice.longer_lags(analysis, mode, 8)
    theory = analysis.theory
    if (
        verdict.quantity == "D"
        and theory
        and abs(effective_cubic(theory, mode.number)) > theory.zero
    ):
        reason = "its cubic coupling makes D grow for ever with the logarithm of t"
        return UNDECIDED, reason, "quote D with its lag"
    if to_come + noise <= tolerance:
        return CONVERGED, f"it is within {tolerance:.0%} of its limit", ""
    ways = [advice.more_samples(2 * noise / tolerance)] * (noise > tolerance / 2)
    if to_come > max(tolerance / 2, noise):
        ways.append(_longer_lags(analysis, mode, 2 * to_come / tolerance))
    reason = f"these data cannot tell whether it is within {tolerance:.0%} of its limit"
    return UNDECIDED, reason, ", and ".join(ways)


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
    if (ring := readings.ring_share(mode, analysis.lags, peak.lag)) > _FULL_RING:
        return UNDECIDED, "the peak fills the ring", advice.longer_ring(analysis, ring / WIDE)
    if not clear:
        reason = "its peak overlaps another at every lag"
        return NOT_CONVERGED, reason, advice.parting_lags(analysis, mode)
    status = peak.status if verdict.quantity == "z" else fit.status
    if status == DOMINATED:
        excess = (fit.ratio - 1 if fit.ratio > 2 else 1) * (1 / MOST_DIFFUSION - 1)
        reason = "diffusion dominates the peak, so that this scale is not the mode's own"
        return NOT_CONVERGED, reason, _longer_lags(analysis, mode, excess)
    profile = next(one for one in analysis.lags if one.lag == peak.lag).profiles[mode.number]
    if status.startswith("unresolved"):
        finer = "lower `resolution`" if profile.width > 1 else advice.longer_lags(analysis, mode, 8)
        return UNDECIDED, "the peak is too narrow for its bins", finer
    if (profile.weights > 0).sum() < 2:
        return UNDECIDED, "one group of configurations gives no error", "raise P to 16 or more"
    if verdict.quantity == "z" and peak.lag < LEAST_LEVER * mode.peaks[clear[0]].lag:
        reason = "z needs two lags a factor of 2 apart, at which the peak is clear of the others"
        return UNDECIDED, reason, advice.longer_lags(analysis, mode, 16)
    if verdict.quantity == "E" and mode.fourier:
        status = mode.fourier.status
    if status in (OK, NOISY):
        return UNDECIDED, "every fit is too noisy", advice.more_samples(3)
    way_out = "check the ranges of the fit; " * (verdict.quantity == "E") + advice.more_samples(3)
    return UNDECIDED, f"the fit says '{status}'", way_out
