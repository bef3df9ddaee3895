"""Which of a mode's estimates the verdict quotes, and which it compares that with."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.l1 import L1Fit
from tlmpi_analysis.fits.peaks import Peak, spanning_exponents
from tlmpi_analysis.fits.profile import WIDE, has_shape
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import LagAnalysis, ModeAnalysis

SCALES = {KPZ: "lambda", LEVY: "E", DIFFUSIVE: "D"}
L1, FOURIER, WIDTHS = "L1 fit", "Fourier fit", "widths"
LEAST_LEVER, MOST_LEVER = 2, 30  # the ratio of the two lags that give a drift
_PRECISE = 0.02  # a relative error

_Result = TypeVar("_Result", L1Fit, Peak)


class Reading(NamedTuple):
    lag: float
    value: float
    error: float
    doubtful: bool
    bias: float = 0.0  # the relative change that fixed particle numbers make to the value
    centre: float = math.nan  # of a fit over several lags: their weighted geometric mean

    @property
    def unbiased(self) -> float:
        return self.value / (1 + self.bias)


class Choice(NamedTuple):
    method: str
    best: Reading
    earlier: Reading | None


def quantity(mode: ModeAnalysis) -> str:
    """What the mode is judged by: its scale, or its z if it has no scaling function."""
    return SCALES[mode.prediction.kind] if has_shape(mode.prediction) else "z"


def choose(mode: ModeAnalysis, lags: Sequence[LagAnalysis]) -> Choice | None:
    """From the estimates that carry no remark, and only failing those from the others."""
    if quantity(mode) == "z":
        return _choose(WIDTHS, _exponents(mode), mode, lags)
    fourier = [
        Reading(fit.first_lag, fit.scale, fit.scale_error, False, fit.ring_bias, fit.central_lag)
        for fit in mode.fourier_by_first_lag
        if (fit.long_waves or quantity(mode) == "E") and not remarks(fit) and fit.scale_error >= 0
    ]
    # The L1 fit of a Lévy mode counts diffusion as part of E, so it only ever stands in.
    l1 = [
        Reading(
            fit.lag,
            fit.scale,
            fit.scale_error,
            bool(remarks(fit)) or quantity(mode) == "E",
            fit.ring_bias,
        )
        for fit in _least_doubtful([fit for fit in mode.l1 if fit.scale > 0])
    ]
    return _choose(FOURIER, fourier, mode, lags) or _choose(L1, l1, mode, lags)


def measured_z(mode: ModeAnalysis, lags: Sequence[LagAnalysis]) -> Estimate:
    """From the widths at the latest lags that give it well; NaN if none give it."""
    choice = _choose(WIDTHS, _exponents(mode), mode, lags)
    return Estimate(*choice.best[1:3]) if choice else Estimate(math.nan, math.nan)


def long_wave_estimate(mode: ModeAnalysis, lags: Sequence[LagAnalysis]) -> Choice | None:
    """A Lévy mode's memory amplitude A, or a diffusive mode's Green-Kubo D(t)."""
    found = [(fit, fit.ratio, fit.error, 0.0) for fit in mode.memory]  # that fit takes it out
    moments = [(m, m.diffusion, m.diffusion_error, m.ring_bias) for m in mode.second_moments]
    readings = [
        Reading(one.lag, value, error, False, bias)
        for one, value, error, bias in (moments if quantity(mode) == "D" else found)
        if not remarks(one) and value > 0 and error >= 0
    ]
    return _choose("long waves", readings, mode, lags)


def drift(choice: Choice) -> Estimate:
    """The change from the earlier estimate to the best, over the best, without their biases."""
    method, best, earlier = choice
    if earlier is None:
        return Estimate(math.nan, math.nan)
    # Two exponents can share a peak, which pulls them apart. Two scales only move together.
    errors = best.error, earlier.error
    error = sum(errors) if method == WIDTHS else math.hypot(*errors)
    return Estimate(1 - earlier.unbiased / best.unbiased, error / best.value)


def lever(choice: Choice) -> float:
    """The ratio of the times that the two estimates stand for."""
    method, best, earlier = choice
    if earlier is None:
        return math.nan
    return best.centre / earlier.centre if method == FOURIER else best.lag / earlier.lag


def ring_share(mode: ModeAnalysis, lags: Sequence[LagAnalysis], lag: float) -> float:
    """The peak's spread over L."""
    profile = next(one for one in lags if one.lag == lag).profiles[mode.number]
    return profile.spread / profile.L


def feels_ring(mode: ModeAnalysis, lags: Sequence[LagAnalysis], lag: float) -> bool:
    """Beyond what the formula for the bias covers. That is exact enough for a diffusive peak."""
    fixed = lags[0].profiles[0].fixed is not None
    return fixed and mode.prediction.kind != DIFFUSIVE and ring_share(mode, lags, lag) > WIDE


def _exponents(mode: ModeAnalysis) -> list[Reading]:
    peaks = [peak for peak in mode.peaks if peak.width > 0]
    found = spanning_exponents(_least_doubtful(peaks)) or spanning_exponents(peaks)
    found = [z for z in found if not remarks(z)] or found
    return [
        Reading(z.last_lag, z.z, z.z_error, bool(remarks(z)), z.ring_bias) for z in found if z.z > 0
    ]


def _least_doubtful(results: list[_Result]) -> list[_Result]:
    return (
        [one for one in results if not remarks(one)]
        or [one for one in results if not (one.met or one.overlap)]
        or [one for one in results if not one.met]
        or results
    )


def _choose(
    method: str, readings: list[Reading], mode: ModeAnalysis, lags: Sequence[LagAnalysis]
) -> Choice | None:
    """The latest precise estimate, or else the most precise, among those that can show a drift."""
    readings = [one for one in readings if not feels_ring(mode, lags, one.lag)] or readings
    if not readings:
        return None
    later = [one for one in readings if one.lag >= LEAST_LEVER * readings[0].lag] or readings
    precise = [one for one in later if not one.error > _PRECISE * one.value]
    best = precise[-1] if precise else min(later, key=lambda one: one.error / one.value)
    before = [one for one in readings if LEAST_LEVER * one.lag <= best.lag]
    near = [one for one in before if MOST_LEVER * one.lag >= best.lag]
    return Choice(method, best, next(iter(near or before[-1:]), None))
