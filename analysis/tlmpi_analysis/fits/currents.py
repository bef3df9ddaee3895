"""The cumulants of each mode's integrated current, beside what its class predicts."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import DEGENERATE, DIFFUSIVE, KPZ
from tlmpi_analysis.currents import Currents
from tlmpi_analysis.fits.moments.second_moments import measure_second_moment
from tlmpi_analysis.fits.profile import Profile, has_shape
from tlmpi_analysis.fits.status import OK, AtLag, Outcome
from tlmpi_analysis.run import Run
from tlmpi_analysis.scaling import baik_rains
from tlmpi_analysis.scaling.levy import levy_exponent

_WIDE = 0.02  # a peak's spread as a share of the ring, and what the ring takes of a variance


@dataclass(frozen=True)
class CurrentCumulants(AtLag):
    """One mode at one lag. The values of theory are those of long times. NaN stands for none."""

    variance: float = math.nan
    variance_error: float = math.nan
    skewness: float = math.nan
    skewness_error: float = math.nan
    kurtosis: float = math.nan  # the excess over a Gaussian's
    kurtosis_error: float = math.nan
    variance_theory: float = math.nan
    skewness_theory: float = math.nan
    kurtosis_theory: float = math.nan


def current_cumulants(run: Run, profile: Profile, theory: Theory) -> CurrentCumulants:
    """Of the profile's mode, at its lag."""
    a, found, status = profile.mode, quiet_currents(run, profile.lag), OK
    if theory.modes[a].kind == DEGENERATE:
        status = Outcome.BASIS_DEPENDENT.because("the mode shares its velocity with another")
    elif not found.variance.value[a] > 0:
        status = Outcome.NO_CURRENT.value
    elif _is_short(profile, found.variance.value[a]):
        status = Outcome.SHORT_RING.because(f"it lowers the variance by {_WIDE:.0%} or more")
    cumulants = found.variance, found.skewness, found.kurtosis
    measured = [float(part[a]) for one in cumulants for part in (one.value, one.error)]
    numbers = *measured, *predicted_cumulants(theory, a, profile.lag)
    return CurrentCumulants(profile.lag, status, profile.overlap, profile.met, *numbers)


def _is_short(profile: Profile, variance: float) -> bool:
    """In either ensemble J lacks its mean over x, whose variance is the second moment over L."""
    moment = measure_second_moment(profile).value  # which a Lévy tail makes far over spread^2
    return profile.spread > _WIDE * profile.L or moment / profile.L > _WIDE * variance


def quiet_currents(run: Run, lag: float) -> Currents:
    """Without the warning of few groups, which an analysis has among its notes."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return run.currents(lag)


def predicted_cumulants(theory: Theory, number: int, lag: float) -> tuple[float, float, float]:
    """Variance, skewness and excess kurtosis. The variance is sum_x |x - v t| S(x, t)."""
    mode = theory.modes[number]
    if mode.kind == DIFFUSIVE:
        return math.nan, 0.0, 0.0
    if not has_shape(mode):
        return math.nan, math.nan, math.nan
    extent = ((mode.scale or math.nan) * lag) ** (1 / mode.z)
    if mode.kind == KPZ:
        sign = np.sign(theory.G[number, number, number])
        return baik_rains.VARIANCE / 2 * extent, sign * baik_rains.SKEWNESS, baik_rains.KURTOSIS
    # The mean of |x| is (2 / pi) int_0^inf (1 - Re S(p)) dp / p^2. Theory has no higher cumulant.
    asymmetry = math.nan if mode.asymmetry is None else mode.asymmetry
    root = complex(levy_exponent(1.0, mode.z, asymmetry)) ** (1 / mode.z)
    return 2 / math.pi * math.gamma(1 - 1 / mode.z) * root.real * extent, math.nan, math.nan
