"""What a report shows after its verdicts, and in which order."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from tlmpi.physics.universality import LEVY
from tlmpi_analysis import figures
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.moments.sum_rules import TESTED, verdict
from tlmpi_analysis.fits.profile import has_shape
from tlmpi_analysis.fits.results import ModeAnalysis, Quantity
from tlmpi_analysis.report import site_tables, tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.report.formats import Table
from tlmpi_analysis.warm_up import DIFFER

Draw = Callable[..., None]

_MOST_RUNS = 7  # of a scan, in a figure that gives each a colour
_MOST_PAIRS = 10  # of species, that get a figure each


class Plot(NamedTuple):
    name: str  # of its files
    caption: str
    draw: Draw
    arguments: tuple[object, ...]  # those after the Axes


@dataclass
class Section:
    """A heading with its figures of `found`, which are added one by one, and its tables."""

    found: Analysis | Comparison
    heading: str
    tables: Sequence[Table] = ()
    lead: str = ""
    folded: bool = False
    plots: list[Plot] = field(default_factory=list)

    def plot(self, draw: Draw, caption: str, wanted: object = True) -> None:
        if wanted:
            self.plots.append(Plot(draw.__name__, caption, draw, (self.found,)))

    def each(
        self, draw: Draw, caption: str, modes: Iterable[ModeAnalysis], log: bool = False
    ) -> None:
        """One figure for each of these modes, however many runs it is given for."""
        for a in sorted({mode.number for mode in modes}):
            name, text = draw.__name__ + "_log" * log, f"{caption} ({self.found.mode_name(a)})."
            self.plots.append(Plot(f"{name}_{a}", text, draw, (self.found, a, *[True] * log)))


def sections(found: Analysis | Comparison) -> list[Section]:
    """Empty ones are left out."""
    if isinstance(found, Comparison):
        every = _of_several_runs(found)
    else:
        every = _of_one_run(found) if found.has_modes else _without_modes(found)
    return [section for section in every if section.plots or section.tables]


def _of_one_run(analysis: Analysis) -> list[Section]:
    fitted = {table.name: table for table in fit_tables(analysis)}

    def section(heading: str, *names: str) -> Section:
        return Section(analysis, heading, [fitted[name] for name in names if name in fitted])

    later = analysis.lags[-1].lag > 0
    modes = analysis.distinct_modes if later else ()
    shaped = [mode for mode in modes if has_shape(mode.prediction)]
    levy = [mode for mode in shaped if mode.prediction.kind == LEVY]

    collapses = section("Collapses")
    collapses.each(figures.collapse, "Position space", [m for m in modes if m.collapse_z > 0])
    collapses.each(figures.momentum_collapse, "Momentum space, without the bins' window", shaped)
    collapses.plot(figures.modes, "The diagonal of S in the basis of the modes.")

    scales = section("Scales", "overview", "l1", "fourier", "fourier_ranges")
    compared, scaled = _having(modes, "l1", "ratio"), _having(modes, "l1", "scale")
    scales.plot(figures.ratios, "The scales of the L1 fits, over theory's.", compared)
    caption = "The same fits, as the paper's coefficients a_s and a_h."
    scales.plot(figures.amplitudes, caption, any(mode.amplitude for mode in compared))
    unknown = any(mode not in compared for mode in scaled)
    scales.plot(figures.scales, "The fitted scales that theory does not predict.", unknown)
    fourier = [mode for mode in levy if mode.fourier and math.isfinite(mode.fourier.diffusion)]
    scales.each(figures.diffusive_fit, "The Fourier fit of E and D", fourier)
    scales.each(figures.first_lag, "How that fit moves with its first lag", fourier)

    waves = section("Long waves", "second_moments", "memory")
    moved = any(one.diffusion > 0 for mode in modes for one in mode.second_moments)
    waves.plot(figures.green_kubo, "The Green-Kubo D(t): each mode's second moment over 2t.", moved)
    waves.each(figures.memory, "The amplitude A of the memory", _having(levy, "memory", "ratio"))

    currents = section("Integrated currents", "currents")
    flowing = [mode for mode in analysis.modes if any(row.variance > 0 for row in mode.currents)]
    ray = "The current along the characteristic, on Baik-Rains for a KPZ mode and else a Gaussian"
    currents.each(figures.current_histogram, ray, flowing)
    currents.each(figures.current_histogram, "The same on a logarithmic scale", flowing, log=True)
    currents.plot(figures.current_variance, "The current's variance.", flowing)
    currents.plot(figures.current_skewness, "Its skewness.", flowing)
    currents.plot(figures.current_kurtosis, "Its excess kurtosis.", flowing)

    peaks = section("Peaks", "peaks", "exponents", "l1_free_asymmetry")
    grown, seen = _having(modes, "exponents", "z"), _having(modes, "peaks", "height")
    peaks.plot(figures.exponents, "z from the growth of the width since the lag before.", grown)
    peaks.plot(figures.heights, "The height of each peak.", seen)
    peaks.plot(figures.skewness, "Skewness: positive if the right side is the heavier.", seen)
    peaks.plot(figures.asymmetries, "The fitted asymmetry: +1 is a heavy right tail.", levy)
    peaks.plot(figures.distances, "The distance that each L1 fit leaves.", scaled)

    _, sentence = verdict(analysis.sum_rules)
    checks = Section(analysis, "Checks", [tables.sum_rules(analysis)], sentence, folded=True)
    band = "The sum rules of every S[a][b]. The band should hold about 95% of the points."
    checks.plot(figures.sum_rules, band, any(rule.status == TESTED for rule in analysis.sum_rules))
    if later and analysis.run.mode_count > 1:
        checks.plot(figures.off_diagonal_size, "The size of the off-diagonal terms.")
        checks.plot(figures.off_diagonal_terms, "The largest off-diagonal terms.")

    run = Section(analysis, "The run", [tables.parameters(analysis), tables.lags(analysis)])
    return [collapses, scales, waves, currents, peaks, *_at_sites(analysis), checks, run]


def _without_modes(analysis: Analysis) -> list[Section]:
    run, names = analysis.run, analysis.run.species_names
    between = Section(analysis, "S between the species")
    pairs = [(a, a) for a in range(len(names))] + list(combinations(range(len(names)), 2))
    check, system = run.warm_up_check, run.experiment.system
    # A start that is not uniform may still show, and S would then average over unlike places.
    unsettled = system.is_placed and check and check.state == DIFFER
    pairs = pairs if system.has_structure_function and not unsettled else []
    for a, b in pairs[:_MOST_PAIRS]:
        caption = f"Species {names[a]} at (x, t) with species {names[b]} at (0, 0)."
        between.plots.append(Plot(f"species_{a}_{b}", caption, figures.species, (analysis, a, b)))
    if len(pairs) > _MOST_PAIRS:
        between.lead = "The export has all pairs of species."
    warm_up = Section(analysis, "The warm-up")
    if check and check.comparisons:
        warm_up.tables = [tables.warm_up(check)]
        split = any(one.lag == analysis.lags[-1].lag for one in check.comparisons)
        caption = "The two halves of the origins, at the last lag."
        warm_up.plot(figures.density_early_and_late, caption, split and analysis.measured.densities)
        warm_up.plot(figures.early_and_late, caption, split and pairs)
    about = Section(analysis, "The run", [tables.parameters(analysis), tables.lags(analysis)])
    return [*_at_sites(analysis), between, warm_up, about]


def _at_sites(analysis: Analysis) -> list[Section]:
    measured, names = analysis.measured, analysis.run.species_names[:_MOST_PAIRS]
    found = [*site_tables.short_tables(analysis), *site_tables.long_tables(analysis)]

    def section(heading: str, *wanted: str) -> Section:
        return Section(analysis, heading, [table for table in found if table.name in wanted])

    profiles = section("Density", "mean_density", "density")
    flow = section("Flow", "flow", "tracy_widom", "flow_histogram")
    if measured.law and measured.field_flows:
        caption = f"The flow on the Tracy-Widom {measured.law.name} density, with nothing fitted."
        flow.plot(figures.tracy_widom, caption)
        log = Plot(
            "tracy_widom_log", "The same on a log scale.", figures.tracy_widom, (analysis, True)
        )
        flow.plots.append(log)
    flow.plot(figures.mean_current, "The mean flow over the lag.", any(measured.flows))
    for a, name in enumerate(names):
        if measured.densities:
            caption = f"The density of {name}. The band is one standard error."
            profiles.plots.append(Plot(f"density_{a}", caption, figures.density, (analysis, a)))
        if any(one.variance.value[a] > 0 for one in measured.flows.values()):
            caption, draw = f"The distribution of the flow of {name}.", figures.flow_histogram
            flow.plots.append(Plot(f"flow_histogram_{a}", caption, draw, (analysis, a)))
    own = Section(analysis, "Your observables", site_tables.observable_tables(analysis))
    for name in measured.observables:
        caption = f"The mean of {name}."
        own.plots.append(Plot(f"observable_{name}", caption, figures.observable, (analysis, name)))
    return [profiles, flow, own, section("What a batch was worth", "worth")]


def _of_several_runs(comparison: Comparison) -> list[Section]:
    analyses, parameter = comparison.analyses, comparison.parameter
    modes = [analysis.modes[a] for analysis in analyses for a in comparison.distinct_modes]
    scaled, seen = _having(modes, "l1", "scale"), _having(modes, "peaks", "width")

    lead = "A point is hollow unless its verdict is that it has converged."
    scan = Section(comparison, f"Against {parameter}", lead=lead)
    if parameter:
        verdicts = [one for analysis in analyses for one in analysis.verdicts]
        compared = any(one.ratio > 0 for one in verdicts if one.quantity != Quantity.Z)
        grown = any(one.z > 0 for one in verdicts)
        scan.each(figures.scan_scale, "The best estimate of the scale", scaled)
        scan.plot(figures.scan_ratios, "The same over theory's scale.", compared)
        scan.plot(figures.scan_exponents, "z from the widths at late lags.", grown)

    collapses = Section(comparison, "Collapses")
    if comparison.of_one_model:
        known = [mode for mode in modes if mode.peaks and mode.collapse_z > 0]
        collapses.each(figures.joint_collapse, "All lags of all runs", known)

    trends = Section(comparison, "Against the lag", tables.of_each_run(comparison, fit_tables))
    if not parameter or len(analyses) <= _MOST_RUNS:
        remembering = _having(modes, "memory", "ratio")
        trends.each(figures.joint_scales, "The scale of the L1 fit", scaled)
        trends.each(figures.joint_widths, "The width of the peak", seen)
        trends.each(figures.joint_memory, "The amplitude of the memory", remembering)

    about = tables.parameters, tables.lags, tables.sum_rules
    runs = tables.of_each_run(comparison, lambda analysis: [make(analysis) for make in about])
    return [scan, collapses, trends, Section(comparison, "The runs", runs)]


def _having(modes: Iterable[ModeAnalysis], fits: str, name: str) -> list[ModeAnalysis]:
    """Those with a number for `name` in any of their `fits`."""
    return [m for m in modes if any(math.isfinite(getattr(fit, name)) for fit in getattr(m, fits))]
