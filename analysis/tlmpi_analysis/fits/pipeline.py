"""Every fit and check of one run, gathered for the command line and the report."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.numerics import usual_numerics
from tlmpi.physics.ensembles import CURE, NOTABLE_BIAS
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import DIFFUSIVE, LEVY
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.amplitudes import amplitude, mode_name
from tlmpi_analysis.fits.currents import current_cumulants
from tlmpi_analysis.fits.fourier import FourierSettings, fit_fourier_by_first_lag
from tlmpi_analysis.fits.l1 import fit_l1
from tlmpi_analysis.fits.memory import fit_memory
from tlmpi_analysis.fits.peaks import effective_exponent, measure_peak
from tlmpi_analysis.fits.profile import WIDE, Profile, blocks_of, has_shape, profiles_of
from tlmpi_analysis.fits.readings import measured_z
from tlmpi_analysis.fits.results import Analysis, LagAnalysis, ModeAnalysis
from tlmpi_analysis.fits.second_moments import second_moment_of
from tlmpi_analysis.fits.sum_rules import SumRule, light_cone, sum_rules_of, verdict
from tlmpi_analysis.fits.verdict import verdicts
from tlmpi_analysis.run import Run, StructureFunction


@usual_numerics
def analyse(
    run: Run,
    lags: Sequence[float] | None = None,
    zero: float | None = None,
    fourier: FourierSettings | None = None,
    z: float | None = None,
) -> Analysis:
    """Fit every mode at `lags`, by default all that have data, and give a verdict on each.

    `zero` goes to `run.theory`. Modes of one velocity are collapsed with `z`, by default with the
    measured one.
    """
    arguments.instance("run", run, Run)
    chosen = chosen_lags(run, lags)
    if fourier is not None:
        arguments.instance("fourier", fourier, FourierSettings)
    if z is not None and not 0.5 <= (z := arguments.number("z", z)) <= 10:
        raise TlmpiError(f"z = {z:g} is no dynamical exponent; give a number from 0.5 to 10")
    theory, no_fits = None, ""
    try:
        run.theory(degenerate=True)
    except TlmpiError as error:
        no_fits = str(error)
    else:
        theory = run.theory(zero, degenerate=True)
    blocks = blocks_of(run)

    measured: list[LagAnalysis] = []
    rules: list[SumRule] = []
    for lag in chosen:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # run.notes has the same words
            s = run.structure_function(lag)
        profiles = profiles_of(run, s, blocks)
        measured.append(_lag_analysis(s, profiles))
        rules += sum_rules_of(run, s, profiles)

    notes = list(run.notes)
    cautions: list[str] = []
    modes: list[ModeAnalysis] = []
    if theory:
        notes += theory.notes
        cautions += theory.warnings
        later = [one.profiles for one in measured if one.lag > 0]
        for block in blocks:
            mode = _mode_analysis(run, block, measured, theory, fourier, z)
            for a in block:
                currents = current_cumulants(run, [one[a] for one in later], theory, a)
                modes.append(replace(mode, number=a, prediction=theory.modes[a], currents=currents))
        notes += _ring_bias(modes) + _short_ring(later, theory)
        if chosen[0] == 0:
            notes.append("At lag 0 a peak has no width, so that lag has sum rules but no fits.")
        if z is not None and all(mode.z_is != "chosen" for mode in modes):
            notes.append(f"z = {z:g} is not used, as theory gives every mode its own.")
    passed, sentence = verdict(rules)
    if not passed:
        cautions.append(sentence)
    parts = (measured, modes, rules, notes, cautions)
    analysis = Analysis(run, theory, no_fits, *map(tuple, parts))  # type: ignore[arg-type]
    return replace(analysis, verdicts=verdicts(analysis))


def chosen_lags(run: Run, lags: Sequence[float] | None) -> list[float]:
    """The run's own values of these lags, in ascending order."""
    asked = run.lags if lags is None else arguments.items("lags", lags, "a list, such as [1000]")
    chosen = sorted({run.grid(arguments.number("a lag", lag)).lag for lag in asked})
    if not chosen:
        raise TlmpiError("there is no lag to analyse; give one, or let the run go on")
    return chosen


def _ring_bias(modes: list[ModeAnalysis]) -> list[str]:
    biases = [
        (abs(one.ring_bias), mode.name, one.lag, what)
        for mode in modes
        for what, results in (("scale", mode.l1), ("width", mode.peaks))
        for one in results
        if abs(one.ring_bias) >= NOTABLE_BIAS and not one.met
    ]
    if not biases:
        return []
    bias, name, lag, what = max(biases)
    return [
        f"Fixed particle numbers narrow the peaks: at lag {lag:.12g} they lower the {what} of "
        f"{name} by about {bias:.1%}. The stated errors omit that, and each fit gives it as its "
        f"ring bias. Set {CURE} to be rid of it."
    ]


def _short_ring(lags: list[tuple[Profile, ...]], theory: Theory) -> list[str]:
    for one in chain(*lags):
        if one.fixed and one.spread > WIDE * one.L and theory.modes[one.mode].kind != DIFFUSIVE:
            return [
                f"From lag {one.lag:.12g} on, a peak's spread is over {WIDE:.0%} of the ring. "
                "Expect a finite-size error of about spread / L in its scale, which the stated "
                f"errors omit; set {CURE}, or raise L."
            ]
    return []


def _lag_analysis(s: StructureFunction, profiles: tuple[Profile, ...]) -> LagAnalysis:
    x, cone = light_cone(s, profiles)
    kept = np.flatnonzero(cone)[np.argsort(x[cone])]
    value, error, on = s.value[..., kept], s.error[..., kept], np.eye(len(profiles), dtype=bool)
    size, noise = (np.linalg.norm(part[~on]) / np.linalg.norm(value[on]) for part in (value, error))
    return LagAnalysis(
        s.lag, s.completeness, profiles, x[kept], value, error, float(size), float(noise)
    )


def _mode_analysis(
    run: Run,
    block: tuple[int, ...],
    lags: list[LagAnalysis],
    theory: Theory,
    fourier: FourierSettings | None,
    z: float | None,
) -> ModeAnalysis:
    prediction = theory.modes[block[0]]
    profiles = [one.profiles[block[0]] for one in lags if one.lag > 0]
    levy = prediction.kind == LEVY and has_shape(prediction)
    peaks = tuple(map(measure_peak, profiles))
    mode = ModeAnalysis(
        number=block[0],
        prediction=prediction,
        amplitude=amplitude(block[0], theory),
        l1=tuple(fit_l1(one, theory) for one in profiles),
        l1_free_asymmetry=tuple(fit_l1(one, theory, True) for one in profiles if levy),
        fourier_by_first_lag=fit_fourier_by_first_lag(profiles, theory, fourier)
        if has_shape(prediction)
        else (),
        peaks=peaks,
        exponents=tuple(effective_exponent(*pair) for pair in pairwise(peaks)),
        name=mode_name(run.model, block),
        block=block,
        collapse_z=prediction.z or math.nan,
        z_is="theory",
        second_moments=tuple(
            second_moment_of(waves, block, one.met)
            for one in profiles
            if (waves := one.waves or run.long_waves(one.lag))
        ),
        memory=tuple(fit_memory(one, theory) for one in profiles if levy and one.waves),
    )
    if math.isfinite(mode.collapse_z):
        return mode
    if z is not None:
        return replace(mode, collapse_z=z, z_is="chosen")
    return replace(mode, collapse_z=measured_z(mode, lags).value, z_is="measured")
