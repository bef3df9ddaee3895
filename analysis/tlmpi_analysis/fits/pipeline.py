"""Every fit and check of one run, gathered for the command line and the report."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CURE, NOTABLE_BIAS
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import LEVY
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.currents import current_cumulants
from tlmpi_analysis.fits.moments.second_moments import second_moment_of
from tlmpi_analysis.fits.moments.sum_rules import SumRule, light_cone, sum_rules_of, verdict
from tlmpi_analysis.fits.profile import WIDE, Profile, blocks_of, feels_ring, has_shape, profiles_of
from tlmpi_analysis.fits.results import LagAnalysis, ModeAnalysis, ZIs
from tlmpi_analysis.fits.shape.amplitudes import amplitude, role
from tlmpi_analysis.fits.shape.l1 import fit_l1
from tlmpi_analysis.fits.shape.peaks import effective_exponent, measure_peak
from tlmpi_analysis.fits.spectrum.fourier import FourierSettings, fit_fourier_by_first_lag
from tlmpi_analysis.fits.spectrum.memory import fit_memory
from tlmpi_analysis.fits.verdict.case import Case
from tlmpi_analysis.fits.verdict.readings import measured_z
from tlmpi_analysis.fits.verdict.rules import judge
from tlmpi_analysis.run import Run, StructureFunction
from tlmpi_analysis.warm_up import AGREE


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
    measured one. A model that has no theory gets no fits, but the check of its warm-up.
    """
    arguments.instance("run", run, Run)
    chosen = _chosen_lags(run, lags)
    if fourier is not None:
        arguments.instance("fourier", fourier, FourierSettings)
    z = None if z is None else arguments.exponent(z)
    if not run.experiment.system.sampled_equilibrium:
        return _without_theory(run, chosen)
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
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # it is in run.notes
            s = run.structure_function(lag)
        profiles = profiles_of(run, s, blocks)
        measured.append(_lag_analysis(run, s, profiles))
        rules += sum_rules_of(run, s, profiles)

    later, (passed, sentence) = [one for one in measured if one.lag > 0], verdict(rules)
    notes, cautions = run.notes, [] if passed else [sentence]
    modes: list[ModeAnalysis] = []
    cases: list[Case] = []
    if theory:
        for block in blocks:
            modes += _block_analysis(run, block, later, theory, fourier, z)
        cases = [Case(run, theory, later, mode) for mode in modes]
        cautions = [*theory.warnings, *cautions]
        notes = [*notes, *theory.notes, *_ring_bias(modes), *_short_ring(modes)]
        if chosen[0] == 0:
            notes.append("At lag 0 a peak has no width, so that lag has sum rules but no fits.")
        if z is not None and all(mode.z_is != ZIs.CHOSEN for mode in modes):
            notes.append(f"z = {z:g} is not used, as theory gives every mode its own.")
    results, said = (tuple(measured), tuple(modes), tuple(rules)), (tuple(notes), tuple(cautions))
    return Analysis(run, theory, no_fits, *results, *said, judge(cases))


def _without_theory(run: Run, lags: list[float]) -> Analysis:
    """S between the species if the run has that, and the check of the warm-up."""
    system, nothing = run.experiment.system, np.zeros((0, 0, 0))

    def at(lag: float) -> LagAnalysis:
        x, value, error = run.grid(lag).x, nothing, nothing
        if system.has_structure_function:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                s = run.structure_function(lag, "species")
            value, error = s.value, s.error
        return LagAnalysis(lag, completeness[lag], (), x, value, error, math.nan, math.nan)

    completeness = run.result.completeness()
    measured = tuple(map(at, lags))
    check = run.warm_up_check
    cautions = (check.text,) if check and check.state != AGREE else ()
    notes = [note for note in run.notes if note not in cautions]
    notes += [f"{note[0].upper()}{note[1:]}." for note in system.notes]
    lacking = "the model has no theory" if system.initial is None else "there are no modes"
    no_fits = f"{lacking}, since {system.why_no_modes}" * system.has_structure_function
    return Analysis(run, None, no_fits, measured, (), (), tuple(notes), cautions, ())


def _chosen_lags(run: Run, lags: Sequence[float] | None) -> list[float]:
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
    return [
        f"Fixed particle numbers narrow the peaks: at lag {lag:.12g} they lower the {what} of "
        f"{name} by about {bias:.1%}. The stated errors omit that, and each fit gives it as its "
        f"ring bias. Set {CURE} to be rid of it."
        for bias, name, lag, what in sorted(biases)[-1:]
    ]


def _short_ring(modes: list[ModeAnalysis]) -> list[str]:
    lags = [one.lag for mode in modes for one in mode.profiles if feels_ring(one, mode.prediction)]
    return [
        f"From lag {lag:.12g} on, a peak's spread is over {WIDE:.0%} of the ring. Expect a "
        "finite-size error of about spread / L in its scale, which the stated errors omit; set "
        f"{CURE}, or raise L."
        for lag in sorted(lags)[:1]
    ]


def _lag_analysis(run: Run, s: StructureFunction, profiles: tuple[Profile, ...]) -> LagAnalysis:
    x, cone = light_cone(run, s, profiles)
    kept = np.flatnonzero(cone)[np.argsort(x[cone])]
    value, error, on = s.value[..., kept], s.error[..., kept], np.eye(len(profiles), dtype=bool)
    size, noise = (np.linalg.norm(part[~on]) / np.linalg.norm(value[on]) for part in (value, error))
    return LagAnalysis(
        s.lag, s.completeness, profiles, x[kept], value, error, float(size), float(noise)
    )


def _block_analysis(
    run: Run,
    block: tuple[int, ...],
    lags: list[LagAnalysis],
    theory: Theory,
    fourier: FourierSettings | None,
    z: float | None,
) -> Iterator[ModeAnalysis]:
    """The modes of one velocity. They share all fits, but each has a current of its own."""
    prediction, profiles = theory.modes[block[0]], tuple(one.profiles[block[0]] for one in lags)
    shaped, peaks = has_shape(prediction), tuple(map(measure_peak, profiles))
    levy = shaped and prediction.kind == LEVY
    mode = ModeAnalysis(
        number=block[0],
        block=block,
        role=role(run.model, theory, block),
        prediction=prediction,
        amplitude=amplitude(block[0], theory),
        profiles=profiles,
        l1=tuple(fit_l1(one, theory) for one in profiles),
        l1_free_asymmetry=tuple(fit_l1(one, theory, True) for one in profiles if levy),
        fourier_by_first_lag=fit_fourier_by_first_lag(profiles, theory, fourier) if shaped else (),
        peaks=peaks,
        exponents=tuple(effective_exponent(*pair) for pair in pairwise(peaks)),
        second_moments=tuple(
            second_moment_of(waves, block, one.met)
            for one in profiles
            if (waves := one.waves or run.long_waves(one.lag))
        ),
        memory=tuple(fit_memory(one, theory) for one in profiles if levy and one.waves),
        collapse_z=prediction.z,
    )
    if prediction.z is None:
        z_is = ZIs.MEASURED if z is None else ZIs.CHOSEN
        mode = replace(mode, collapse_z=z or measured_z(mode).best.value, z_is=z_is.value)
    flows = "currents" in run.observables
    for a in block:
        own = tuple(one.profiles[a] for one in lags)
        currents = tuple(current_cumulants(run, one, theory) for one in own if flows)
        yield replace(mode, number=a, prediction=theory.modes[a], profiles=own, currents=currents)
