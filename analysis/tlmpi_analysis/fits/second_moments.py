"""A mode's second moment and Green-Kubo diffusion coefficient at one lag, or why it has none."""

import math
from dataclasses import dataclass, replace

from tlmpi_analysis import arguments
from tlmpi_analysis.fits.profile import OK, Profile
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.long_waves.estimator import MISSING
from tlmpi_analysis.long_waves.moments import obstacle, second_moment


@dataclass(frozen=True)
class SecondMoment:
    """sum_x (x - v t)^2 S(x, t), and D(t), which is that over 2 t. NaN stands for no value."""

    lag: float
    status: str
    overlap: bool = False  # never: the sum is over all peaks, apart or not
    met: bool = False
    value: float = math.nan
    error: float = math.nan
    diffusion: float = math.nan
    diffusion_error: float = math.nan


def measure_second_moment(profile: Profile) -> SecondMoment:
    """That of `run.second_moment` for this mode, with a status where that would raise."""
    waves, t = arguments.instance("profile", profile, Profile).waves, profile.lag
    if waves is None:
        return SecondMoment(t, f"no value: {MISSING}")
    if reason := obstacle(waves):
        return SecondMoment(t, f"no value: {reason}", met=profile.met)
    rows = second_moment(waves, profile.mode)
    value, error = float(rows[0]), float(jackknife_error(rows[0], rows[1:], waves.weights))
    moment = SecondMoment(t, OK, value=value, error=error)
    return (
        replace(moment, diffusion=value / (2 * t), diffusion_error=error / (2 * t)) if t else moment
    )
