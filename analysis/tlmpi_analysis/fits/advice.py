"""What to change in a run that has not converged, in numbers that one can type."""

import math

from tlmpi.physics.ensembles import CANONICAL, CURE, NOTABLE_BIAS
from tlmpi.physics.hydrodynamics import channel_rate
from tlmpi.physics.mode_coupling import LONGEST_RUN
from tlmpi.physics.universality import DIFFUSIVE
from tlmpi_analysis.fits.profile import APART, WIDE
from tlmpi_analysis.fits.results import Analysis, LagAnalysis, ModeAnalysis

_LEAST_FACTOR = 4  # by which it is worth extending the lags
_FREE_ROOM = 16
MOST_FACTOR = 30  # on the lags or on P in one step: no extrapolation is good for more


def longer_lags(analysis: Analysis, mode: ModeAnalysis, wanted: float) -> str:
    """With the ring on which the modes would not meet, and this peak would stay narrow."""
    run, last = analysis.run, _last_before_meeting(analysis)
    lag = _rounded_up(max(wanted, _LEAST_FACTOR * last.lag))
    if lag * channel_rate(run.model) > LONGEST_RUN:
        return (
            f"that would take lags near 1e{math.log10(lag):.0f}, beyond any run; `tlmpi design` "
            "finds models that converge sooner"
        )
    step, outlook = _rounded_up(MOST_FACTOR * last.lag), ""
    if lag > step:
        lag, outlook = step, f" (a first step: it may take lags near 1e{math.log10(lag):.0f})"
    spread = last.profiles[mode.number].spread * (lag / last.lag) ** (1 / _z(mode))
    cone = 1.2 * run.L * lag / run.meeting_time
    L, changes = max(cone, room(analysis, mode) * spread), []
    if abs(run.sizes.ring_bias(lag, max(L, run.L))[mode.number]) >= NOTABLE_BIAS:
        L, changes = max(cone, _FREE_ROOM * spread), [CURE]
    changes += [f"L = {_rounded_up(L):.12g} or more"] * (L > run.L)
    ring = f", with {' and '.join(changes)}" * bool(changes)
    return f"extend the lags to about {lag:.12g}{ring}{outlook}"


def room(analysis: Analysis, mode: ModeAnalysis) -> float:
    """The spreads of its peak that the ring should hold."""
    felt = analysis.run.ensemble == CANONICAL and mode.prediction.kind != DIFFUSIVE
    return 1 / WIDE if felt else _FREE_ROOM


def free_numbers(analysis: Analysis, factor: float) -> str:
    """The cure for the bias of fixed numbers, which is `factor` times too large."""
    return f"set {CURE}, or {longer_ring(analysis, max(2.0, factor))}"


def parting_lags(analysis: Analysis, mode: ModeAnalysis) -> str:
    """Lags that reach well beyond the time at which this peak leaves the others."""
    last = _last_before_meeting(analysis)
    peaks = last.profiles
    own, others = peaks[mode.number], [peak for peak in peaks if peak.mode not in mode.block]
    shortfall = max(
        (APART * (own.spread + peak.spread) / abs(own.origin - peak.origin) for peak in others),
        default=1.0,
    )
    # The gap grows as t, and no width faster than t^(2/3).
    return longer_lags(analysis, mode, _LEAST_FACTOR * last.lag * shortfall**3)


def longer_ring(analysis: Analysis, factor: float) -> str:
    return f"raise L to {_rounded_up(1.2 * analysis.run.L * factor):.12g} or more"


def more_samples(shrinkage: float) -> str:
    """For errors that are this many times smaller. More origins would gain less: they overlap."""
    if shrinkage**2 > MOST_FACTOR:
        return f"raise P by a factor of {MOST_FACTOR} or more"
    return f"raise P by a factor of {max(2, math.ceil(shrinkage**2))}"


def _last_before_meeting(analysis: Analysis) -> LagAnalysis:
    later = [one for one in analysis.lags if one.lag > 0]
    return ([one for one in later if one.lag <= analysis.run.meeting_time] or later[:1])[-1]


def _z(mode: ModeAnalysis) -> float:
    return mode.collapse_z if mode.collapse_z > 1 else 1.5


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit
