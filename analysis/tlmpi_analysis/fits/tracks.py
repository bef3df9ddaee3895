"""One measured number, followed through all the runs of a scan."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tlmpi.physics.mode_coupling import Theory
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.results import SCALES, Quantity, State, Verdict
from tlmpi_analysis.fits.sites.measured import Measured
from tlmpi_analysis.warm_up import DIFFER


class Mark(NamedTuple):
    """What one run gives. NaN stands for no value."""

    value: float = math.nan
    error: float = math.nan
    doubtful: bool = False
    theory: float = math.nan
    theory_error: float = math.nan


@dataclass(frozen=True)
class Track:
    marks: list[Mark]  # of each run
    predict: Callable[[Theory], float | None] = lambda theory: None
    jumps: bool = False  # whether theory has no values between those that it takes

    def __bool__(self) -> bool:
        return any(math.isfinite(mark.value) for mark in self.marks)


def quantities(comparison: Comparison, mode: int) -> list[str]:
    """The scales that this mode has in some run, the most frequent first."""
    found: list[str] = [one.quantity for one in comparison.modes(mode).values()]
    return sorted((x for x in SCALES.values() if x in found), key=found.count, reverse=True)


def scale(comparison: Comparison, mode: int, quantity: str) -> Track:
    def predict(theory: Theory) -> float | None:
        own = theory.modes[mode]
        return own.scale if SCALES.get(own.kind) == quantity else None

    def numbers(one: Verdict) -> tuple[float, ...] | None:
        found = one.value, one.error, one.theory, one.theory_error
        return found if one.quantity == quantity else None

    return Track(_of_verdicts(comparison, mode, numbers), predict)


def ratio(comparison: Comparison, mode: int) -> Track:
    def numbers(one: Verdict) -> tuple[float, float, float] | None:
        return None if one.quantity == Quantity.Z else (one.ratio, one.ratio_error, math.nan)

    return Track(_of_verdicts(comparison, mode, numbers))


def exponent(comparison: Comparison, mode: int) -> Track:
    marks = _of_verdicts(comparison, mode, lambda one: (one.z, one.z_error, math.nan))
    for k, one in comparison.modes(mode).items():
        marks[k] = marks[k]._replace(theory=one.prediction.z or math.nan)
    return Track(marks, lambda theory: theory.modes[mode].z, jumps=True)


def density(comparison: Comparison, a: int) -> Track:
    """The mean over all sites, at `comparison.lags`."""
    return Track(_of_sites(comparison, Measured.mean_density, a))


def current(comparison: Comparison, a: int) -> Track:
    """Across the bond. Theory has that of a species if it is conserved by itself."""

    def predict(theory: Theory) -> float | None:
        alone = np.array_equal(theory.fields, np.eye(len(theory.densities)))
        return float(theory.currents[a]) if alone else None

    return Track(_of_sites(comparison, Measured.current, a), predict)


def observable(comparison: Comparison, name: str, entry: int) -> Track:
    return Track(_of_sites(comparison, partial(_flat, name), entry))


def observables(comparison: Comparison) -> list[str]:
    """The names of the user's own."""
    return list(dict.fromkeys(x for one in comparison.analyses for x in one.run.own_observables))


def entries(comparison: Comparison, name: str) -> int:
    """Of an observable, in the run that has the most."""
    pairs = zip(comparison.analyses, comparison.lags, strict=True)
    found = (_flat(name, analysis.measured, lag) for analysis, lag in pairs)
    return max((len(one.value) for one in found if one), default=0)


def _flat(name: str, measured: Measured, lag: float) -> Estimate | None:
    found = measured.observables.get(name, {}).get(lag)
    return found and Estimate(np.ravel(found.value), np.ravel(found.error))


def _of_verdicts(
    comparison: Comparison,
    mode: int,
    numbers: Callable[[Verdict], tuple[float, ...] | None],
) -> list[Mark]:
    marks = [Mark()] * len(comparison.analyses)
    for k in comparison.modes(mode):
        if found := numbers(verdict := comparison.analyses[k].verdicts[mode]):
            value, error, *theory = found
            marks[k] = Mark(value, error, verdict.state != State.CONVERGED, *theory)
    return marks


def _of_sites(
    comparison: Comparison, measure: Callable[[Measured, float], Estimate | None], index: int
) -> list[Mark]:
    marks = [Mark()] * len(comparison.analyses)
    for k, (analysis, lag) in enumerate(zip(comparison.analyses, comparison.lags, strict=True)):
        if (found := measure(analysis.measured, lag)) and index < len(found.value):
            check = analysis.run.warm_up_check
            unsettled = bool(check and check.state == DIFFER)
            marks[k] = Mark(float(found.value[index]), float(found.error[index]), unsettled)
    return marks
