"""Every fit and check of one run, gathered for the command line and the report."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from tlmpi.arrays import usual_numerics
from tlmpi.config.schema import stored_choices, stored_precision
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CURE, NOTABLE_BIAS
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import LEVY
from tlmpi.plan.noise import MISSED, ROUGH, present_precision
from tlmpi_analysis import arguments
from tlmpi_analysis.cores import results_of
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.currents import current_cumulants
from tlmpi_analysis.fits.moments.second_moments import SecondMoment, second_moment_of
from tlmpi_analysis.fits.moments.sum_rules import SumRule, light_cone, sum_rules_of, verdict
from tlmpi_analysis.fits.profile import WIDE, Profile, blocks_of, feels_ring, has_shape, profiles_of
from tlmpi_analysis.fits.results import LagAnalysis, ModeAnalysis, ZIs
from tlmpi_analysis.fits.shape.amplitudes import amplitude, role
from tlmpi_analysis.fits.shape.l1 import L1Fit, fit_l1
from tlmpi_analysis.fits.shape.peaks import Peak, effective_exponent, measure_peak
from tlmpi_analysis.fits.spectrum.fourier import FourierSettings, fit_fourier_by_first_lag
from tlmpi_analysis.fits.spectrum.memory import MemoryFit, fit_memory
from tlmpi_analysis.fits.verdict.case import Case
from tlmpi_analysis.fits.verdict.readings import measured_z
from tlmpi_analysis.fits.verdict.rules import judge
from tlmpi_analysis.run import Run, StructureFunction
from tlmpi_analysis.warm_up import AGREE

LAG_SECONDS, FOURIER_SECONDS = 0.02, 0.007  # about what one mode takes for each lag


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
    notes, cautions = _notes_and_cautions(run)
    cautions += [] if passed else [sentence]
    modes: list[ModeAnalysis] = []
    cases: list[Case] = []
    if theory:
        modes += _mode_analyses(run, blocks, later, theory, fourier, z)
        cases = [Case(run, theory, later, mode) for mode in modes]
        cautions = [*theory.warnings, *cautions]
        notes = [*notes, *theory.notes, *_ring_bias(modes), *_short_ring(modes)]
        notes += _missed_precision(run, modes)
        if chosen[0] == 0:
            notes.append("At lag 0 a peak has no width, so that lag has sum rules but no fits.")
        if z is not None and all(mode.z_is != ZIs.CHOSEN for mode in modes):
            notes.append(f"z = {z:g} is not used, as theory gives every mode its own.")
    results, said = (tuple(measured), tuple(modes), tuple(rules)), (tuple(notes), tuple(cautions))
    return Analysis(run, theory, no_fits, *results, *said, judge(cases), zero)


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
    notes, cautions = _notes_and_cautions(run)
    notes += [f"{note[0].upper()}{note[1:]}." for note in system.notes]
    lacking = "the model has no theory" if system.initial is None else "there are no modes"
    no_fits = f"{lacking}, since {system.why_no_modes}" * system.has_structure_function
    return Analysis(run, None, no_fits, measured, (), (), tuple(notes), tuple(cautions), ())


def _notes_and_cautions(run: Run) -> tuple[list[str], list[str]]:
    """A warm-up that is in doubt is more than a note."""
    check = run.warm_up_check
    cautions = [check.text] if check and check.state != AGREE else []
    return [note for note in run.notes if note not in cautions], cautions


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


def _missed_precision(run: Run, modes: list[ModeAnalysis]) -> list[str]:
    """A plan can only estimate the error of a fit whose curve misses the peak."""
    plan, last = run.result.plan, run.experiment.lags[-1]
    if not (wanted := stored_precision(plan.config_text)) or run.partial or len(plan.seeds) > 1:
        return []
    errors = [(mode.precision, mode.name) for mode in modes if mode.l1 and mode.l1[-1].lag == last]
    if not (missed := [one for one in errors if one[0] > MISSED * wanted]):
        return []
    error, name = max(missed)
    finer = f"precision = {wanted * present_precision(plan) / error:.2g}"
    if "P" not in stored_choices(plan.config_text):
        finer = f'P = "auto" and {finer}'
    cure = f"To get there, repeat the run's command with {finer}."
    if not run.sizes.is_smooth(last):
        cure = f"The cause is that {ROUGH}."
    return [
        f"At lag {last:.12g} the scale of {name} has an error of {error:.2%}, where precision = "
        f"{wanted:g} was asked for. {cure}"
    ]


def _lag_analysis(run: Run, s: StructureFunction, profiles: tuple[Profile, ...]) -> LagAnalysis:
    x, cone = light_cone(run, s, profiles)
    kept = np.flatnonzero(cone)[np.argsort(x[cone])]
    value, error, on = s.value[..., kept], s.error[..., kept], np.eye(len(profiles), dtype=bool)
    size, noise = (np.linalg.norm(part[~on]) / np.linalg.norm(value[on]) for part in (value, error))
    return LagAnalysis(
        s.lag, s.completeness, profiles, x[kept], value, error, float(size), float(noise)
    )


class _AtOneLag(NamedTuple):
    """The fits that need no other lag, of a block of modes."""

    l1: L1Fit
    l1_free_asymmetry: L1Fit | None
    peak: Peak
    second_moment: SecondMoment | None
    memory: MemoryFit | None


def _mode_analyses(
    run: Run,
    blocks: list[tuple[int, ...]],
    lags: list[LagAnalysis],
    theory: Theory,
    fourier: FourierSettings | None,
    z: float | None,
) -> Iterator[ModeAnalysis]:
    """Modes of one velocity share all fits, but each has a current of its own."""
    shaped = [block for block in blocks if has_shape(theory.modes[block[0]])]
    profiles = {a: tuple(one.profiles[a] for one in lags) for block in blocks for a in block}
    long = [partial(fit_fourier_by_first_lag, profiles[a], theory, fourier) for a, *_ in shaped]
    short = [
        partial(_at_one_lag, run, block, one, theory)
        for block in blocks
        for one in profiles[block[0]]
    ]
    seconds = [FOURIER_SECONDS * len(lags)] * len(long) + [LAG_SECONDS] * len(short)
    tasks: list[Callable[[], Any]] = [*long, *short]
    found = iter(results_of(tasks, seconds, "fits"))
    by_first_lag = dict(zip(shaped, found, strict=False))
    for block in blocks:
        fits: list[_AtOneLag] = list(islice(found, len(lags)))
        prediction, peaks = theory.modes[block[0]], tuple(one.peak for one in fits)
        mode = ModeAnalysis(
            number=block[0],
            block=block,
            role=role(run.model, theory, block),
            prediction=prediction,
            amplitude=amplitude(block[0], theory),
            profiles=profiles[block[0]],
            l1=tuple(one.l1 for one in fits),
            l1_free_asymmetry=tuple(filter(None, (one.l1_free_asymmetry for one in fits))),
            fourier_by_first_lag=by_first_lag.get(block, ()),
            peaks=peaks,
            exponents=tuple(effective_exponent(*pair) for pair in pairwise(peaks)),
            second_moments=tuple(filter(None, (one.second_moment for one in fits))),
            memory=tuple(filter(None, (one.memory for one in fits))),
            collapse_z=prediction.z,
        )
        if prediction.z is None:
            z_is = ZIs.MEASURED if z is None else ZIs.CHOSEN
            mode = replace(mode, collapse_z=z or measured_z(mode).best.value, z_is=z_is.value)
        flows = "currents" in run.observables
        for a in block:
            own = profiles[a]
            currents = tuple(current_cumulants(run, one, theory) for one in own if flows)
            yield replace(
                mode, number=a, prediction=theory.modes[a], profiles=own, currents=currents
            )


def _at_one_lag(run: Run, block: tuple[int, ...], profile: Profile, theory: Theory) -> _AtOneLag:
    prediction, waves = theory.modes[block[0]], profile.waves or run.long_waves(profile.lag)
    levy = has_shape(prediction) and prediction.kind == LEVY
    return _AtOneLag(
        fit_l1(profile, theory),
        fit_l1(profile, theory, True) if levy else None,
        measure_peak(profile),
        second_moment_of(waves, block, profile.met) if waves else None,
        fit_memory(profile, theory) if levy and profile.waves else None,
    )
