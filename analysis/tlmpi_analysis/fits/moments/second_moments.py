"""A mode's second moment and Green-Kubo diffusion coefficient at one lag, or why it has none."""

import math
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import usual_numerics
from tlmpi.physics.ensembles import CANONICAL, missing_moment
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.status import OK, AtLag, Outcome
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.long_waves.estimator import MISSING, LongWaves
from tlmpi_analysis.long_waves.moments import obstacle, second_moment


@dataclass(frozen=True)
class SecondMoment(AtLag):
    """sum_x (x - v t)^2 S(x, t), and D(t), which is that over 2 t. Overlap does it no harm."""

    value: float = math.nan
    error: float = math.nan
    diffusion: float = math.nan
    diffusion_error: float = math.nan
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to both


@usual_numerics
def measure_second_moment(profile: Profile) -> SecondMoment:
    """That of `run.second_moment` for this mode, with a status where that would raise."""
    if (waves := arguments.instance("profile", profile, Profile).waves) is None:
        reason = f"{MISSING}, or this is the trace of a block, whose moment `analyse` gives"
        return SecondMoment(profile.lag, Outcome.NO_VALUE.because(reason))
    return second_moment_of(waves, (profile.mode,), profile.met)


def second_moment_of(waves: LongWaves, block: tuple[int, ...], met: bool) -> SecondMoment:
    """The mean over the modes of one velocity, which is that of their trace."""
    t = waves.lag
    if reason := obstacle(waves):
        return SecondMoment(t, Outcome.NO_VALUE.because(reason), met=met)
    rows = np.mean([second_moment(waves, mode) for mode in block], axis=0)
    value, error = float(rows[0]), float(jackknife_error(rows[0], rows[1:], waves.weights))
    bias = 0.0
    if waves.experiment.system.ensemble == CANONICAL and value > 0:
        lacking = np.mean([missing_moment(waves.sizes.fluid, a, t, waves.layout.L) for a in block])
        bias = value / (value + float(lacking)) - 1
    D, D_error = (part / (2 * t or math.nan) for part in (value, error))
    return SecondMoment(t, OK, False, False, value, error, D, D_error, bias)
