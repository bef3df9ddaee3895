"""What to change in a run that has not converged, in numbers that one can type."""

import math

from tlmpi.config.schema import stored_choices
from tlmpi.physics.ensembles import CANONICAL, CURE, NOTABLE_BIAS
from tlmpi.physics.mode_coupling import LONGEST_RUN
from tlmpi.physics.universality import DIFFUSIVE
from tlmpi.plan.noise import present_precision
from tlmpi_analysis.fits.profile import APART, WIDE
from tlmpi_analysis.fits.results import LagAnalysis, Quantity
from tlmpi_analysis.fits.verdict.case import MOST_DIFFUSION, Case, decay

_LEAST_FACTOR = 4  # by which it is worth extending the lags
_MOST_FACTOR = 30  # on the lags or on P in one step: no extrapolation is good for more
_FREE_ROOM = 16
_MARGIN = 1.5  # the advice aims at the tolerance over this


def longer_lags(case: Case, wanted: float) -> str:
    """With the ring on which the modes would not meet, and this peak would stay narrow."""
    run, mode, last = case.run, case.mode, _last_before_meeting(case)
    lag = _rounded_up(max(wanted, _LEAST_FACTOR * last.lag))
    if lag * run.equilibrium.clock > LONGEST_RUN:
        return (
            f"that would take lags near 1e{math.log10(lag):.0f}, beyond any run. `tlmpi design` "
            "finds models that converge sooner"
        )
    step, outlook = _rounded_up(_MOST_FACTOR * last.lag), ""
    if lag > step:
        lag, outlook = (
            step,
            f". That is a first step: it may take lags near 1e{math.log10(lag):.0f}",
        )
    if _was_chosen(case, "L"):
        return f"extend the lags to about {lag:.12g}, in a new run{outlook}"
    z = mode.collapse_z if mode.collapse_z > 1 else 1.5
    spread = last.profiles[mode.number].spread * (lag / last.lag) ** (1 / z)
    cone = 1.2 * run.L * lag / run.meeting_time
    L, changes = max(cone, room(case) * spread), []
    if abs(run.sizes.ring_bias(lag, max(L, run.L))[mode.number]) >= NOTABLE_BIAS:
        L, changes = max(cone, _FREE_ROOM * spread), [CURE]
    changes += [f"L = {_rounded_up(L):.12g} or more"] * (L > run.L)
    ring = f". For those, set {' and '.join(changes)}" * bool(changes)
    return f"extend the lags to about {lag:.12g}{ring}{outlook}"


def outlast_drift(case: Case) -> str:
    return _outlast(case, _MARGIN * case.to_come / case.tolerance, case.verdict.lag)


def outlast_diffusion(case: Case) -> str:
    excess = case.share / (1 - case.share) * (1 / MOST_DIFFUSION - 1)
    return _outlast(case, excess, case.mode.fourier_by_first_lag[0].last_lag)


def outlast_l1_excess(case: Case) -> str:
    (fit,) = case.swamped
    excess = (fit.ratio - 1 if fit.ratio > 2 else 1) * (1 / MOST_DIFFUSION - 1)
    return _outlast(case, excess, fit.lag)


def parting_lags(case: Case) -> str:
    """Lags that reach well beyond the time at which this peak leaves the others."""
    last, mode = _last_before_meeting(case), case.mode
    own, others = last.profiles[mode.number], [p for p in last.profiles if p.mode not in mode.block]
    shortfall = max(
        (APART * (own.spread + peak.spread) / abs(own.origin - peak.origin) for peak in others),
        default=1.0,
    )
    # The gap grows as t, and no width faster than t^(2/3).
    return longer_lags(case, _LEAST_FACTOR * last.lag * shortfall**3)


def later_peaks(case: Case) -> str:
    return longer_lags(case, 16 * case.profile.lag)


def better_fit(case: Case) -> str:
    ranges = "check the ranges of the fit; " * (case.mode.quantity == Quantity.E)
    return ranges + more_samples(case, 3)


def better_data(case: Case) -> str:
    """More samples, longer lags or both, as the noise or the drift stands in the way."""
    shrinkage = 2 * case.noise / case.tolerance
    ways = [more_samples(case, shrinkage)] if shrinkage > 1 else []
    if case.to_come > max(case.tolerance / 2, case.noise):
        ways.append(outlast_drift(case))
    elif shrinkage**2 > _MOST_FACTOR:  # a wider range of lags shows a drift more cheaply
        ways.append(longer_lags(case, 8 * case.verdict.lag))
    return ". Also ".join(ways)


def room(case: Case) -> float:
    """The spreads of its peak that the ring should hold."""
    felt = case.run.ensemble == CANONICAL and case.mode.prediction.kind != DIFFUSIVE
    return 1 / WIDE if felt else _FREE_ROOM


def free_numbers(case: Case, factor: float) -> str:
    """The cure for the bias of fixed numbers, which is `factor` times too large."""
    return f"set {CURE}, or {longer_ring(case, max(2.0, factor))}"


def longer_ring(case: Case, factor: float) -> str:
    free = f", and set {CURE}" * (_was_chosen(case, "L") and case.run.ensemble != CANONICAL)
    return f"raise L to {_rounded_up(1.2 * case.run.L * factor):.12g} or more{free}"


def more_samples(case: Case, shrinkage: float) -> str:
    """For errors that are this many times smaller. More origins would gain less: they overlap."""
    plan, more = case.run.result.plan, shrinkage**2 > _MOST_FACTOR
    factor = _MOST_FACTOR if more else max(2, math.ceil(shrinkage**2))
    if case.limited_by_theory and (measurement := case.run.experiment.system.measurement):
        finer = measurement.precision / math.sqrt(factor)
        return (
            f"the measured theory gives most of the error, so repeat with precision = {finer:.2g}"
            f"{' or less' * more}, in a new run"
        )
    if _was_chosen(case, "P") and len(plan.seeds) == 1:
        finer = present_precision(plan) / math.sqrt(factor)
        return f"lower precision to {finer:.2g}{' or less' * more}"
    return f"raise P by a factor of {factor}{' or more' * more}"


def _was_chosen(case: Case, size: str) -> bool:
    return size in stored_choices(case.run.result.plan.config_text)


def _outlast(case: Case, excess: float, lag: float) -> str:
    """The lags at which a correction is smaller by the factor `excess` than at `lag`."""
    return longer_lags(case, lag * excess ** (1 / decay(case.mode)))


def _last_before_meeting(case: Case) -> LagAnalysis:
    return ([one for one in case.lags if one.lag <= case.run.meeting_time] or case.lags[:1])[-1]


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit
