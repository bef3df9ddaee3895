"""Which of a mode's estimates the verdict quotes, and which it compares that with."""

import math
from typing import NamedTuple

from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.profile import feels_ring, unshared
from tlmpi_analysis.fits.results import Method, ModeAnalysis, Quantity
from tlmpi_analysis.fits.shape.l1 import L1Fit
from tlmpi_analysis.fits.shape.peaks import spanning_exponents
from tlmpi_analysis.fits.spectrum.fourier import FourierFit
from tlmpi_analysis.fits.status import Fit, clear, remarks

LEAST_LEVER, MOST_LEVER = 2, 30  # the ratio of the two lags that give a drift
_PRECISE = 0.02  # a relative error


class Reading(NamedTuple):
    lag: float
    value: float
    error: float
    bias: float  # the relative change that fixed particle numbers make to the value
    doubtful: bool = False
    centre: float | None = None  # of a fit over several lags: their weighted geometric mean
    doubt: float = 0.0  # the part of the error that a measured theory adds, in quadrature

    @property
    def noise(self) -> float:
        return math.sqrt(max(self.error**2 - self.doubt**2, 0.0)) if self.doubt else self.error

    @property
    def unbiased(self) -> float:
        return self.value / (1 + self.bias)


class Choice(NamedTuple):
    method: Method
    best: Reading
    earlier: Reading  # all NaN if there is none

    @property
    def drift(self) -> Estimate:
        """The change from the earlier estimate to the best, over the best, without their biases."""
        # Two exponents can share a peak, which pulls them apart. Two scales only move together.
        errors = self.best.noise, self.earlier.noise
        error = sum(errors) if self.method == Method.WIDTHS else math.hypot(*errors)
        if self.best.doubt:
            error = math.hypot(error, unshared(self.lever) * self.best.doubt)
        return Estimate(1 - self.earlier.unbiased / self.best.unbiased, error / self.best.value)

    @property
    def lever(self) -> float:
        """The ratio of the times that the two estimates stand for."""
        return (self.best.centre or self.best.lag) / (self.earlier.centre or self.earlier.lag)


_NO_READING = Reading(math.nan, math.nan, math.nan, math.nan, doubtful=True)


def choose(mode: ModeAnalysis) -> Choice:
    """From the estimates that carry no remark, and only failing those from the others."""
    if mode.quantity == Quantity.Z:
        return measured_z(mode)
    levy = mode.quantity == Quantity.E
    fourier = [
        Reading(
            fit.first_lag,
            fit.scale,
            fit.scale_error,
            fit.ring_bias,
            False,
            fit.central_lag,
            _doubt(fit),
        )
        for fit in mode.fourier_by_first_lag
        if (fit.long_waves or levy) and not remarks(fit) and fit.scale_error >= 0
    ]
    # The L1 fit of a Lévy mode counts diffusion as part of E, so it only ever stands in.
    l1 = [
        Reading(
            fit.lag,
            fit.scale,
            fit.scale_error,
            fit.ring_bias,
            levy or bool(remarks(fit)),
            None,
            _doubt(fit),
        )
        for fit in _least_doubtful([fit for fit in mode.l1 if fit.scale > 0])
    ]
    return _choose(mode, fourier, Method.FOURIER) if fourier else _choose(mode, l1, Method.L1)


def measured_z(mode: ModeAnalysis) -> Choice:
    """From the widths at the latest lags that give it well."""
    peaks = [peak for peak in mode.peaks if peak.width > 0]
    found = spanning_exponents(_least_doubtful(peaks)) or spanning_exponents(peaks)
    found = [z for z in found if not remarks(z)] or found
    readings = [Reading(z.last_lag, z.z, z.z_error, z.ring_bias, bool(remarks(z))) for z in found]
    return _choose(mode, [one for one in readings if one.value > 0], Method.WIDTHS)


def long_wave_estimate(mode: ModeAnalysis) -> Choice:
    """A Lévy mode's memory amplitude A, or a diffusive mode's Green-Kubo D(t)."""
    if mode.quantity == Quantity.D:
        moments = [one for one in mode.second_moments if not remarks(one)]
        readings = [Reading(m.lag, m.diffusion, m.diffusion_error, m.ring_bias) for m in moments]
    else:  # the memory fit takes the bias out
        readings = [Reading(m.lag, m.ratio, m.error, 0.0) for m in mode.memory if not remarks(m)]
    return _choose(mode, [one for one in readings if one.value > 0 and one.error >= 0])


def _doubt(fit: L1Fit | FourierFit) -> float:
    noise = fit.estimate.error if fit.estimate else fit.scale_error
    return math.sqrt(fit.scale_error**2 - noise**2) if fit.scale_error > noise else 0.0


def _least_doubtful(fits: list[Fit]) -> list[Fit]:
    sound = [fit for fit in fits if not remarks(fit)]
    return sound or clear(fits) or [fit for fit in fits if not fit.met] or fits


def _choose(mode: ModeAnalysis, readings: list[Reading], method: Method = Method.NONE) -> Choice:
    """The latest precise estimate, or else the most precise, among those that can show a drift."""
    felt = {one.lag for one in mode.profiles if feels_ring(one, mode.prediction)}
    readings = [one for one in readings if one.lag not in felt] or readings
    if not readings:
        return Choice(Method.NONE, _NO_READING, _NO_READING)
    later = [one for one in readings if one.lag >= LEAST_LEVER * readings[0].lag] or readings
    precise = [one for one in later if not one.noise > _PRECISE * one.value]
    best = precise[-1] if precise else min(later, key=lambda one: one.noise / one.value)
    before = [one for one in readings if LEAST_LEVER * one.lag <= best.lag]
    near = [one for one in before if MOST_LEVER * one.lag >= best.lag]
    return Choice(method, best, next(iter(near or before[-1:]), _NO_READING))
