"""What the report on several runs shows, and its tables."""

import math
from collections.abc import Callable

from tlmpi_analysis.figures import several
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.results import ModeAnalysis
from tlmpi_analysis.report import tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.report.sections import Draw, Plot, Section

_MOST_RUNS = 7  # of a scan, in a figure that gives each a colour


def sections(comparison: Comparison) -> list[Section]:
    """Those that follow the verdicts. Empty ones are left out."""
    analyses = comparison.analyses

    def each(draw: Draw, caption: str, wanted: Callable[[ModeAnalysis], bool]) -> list[Plot]:
        return [
            Plot(f"{draw.__name__}_{a}", f"{caption} ({name}).", draw, (comparison, a))
            for a in comparison.distinct_modes
            for name in [comparison.mode_name(a)]
            if any(wanted(analysis.modes[a]) for analysis in analyses)
        ]

    def plot(draw: Draw, caption: str, wanted: bool) -> list[Plot]:
        return [Plot(draw.__name__, caption, draw, (comparison,))] * wanted

    def has_scale(mode: ModeAnalysis) -> bool:
        return any(math.isfinite(fit.scale) for fit in mode.l1)

    def has_width(mode: ModeAnalysis) -> bool:
        return any(math.isfinite(peak.width) for peak in mode.peaks)

    def has_memory(mode: ModeAnalysis) -> bool:
        return any(math.isfinite(fit.ratio) for fit in mode.memory)

    found = []
    if comparison.parameter:
        verdicts = [verdict for analysis in analyses for verdict in analysis.verdicts]
        scaled = any(one.ratio > 0 for one in verdicts if one.quantity != "z")
        plots = each(several.scan_scale, "The best estimate of the scale", has_scale)
        plots += plot(several.scan_ratios, "The same over theory's scale.", scaled)
        measured = any(one.z > 0 for one in verdicts)
        plots += plot(several.scan_exponents, "z from the widths at late lags.", measured)
        lead = "A point is hollow unless its verdict is that it has converged."
        found.append(Section(f"Against {comparison.parameter}", plots, [], lead))
    if len({analysis.run.result.experiment.model for analysis in analyses}) == 1:
        plots = each(
            several.joint_collapse,
            "All lags of all runs",
            lambda m: bool(m.peaks) and m.collapse_z > 0,
        )
        found.append(Section("Collapses", plots, []))
    plots = each(several.joint_scales, "The scale of the L1 fit", has_scale)
    plots += each(several.joint_widths, "The width of the peak", has_width)
    plots += each(several.joint_memory, "The amplitude of the memory", has_memory)
    crowded = bool(comparison.parameter) and len(analyses) > _MOST_RUNS
    fits = tables.stacked(comparison, fit_tables)
    found.append(Section("Against the lag", [] if crowded else plots, fits))
    about = (tables.parameters, tables.lags, tables.sum_rules)
    runs = tables.stacked(comparison, lambda analysis: [make(analysis) for make in about])
    found.append(Section("The runs", [], runs))
    return [section for section in found if section.plots or section.tables]
