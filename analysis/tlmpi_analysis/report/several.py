"""What a report of several runs shows, and in which order."""

from tlmpi_analysis import figures
from tlmpi_analysis.figures.scans import CURRENT, DENSITY, QUANTITIES, RATIO, Z
from tlmpi_analysis.fits import tracks
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import MOST_LINES, Comparison
from tlmpi_analysis.report import site_tables, tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.report.formats import Table
from tlmpi_analysis.report.section import MOST_SPECIES, Section, having


def of_several_runs(comparison: Comparison) -> list[Section]:
    parameter, numbers = comparison.parameter, comparison.distinct_modes
    modes = [mode for a in numbers for mode in comparison.modes(a).values()]
    few = not parameter or len(comparison.analyses) <= MOST_LINES

    collapses = Section(comparison, "Collapses")
    if comparison.of_one_model:
        known = [mode for mode in modes if mode.peaks and mode.collapse_z > 0]
        collapses.each(figures.joint_collapse, "All lags of all runs", known, main=not parameter)

    trends = Section(comparison, "Against the lag", tables.of_each_run(comparison, fit_tables))
    for a in numbers * few:
        own = list(comparison.modes(a).values())
        scaled, predicted = having(own, "l1", "scale"), all(one.prediction.scale for one in own)
        trends.each(figures.joint_scales, "The scale of the L1 fit", scaled, main=not parameter)
        for quantity in [] if predicted else tracks.quantities(comparison, a)[1:]:
            caption = f"The same where it is {quantity}"
            trends.each(figures.joint_scales, caption, scaled, quantity, variant=quantity)
    if few:
        remembering = having(modes, "memory", "ratio")
        trends.each(figures.joint_widths, "The width of the peak", having(modes, "peaks", "width"))
        trends.each(figures.joint_memory, "The amplitude of the memory", remembering)

    runs = Section(comparison, "The runs", tables.of_each_run(comparison, _about))
    scans = _scan(comparison) if parameter else []
    return [*scans, collapses, trends, _at_sites(comparison, few), runs]


def _when(comparison: Comparison) -> str:
    first, *others = set(comparison.lags)
    return "at each run's last lag" if others else f"at lag {first:.12g}"


def _about(analysis: Analysis) -> list[Table]:
    found = [tables.parameters(analysis), tables.lags(analysis), tables.sum_rules(analysis)]
    found += [tables.warm_up(check)] if (check := analysis.run.warm_up_check) else []
    return [table for table in found if table.rows]


def _scan(comparison: Comparison) -> list[Section]:
    """Each quantity against the parameter. In a grid, its map comes first."""
    grid, modeless = comparison.has_map, not comparison.distinct_modes
    maps = Section(comparison, "Maps")
    lines = Section(comparison, f"Against {comparison.parameter}")

    def add_map(name: str, caption: str, quantity: str, index: int, main: bool) -> None:
        if grid:
            maps.add(f"map_{name}", caption, figures.scan_map, quantity, index, main=main)

    for a in comparison.distinct_modes:
        name = comparison.mode_name(a)
        for rank, quantity in enumerate(tracks.quantities(comparison, a)):
            if tracks.scale(comparison, a, quantity):
                caption = f"The best estimate of {quantity} ({name})."
                file = f"scan_scale{f'_{quantity}' * bool(rank)}_{a}"
                lines.add(file, caption, figures.scan_scale, a, quantity, main=not rank)
                add_map(f"{quantity}_{a}", caption, quantity, a, not rank)
        if tracks.ratio(comparison, a):
            add_map(f"ratio_{a}", f"The scale over theory's ({name}).", RATIO, a, False)
        if tracks.exponent(comparison, a):
            add_map(f"z_{a}", f"z from the widths at late lags ({name}).", Z, a, False)
    for draw, find, caption in (
        (figures.scan_ratios, tracks.ratio, "Each scale over theory's."),
        (figures.scan_exponents, tracks.exponent, "z from the widths at late lags."),
    ):
        wanted = any(find(comparison, a) for a in comparison.distinct_modes)
        lines.plot(draw, caption, wanted, main=not grid)
    names = comparison.analyses[0].run.species_names
    for a, name in enumerate(names[:MOST_SPECIES]):
        for quantity, track, figure in (
            (DENSITY, tracks.density(comparison, a), figures.scan_density),
            (CURRENT, tracks.current(comparison, a), figures.scan_current),
        ):
            if track:
                caption = (
                    f"The mean {quantity}{f' of {name}' * (len(names) > 1)}, {_when(comparison)}."
                )
                main = modeless or quantity == CURRENT
                lines.add(f"scan_{quantity}_{a}", caption, figure, a, main=main)
                add_map(f"{quantity}_{a}", caption, quantity, a, main)
    for name in tracks.observables(comparison):
        caption = f"The mean of {name}, {_when(comparison)}."
        lines.add(f"scan_observable_{name}", caption, figures.scan_observable, name, main=True)
        if name not in QUANTITIES:
            add_map(f"observable_{name}", caption, name, 0, True)
    return [maps, lines]


def _at_sites(comparison: Comparison, few: bool) -> Section:
    def made(analysis: Analysis) -> list[Table]:
        makers = site_tables.short_tables, site_tables.long_tables, site_tables.observable_tables
        return [table for make in makers for table in make(analysis)]

    found = Section(comparison, "By species", tables.of_each_run(comparison, made))
    analyses, main = comparison.analyses, not comparison.distinct_modes
    for a, name in enumerate(analyses[0].run.species_names[: MOST_SPECIES * few]):
        if any(one.measured.densities for one in analyses):
            caption = f"The density of {name}, {_when(comparison)}."
            found.add(f"joint_density_{a}", caption, figures.joint_density, a, main=main)
        if any(one.no_fits for one in analyses):
            caption = f"S of {name} with itself, {_when(comparison)}."
            found.add(f"joint_species_{a}", caption, figures.joint_species, a, main=main)
    return found
