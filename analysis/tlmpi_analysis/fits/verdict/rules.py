"""The table of rules that decides each mode's state. docs/verdict.md states them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from tlmpi.physics.universality import LEVY
from tlmpi_analysis.fits.profile import WIDE, feels_ring
from tlmpi_analysis.fits.results import Quantity, State, Verdict
from tlmpi_analysis.fits.status import Outcome
from tlmpi_analysis.fits.verdict import advice, words
from tlmpi_analysis.fits.verdict.case import Case
from tlmpi_analysis.fits.verdict.driven import with_drivers
from tlmpi_analysis.fits.verdict.readings import LEAST_LEVER

_SLIGHT = 0.2  # of the tolerance: the bias at which the advice aims
_LOST = 0.1  # the error of a peak's mass
_FULL_RING = 1 / 8  # a peak's spread over L


class Rule(NamedTuple):
    applies: Callable[[Case], object]
    state: State
    reason: str  # a format, of the case c and of the words for what `diffusion` does
    advice: Callable[[Case], str]


CONVERGED, NOT_CONVERGED, UNDECIDED = State.CONVERGED, State.NOT_CONVERGED, State.UNDECIDED

# The first that applies decides.
RULES = (
    # Why there is no estimate to trust.
    Rule(lambda c: not c.lags,
         UNDECIDED, "there is no lag after 0", lambda c: "add lags"),
    Rule(lambda c: all(peak.met for peak in c.mode.peaks),
         UNDECIDED, "at every lag the modes have met round the ring",
         lambda c: advice.longer_ring(c, c.lags[-1].lag / c.run.meeting_time)),
    Rule(lambda c: c.doubtful and (c.profile.weights > 0).sum() < 2,
         UNDECIDED, "one group of configurations gives no error",
         lambda c: "raise P to 16 or more"),
    # Such a peak gets a huge spread, and would seem to overlap or to fill the ring.
    Rule(lambda c: c.doubtful and c.mass_error > _LOST,
         UNDECIDED, "the peaks hardly stand out of the noise", lambda c: advice.more_samples(c, 5)),
    Rule(lambda c: c.doubtful and c.ring > _FULL_RING,
         UNDECIDED, "the peak fills the ring",
         lambda c: advice.longer_ring(c, c.ring * advice.room(c))),
    Rule(lambda c: not c.clear,
         NOT_CONVERGED, "its peak overlaps another at every lag", advice.parting_lags),
    # Diffusion that has not faded.
    Rule(lambda c: c.diffuses,
         NOT_CONVERGED, "{diffusion} {c.share:.0%} of the decay of S(p) at the last lag",
         advice.outlast_diffusion),
    Rule(lambda c: c.swamped,
         NOT_CONVERGED,
         "diffusion dominates the peak, so that the fitted scale is not the mode's own",
         advice.outlast_l1_excess),
    # The other causes of doubt.
    Rule(lambda c: c.doubtful and Outcome.of(c.lag_status) == Outcome.UNRESOLVED,
         UNDECIDED, "the peak is too narrow for its bins",
         lambda c: "lower `resolution`" if c.profile.width > 1 else advice.later_peaks(c)),
    Rule(lambda c: c.mode.quantity == Quantity.Z and c.clear[-1].lag < LEAST_LEVER * c.clear[0].lag,
         UNDECIDED,
         "z needs two lags a factor of 2 apart, at which the peak is clear of the others",
         advice.later_peaks),
    Rule(lambda c: c.doubtful and Outcome.of(c.status) in (Outcome.OK, Outcome.NOISY),
         UNDECIDED, "every fit is too noisy", lambda c: advice.more_samples(c, 3)),
    Rule(lambda c: c.doubtful,
         UNDECIDED, "the fit says '{c.status}'", advice.better_fit),
    # From here on the estimate carries no remark.
    Rule(lambda c: feels_ring(c.profile, c.mode.prediction),
         UNDECIDED, "the peak's spread is {c.ring:.1%} of the ring",
         lambda c: advice.free_numbers(c, c.ring / WIDE)),
    Rule(lambda c: c.biased,
         UNDECIDED, "fixed particle numbers bias {c.verdict.quantity} too much to tell",
         lambda c: advice.free_numbers(c, c.bias / (_SLIGHT * c.tolerance))),
    Rule(lambda c: math.isnan(c.to_come),
         UNDECIDED, "too few lags give an estimate to show whether it drifts",
         lambda c: advice.longer_lags(c, 8 * c.verdict.lag)),
    Rule(lambda c: c.off_exact,
         NOT_CONVERGED, "lambda is {c.to_come:.0%} off {c.theorys_value}",
         advice.outlast_drift),
    Rule(lambda c: c.drifts and c.mode.quantity == Quantity.LAMBDA,
         NOT_CONVERGED, "lambda is still drifting as the lag grows", advice.outlast_drift),
    Rule(lambda c: c.drifts,
         NOT_CONVERGED, "by its drift, {c.verdict.quantity} has {c.to_come:.0%} still to go",
         advice.outlast_drift),
    Rule(lambda c: c.mode.quantity == Quantity.D and c.has_cubic_term,
         UNDECIDED, "its cubic coupling makes D grow for ever with the logarithm of t",
         lambda c: "quote D with its lag"),
    Rule(lambda c: c.within and c.mode.quantity == Quantity.LAMBDA,
         CONVERGED, "lambda is within {c.tolerance:.0%} of its {c.limit}", lambda c: ""),
    Rule(lambda c: c.within,
         CONVERGED, "by its drift, {c.verdict.quantity} is within {c.tolerance:.0%} of its limit",
         lambda c: ""),
    Rule(lambda c: True,
         UNDECIDED,
         "the data cannot tell if {c.verdict.quantity} is within {c.tolerance:.0%} of its limit",
         advice.better_data),
)  # fmt: skip


def deciding_rule(case: Case) -> Rule:
    return next(rule for rule in RULES if rule.applies(case))


def judge(cases: Sequence[Case]) -> tuple[Verdict, ...]:
    """The verdicts on all modes of a run."""
    modes, verdicts = (
        [case.mode for case in cases],
        [_judge(case, with_drivers(case, cases)) for case in cases],
    )
    # A Lévy scale is made of its drivers' scales, and they may be Lévy modes in their turn.
    for mode in [mode for mode in modes if mode.prediction.kind == LEVY] * len(modes):
        late = [b for b in mode.prediction.drivers if verdicts[b].state == State.NOT_CONVERGED]
        if late and (own := verdicts[mode.number]).state != State.NOT_CONVERGED:
            names = " and ".join(modes[b].name for b in late)
            reason = f"what drives it ({names}) has not converged"
            verdicts[mode.number] = replace(
                own, state=State.NOT_CONVERGED, reason=reason, advice=verdicts[late[0]].advice
            )
    return tuple(
        replace(one, text="".join(words.parts(case.mode, one, case.theory)))
        for case, one in zip(cases, verdicts, strict=True)
    )


def _judge(case: Case, verdict: Verdict) -> Verdict:
    rule = deciding_rule(case)
    if (way_out := rule.advice(case)) and case.run.partial:
        way_out = f"let the run finish. If this remains, {way_out}"
    reason = rule.reason.format(c=case, diffusion=words.diffusion_does(verdict))
    return replace(verdict, state=rule.state, reason=reason, advice=way_out)
