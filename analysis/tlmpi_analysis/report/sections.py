"""What a report shows after its verdicts, and in which order."""

import math
from itertools import combinations

from tlmpi.physics.universality import LEVY
from tlmpi_analysis import figures
from tlmpi_analysis.figures.trends import unpredicted
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.moments.sum_rules import TESTED, verdict
from tlmpi_analysis.fits.profile import has_shape
from tlmpi_analysis.report import site_tables, tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.report.section import MOST_SPECIES, Plot, Section, having
from tlmpi_analysis.report.several import of_several_runs
from tlmpi_analysis.warm_up import DIFFER


def sections(found: Analysis | Comparison) -> list[Section]:
    """Empty ones are left out."""
    if isinstance(found, Comparison):
        every = of_several_runs(found)
    else:
        every = _of_one_run(found) if found.has_modes else _without_modes(found)
    return [section for section in every if section.plots or section.tables]


def hollow_points(found: Analysis | Comparison) -> str:
    if isinstance(found, Comparison) and found.parameter:
        return "A hollow point, or a dot on a map, has not been shown to converge or to settle."
    return "A hollow point is in doubt, and the tables say why."


def main_plots(parts: list[Section]) -> list[Plot]:
    """Those that carry the verdict. A run that has none gets its first."""
    plots = [plot for part in parts for plot in part.plots]
    return [plot for plot in plots if plot.main] or plots[:1]


def _of_one_run(analysis: Analysis) -> list[Section]:
    fitted = {table.name: table for table in fit_tables(analysis)}

    def section(heading: str, *names: str) -> Section:
        return Section(analysis, heading, [fitted[name] for name in names if name in fitted])

    later = analysis.lags[-1].lag > 0
    modes = analysis.distinct_modes if later else ()
    shaped = [mode for mode in modes if has_shape(mode.prediction)]
    levy = [mode for mode in shaped if mode.prediction.kind == LEVY]

    collapses = section("Collapses")
    caption = "The peaks of all lags, scaled so that they should fall on one curve"
    collapses.each(figures.collapse, caption, [m for m in modes if m.collapse_z > 0], main=True)
    caption = "The tails on a log scale. Far out, each point is the mean of several bins"
    collapses.each(figures.collapse, caption, levy, None, True, variant="log", main=True)
    collapses.each(figures.momentum_collapse, "Momentum space, without the bins' window", shaped)
    collapses.plot(figures.modes, "The diagonal of S in the basis of the modes.")

    scales = section("Scales", "overview", "l1", "fourier", "fourier_ranges")
    compared, scaled = having(modes, "l1", "ratio"), having(modes, "l1", "scale")
    quoted = any(mode.quoted_fit(analysis.verdicts[mode.number]) for mode in modes)
    caption = "Each scale, as the fit leaves out more early lags. A ring marks the one quoted."
    scales.plot(figures.convergence, caption, quoted, main=True)
    scales.plot(figures.ratios, "The scales of the L1 fits, over theory's.", compared)
    caption = "The same fits, as the paper's coefficients a_s and a_h."
    scales.plot(figures.amplitudes, caption, any(mode.amplitude for mode in compared))
    for number, quantity in enumerate(unpredicted(analysis)):
        name, caption = "scales" + f"_{quantity}" * bool(number), f"The {quantity} of the L1 fits."
        scales.add(name, caption, figures.scales, quantity)
    fourier = [mode for mode in levy if mode.fourier and math.isfinite(mode.fourier.diffusion)]
    scales.each(figures.diffusive_fit, "The Fourier fit of E and D", fourier)
    scales.each(figures.first_lag, "How that fit's E moves with its first lag", fourier)
    scales.each(figures.first_lag, "How its D moves", fourier, "D", variant="D")

    waves = section("Long waves", "second_moments", "memory")
    moved = any(one.diffusion > 0 for mode in modes for one in mode.second_moments)
    waves.plot(figures.green_kubo, "The Green-Kubo D(t): each mode's second moment over 2t.", moved)
    waves.each(figures.memory, "The amplitude A of the memory", having(levy, "memory", "ratio"))

    currents = section("Integrated currents", "currents")
    flowing = [mode for mode in analysis.modes if any(row.variance > 0 for row in mode.currents)]
    ray = "The current along the characteristic, on Baik-Rains for a KPZ mode and else a Gaussian"
    currents.each(figures.current_histogram, ray, flowing)
    currents.each(
        figures.current_histogram, "The same on a log scale", flowing, True, variant="log"
    )
    currents.plot(figures.current_variance, "The current's variance.", flowing)
    currents.plot(figures.current_skewness, "Its skewness.", flowing)
    currents.plot(figures.current_kurtosis, "Its excess kurtosis.", flowing)

    peaks = section("Peaks", "peaks", "exponents", "l1_free_asymmetry")
    grown, seen = having(modes, "exponents", "z"), having(modes, "peaks", "height")
    peaks.plot(figures.heights, "Each peak's height, which should fall as t^(-1/z).", seen, True)
    caption = "z from the growth of the width since the lag before."
    peaks.plot(figures.exponents, caption, grown, main=len(shaped) < len(modes))
    peaks.plot(figures.skewness, "Skewness: positive if the right side is the heavier.", seen)
    peaks.plot(figures.asymmetries, "The fitted asymmetry: +1 is a heavy right tail.", levy)
    peaks.plot(figures.distances, "The distance that each L1 fit leaves.", scaled)

    _, sentence = verdict(analysis.sum_rules)
    checks = Section(analysis, "Checks", [tables.sum_rules(analysis)], sentence)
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
    for a, b in pairs[:MOST_SPECIES]:
        caption = f"Species {names[a]} at (x, t) with species {names[b]} at (0, 0)."
        between.add(f"species_{a}_{b}", caption, figures.species, a, b, main=a == b)
    if len(pairs) > MOST_SPECIES:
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
    measured, names = analysis.measured, analysis.run.species_names[:MOST_SPECIES]
    found = [*site_tables.short_tables(analysis), *site_tables.long_tables(analysis)]

    def section(heading: str, *wanted: str) -> Section:
        return Section(analysis, heading, [table for table in found if table.name in wanted])

    main = not analysis.has_modes
    profiles = section("Density", "mean_density", "density")
    flow = section("Flow", "flow", "tracy_widom", "flow_histogram")
    if measured.law and measured.field_flows:
        caption = f"The flow on the Tracy-Widom {measured.law.name} density, with nothing fitted."
        flow.plot(figures.tracy_widom, caption, main=main)
        flow.add(
            "tracy_widom_log", "The same on a log scale.", figures.tracy_widom, True, main=main
        )
    flow.plot(figures.mean_current, "The mean flow over the lag.", any(measured.flows), main)
    for a, name in enumerate(names):
        if measured.densities:
            caption = f"The density of {name}. The band is one standard error."
            profiles.add(f"density_{a}", caption, figures.density, a, main=main)
        if any(one.variance.value[a] > 0 for one in measured.flows.values()):
            caption, draw = f"The distribution of the flow of {name}.", figures.flow_histogram
            flow.add(f"flow_histogram_{a}", caption, draw, a)
    own = Section(analysis, "Your observables", site_tables.observable_tables(analysis))
    for name in measured.observables:
        own.add(f"observable_{name}", f"The mean of {name}.", figures.observable, name, main=True)
    return [profiles, flow, own, section("What a batch was worth", "worth")]
