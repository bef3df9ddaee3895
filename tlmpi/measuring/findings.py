"""In words: why a model has no hydrodynamics to measure, and what limits a measurement."""

import math
from collections.abc import Iterator, Mapping, Sequence

from tlmpi.errors import TlmpiError
from tlmpi.measuring.aims import Aims
from tlmpi.measuring.tasks import Relaxation
from tlmpi.physics.measured.record import RING, STENCIL
from tlmpi.plan.noise import MISSED

# A longest wave that holds this share of all a ring's variance is a profile, and no fluctuation.
_SEPARATED = 0.1
_GROWING = 1.3  # a rise of its variance from ring to ring that a trial's noise cannot give
_PATIENCE = "A smaller precision allows more time and longer rings"


class NoHydrodynamics(TlmpiError):
    """Its text says what was seen in place of them."""


def unsettled(lengths: Sequence[int], trials: Mapping[int, Relaxation]) -> NoHydrodynamics:
    """From the trials on these rings, and on any longer one."""
    tried = {L: trials[L] for L in sorted(trials) if lengths[0] <= L and trials[L].time}
    if not tried:
        return NoHydrodynamics(
            f"these densities need rings of {lengths[0]} sites or more, which would take too long "
            f"to relax. {_PATIENCE}"
        )
    variances = [trial.variance for trial in tried.values()]
    seen = (
        f"On rings of {_listed(list(tried))} sites, the longest wave has "
        f"{_listed(variances)} times the variance of random sites"
    )
    if any(
        2 * trial.variance > _SEPARATED * L and trial.variance > 2
        for L, trial in list(tried.items())[1:]
    ):
        return NoHydrodynamics(f"the ring separates into phases. {seen}")
    if frozen := [L for L, trial in tried.items() if trial.frozen]:
        return NoHydrodynamics(
            f"the ring freezes: on {frozen[0]} sites, configurations no longer move by "
            f"t = {tried[frozen[0]].time:.2g}"
        )
    if len(variances) > 1 and max(variances[1:]) > _GROWING * variances[0]:
        return NoHydrodynamics(
            f"the fluctuations grow with the ring, as they do where phases separate. {seen}"
        )
    if slow := [L for L, trial in tried.items() if trial.half_life == math.inf]:
        return NoHydrodynamics(
            f"a ring of {slow[0]} sites has not relaxed by t = {tried[slow[0]].time:.2g}. {seen}. "
            f"{_PATIENCE}"
        )
    return NoHydrodynamics(f"the fluctuations do not settle as the ring grows. {seen}. {_PATIENCE}")


def asymmetric(gap: str, lengths: Sequence[int]) -> NoHydrodynamics:
    return NoHydrodynamics(
        f"J K is not symmetric, as it is in any uniform stationary state: it is off by {gap} on "
        f"rings of up to {lengths[-1]} sites. Longer rings may separate into phases, or the "
        f"correlations reach further than these. {_PATIENCE}"
    )


def still_changing(doubt: float, lengths: Sequence[int]) -> NoHydrodynamics:
    return NoHydrodynamics(
        f"the fluctuations still change with the ring at {lengths[-1]} sites, so slowly that K is "
        f"in doubt by {doubt:.0%}, or has no limit. {_PATIENCE}"
    )


def frozen_nearby(width: float) -> NoHydrodynamics:
    return NoHydrodynamics(
        f"the ring freezes at densities within {width:.0%} of these, which leaves no room for the "
        "stencil"
    )


def drifting(L: int, warm_up: float) -> NoHydrodynamics:
    return NoHydrodynamics(
        f"a ring of {L} sites has not relaxed: its currents or fluctuations still drift after "
        f"t = {warm_up:.2g}. {_PATIENCE}"
    )


def warnings(aims: Aims, lengths: Sequence[int]) -> Iterator[str]:
    """If a finished measurement has missed its precision."""
    errors, missed = aims.scale_errors(), f"and not to precision = {aims.precision:g}"
    if (shortfall := aims.shortfall()) > MISSED:
        cause = "the work that it allows is spent"
        if aims.shortfall([RING]) > shortfall / 2:
            cause = f"K or the currents still change with the ring at {lengths[-1]} sites"
        elif aims.shortfall([STENCIL]) > shortfall / 2:
            cause = "the currents bend sharply near these densities"
        yield (
            f"K and the couplings are known only to about {shortfall * aims.precision:.2g}, "
            f"{missed}, since {cause}. {_PATIENCE}"
        )
    elif errors.max() > MISSED * aims.precision:
        yield (
            f"the scale of mode {errors.argmax()} is known to {errors.max():.2g}, {missed}, since "
            "its coupling is weak beside the others"
        )


def _listed(numbers: Sequence[float]) -> str:
    *others, last = (str(x) if isinstance(x, int) else f"{float(f'{x:.2g}'):g}" for x in numbers)
    return f"{', '.join(others)} and {last}" if others else last
