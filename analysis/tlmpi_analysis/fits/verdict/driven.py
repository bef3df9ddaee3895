"""A Lévy mode's scale by theory, from what the same run has measured of its drivers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import DIFFUSIVE, LEVY, levy_term
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.results import Quantity, Verdict
from tlmpi_analysis.fits.verdict.case import Case
from tlmpi_analysis.jackknife import jackknife_error, joint_weights

Scales = Mapping[int, Array]  # some modes' measured scales: each a value, and then its variations
Function = Callable[[Theory, Scales], Array]


def with_drivers(case: Case, cases: Sequence[Case]) -> Verdict:
    """The case's numbers. A driver whose estimate is in doubt gives none."""
    verdict, a, theory = case.verdict, case.mode.number, case.theory
    if verdict.quantity != Quantity.E or not verdict.value > 0:
        return verdict
    trusted = {one.mode.number: one for one in cases if _is_trusted(one)}

    def compared(needs: set[int], predict: Function) -> tuple[float, ...]:
        """Theory and the ratio to it, each with its error."""
        if not needs or not needs <= trusted.keys():
            return (math.nan,) * 4
        used = {b: trusted[b] for b in needs}

        def ratio(theory: Theory, scales: Scales) -> Array:
            return scales[a] / predict(theory, scales)

        return *_with_doubts(predict, theory, used), *_with_doubts(ratio, theory, used | {a: case})

    def from_its_drivers(theory: Theory, scales: Scales) -> Array:
        return _from_drivers(theory, a, scales.__getitem__)

    value, error, ratio, ratio_error = compared(set(theory.modes[a].drivers), from_its_drivers)
    verdict = replace(verdict, driven_theory=value, driven_theory_error=error)
    verdict = replace(verdict, driven_ratio=ratio, driven_ratio_error=ratio_error)
    if theory.modes[a].scale:
        return verdict
    value, error, ratio, ratio_error = compared(
        sources(theory, a), lambda theory, scales: _carried(theory, a, scales)
    )
    return replace(verdict, theory=value, theory_error=error, ratio=ratio, ratio_error=ratio_error)


def sources(theory: Theory, a: int) -> set[int]:
    """The modes up a's chain of drivers whose scale theory can only take from a measurement."""
    found, waiting, seen = set(), [a], {a}
    while waiting:
        if (mode := theory.modes[b := waiting.pop()]).scale:
            continue
        if mode.kind == LEVY and mode.z:
            waiting += set(mode.drivers) - seen
            seen |= set(mode.drivers)
        else:
            found.add(b)
    return found


def _carried(theory: Theory, a: int, scales: Scales) -> Array:
    """From the diffusive modes at the head of the chain, down to mode a."""
    if (mode := theory.modes[a]).scale:
        return np.array(mode.scale)
    if mode.kind == DIFFUSIVE:
        return scales[a]
    return _from_drivers(theory, a, partial(_carried, theory, scales=scales))


def _from_drivers(theory: Theory, a: int, scale_of: Callable[[int], Array]) -> Array:
    own, total = theory.modes[a], np.zeros(())
    for b in own.drivers:
        driver = theory.modes[b]
        gap = driver.velocity - own.velocity
        unit = levy_term(theory.G[a, b, b], gap, driver.kind, driver.z, 1.0)
        total = total + unit * scale_of(b) ** (-1 / driver.z)
    return total


def _is_trusted(case: Case) -> bool:
    return case.verdict.quantity != Quantity.Z and case.verdict.value > 0 and not case.doubtful


def _scale(case: Case) -> Estimate:
    own = getattr(case.mode.quoted_fit(case.verdict), "estimate", None)
    return own or Estimate(case.verdict.value, case.verdict.error)


def _with_doubts(
    function: Function, theory: Theory, cases: Mapping[int, Case]
) -> tuple[float, float]:
    """Its value and error. A measured theory's errors count as independent, in each fit too."""
    scales = {b: _scale(case) for b, case in cases.items()}
    values = {b: np.array(one.value) for b, one in scales.items()}
    value, error = _jointly(partial(function, theory), scales)
    shifts = theory.shifts_of(lambda other: function(other, values)).tolist()
    for b, case in cases.items():
        doubt = math.sqrt(max(0.0, case.verdict.error**2 - scales[b].error ** 2))
        shifts.append(float(function(theory, values | {b: values[b] + doubt})) - value)
    return value, math.hypot(error, *shifts)


def _jointly(
    function: Callable[[Scales], Array], scales: Mapping[int, Estimate]
) -> tuple[float, float]:
    """Its value and error. An L1 fit has no replicas, and counts as independent of the others."""
    values = {b: np.array(one.value) for b, one in scales.items()}
    value, variance = float(function(values)), 0.0
    if resampled := {b: one for b, one in scales.items() if one.replicas is not None}:
        weights = joint_weights([one.weights for one in resampled.values()])
        replicas = function(values | {b: one.replicas for b, one in resampled.items()})
        variance += float(jackknife_error(value, replicas, weights)) ** 2
    for b in scales.keys() - resampled.keys():
        variance += (float(function(values | {b: values[b] + scales[b].error})) - value) ** 2
    return value, math.sqrt(variance)
