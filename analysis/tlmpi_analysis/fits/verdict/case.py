"""The numbers of a verdict, and what the rules ask about them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tlmpi.physics.caveats import effective_cubic
from tlmpi.physics.mode_coupling import Theory
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.results import LagAnalysis, Method, ModeAnalysis, Quantity, Verdict
from tlmpi_analysis.fits.shape.l1 import DOMINATED
from tlmpi_analysis.fits.spectrum.fourier import FourierFit
from tlmpi_analysis.fits.status import clear
from tlmpi_analysis.fits.verdict.readings import Choice, choose, measured_z
from tlmpi_analysis.run import Run

TOLERANCE, Z_TOLERANCE = 0.05, 0.02  # how near to its limit a converged scale or z is
MOST_DIFFUSION = 0.10  # the share of a converged Lévy peak's decay
_ERRORS = 2  # a difference counts from this many standard errors on
_CLEAR = 3  # but a drift from this many, as a false one would be extrapolated


class Case:
    """One mode of a run, at the `lags` after 0. A number that the data do not give is NaN.

    The ring's bias is taken out, and a state must hold even if the formula is off by all of it.
    """

    def __init__(
        self, run: Run, theory: Theory, lags: Sequence[LagAnalysis], mode: ModeAnalysis
    ) -> None:
        self.run, self.theory, self.lags, self.mode = run, theory, lags, mode
        _, best, earlier = choice = choose(mode)
        verdict = _numbers(mode, choice)
        self.doubtful = best.doubtful or not best.error >= 0  # there is no estimate to trust
        # Whether a measured theory gives most of the error.
        error = (
            verdict.ratio_error / verdict.ratio if verdict.ratio > 0 else best.error / best.value
        )
        self.limited_by_theory = (
            bool(run.equilibrium.doubts) and 2 * (best.noise / best.value) ** 2 < error**2
        )
        # The rules look at the estimate's lag, or failing that at the last with a peak on its own.
        self.clear, times = clear(mode.peaks), [one.lag for one in lags]
        last = times.index(self.clear[-1].lag) if self.clear else 0
        self.place = last if self.doubtful else times.index(best.lag)

        # Diffusion is clearly too much of the decay, or it dominates the last clear L1 fit.
        self.share = abs(verdict.diffusion_share)
        self.diffuses = self.share - _ERRORS * verdict.diffusion_share_error > MOST_DIFFUSION
        self.swamped = [fit for fit in clear(mode.l1)[-1:] if fit.status == DOMINATED]

        # These three are relative: the way to the limit, its noise, and the ring's bias.
        to_come, noise = abs(verdict.remaining), _ERRORS * verdict.remaining_error
        bias, tolerance = abs(best.bias), Z_TOLERANCE if mode.quantity == Quantity.Z else TOLERANCE
        chance = _CLEAR * verdict.drift_error + abs(best.bias - earlier.bias)
        self.drifts, self.off_exact = to_come > tolerance and abs(verdict.drift) > chance, False
        if mode.quantity == Quantity.LAMBDA:  # its limit is known exactly
            self.drifts &= to_come - noise > 2 * tolerance  # so fast that it may be passing by
            to_come, noise = abs(best.unbiased / verdict.theory - 1), _ERRORS * verdict.ratio_error
            left = verdict.theory / best.unbiased
            error = verdict.ratio_error / verdict.ratio
            verdict = replace(verdict, remaining=left - 1, remaining_error=left * error)
            self.off_exact = to_come - noise - bias > tolerance
        self.verdict = verdict
        self.to_come, self.noise, self.bias, self.tolerance = to_come, noise, bias, tolerance
        self.within = to_come + noise + bias <= tolerance
        # The bias is large, or it alone keeps the estimate from being within the tolerance.
        in_the_way = bias > tolerance / 2 or to_come + noise <= tolerance
        self.biased = in_the_way and not (self.drifts or self.off_exact or self.within)

    @property
    def profile(self) -> Profile:
        return self.mode.profiles[self.place]

    @property
    def ring(self) -> float:
        """The peak's spread over L."""
        return self.profile.spread / self.run.L

    @property
    def limit(self) -> str:
        """Of lambda, in words."""
        return "limit by measured theory" if self.mode.prediction.scale_error else "exact limit"

    @property
    def theorys_value(self) -> str:
        measured = self.mode.prediction.scale_error
        return f"its {self.limit}" if measured else "theory's value, which is exact for KPZ"

    @property
    def has_cubic_term(self) -> bool:
        return abs(effective_cubic(self.theory, self.mode.number)) > self.theory.zero

    @property
    def mass_error(self) -> float:
        """About that of the noisiest peak at the lag looked at."""
        peaks = self.lags[self.place].profiles
        return max(one.error.mean() * math.sqrt(one.width * one.spread) for one in peaks)

    @property
    def lag_status(self) -> str:
        """Of the width or the L1 fit at the lag looked at."""
        mode = self.mode
        return (mode.peaks if mode.quantity == Quantity.Z else mode.l1)[self.place].status

    @property
    def status(self) -> str:
        """Of the fit that should have given the estimate."""
        fit = self.mode.fourier
        return fit.status if fit and self.mode.quantity == Quantity.E else self.lag_status


def decay(mode: ModeAnalysis) -> float:
    """Diffusion fades beside the leading term as t^-(2/z - 1). Other classes take KPZ's rate."""
    return 2 / mode.prediction.z - 1 if mode.quantity == Quantity.E else 1 / 3


def _numbers(mode: ModeAnalysis, choice: Choice) -> Verdict:
    best, z, predicted = choice.best, measured_z(mode).best, mode.prediction
    theory = (predicted.z if mode.quantity == Quantity.Z else predicted.scale) or math.nan
    drift, gain = choice.drift, choice.lever ** decay(mode) - 1
    share = math.nan, math.nan
    if choice.method == Method.FOURIER and mode.quantity == Quantity.E:
        share = _diffusion_share(mode.fourier_from(best.lag), predicted.z)
    verdict = Verdict(
        quantity=mode.quantity,
        method=choice.method,
        lag=best.lag,
        value=best.value,
        error=best.error,
        theory=theory,
        ratio=best.value / theory,
        theory_error=predicted.scale_error or math.nan,
        ratio_error=best.error / theory,
        earlier_lag=choice.earlier.lag,
        drift=drift.value,
        drift_error=drift.error,
        remaining=drift.value / gain,
        remaining_error=drift.error / gain,
        diffusion_share=share[0],
        diffusion_share_error=share[1],
        z=z.value,
        z_error=z.error,
        ring_bias=best.bias,
    )
    fit = mode.quoted_fit(verdict)  # whose error has theory's in it
    return replace(verdict, ratio_error=fit.error) if fit and predicted.scale_error else verdict


def _diffusion_share(fit: FourierFit, z: float) -> tuple[float, float]:
    """D p^2 / (E p^z + |D| p^2) at the peak's own momentum, p = (E t)^(-1/z), and its error."""
    E, D = fit.scale / (1 + fit.ring_bias), fit.diffusion - fit.diffusion_bias
    unit = (E * fit.last_lag) ** (1 - 2 / z) / E if E > 0 else math.nan
    odds = unit * D
    # E and D are almost fully anticorrelated, so their errors add.
    error = unit * fit.diffusion_error + abs(odds) * 2 / z * fit.scale_error / fit.scale
    return odds / (1 + abs(odds)), error / (1 + abs(odds)) ** 2
