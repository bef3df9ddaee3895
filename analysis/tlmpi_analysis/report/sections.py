"""What a report shows, and in which order."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tlmpi.physics.universality import LEVY
from tlmpi_analysis import figures
from tlmpi_analysis.fits.profile import has_shape
from tlmpi_analysis.fits.results import Analysis, ModeAnalysis
from tlmpi_analysis.fits.sum_rules import TESTED, verdict
from tlmpi_analysis.report import tables
from tlmpi_analysis.report.fit_tables import fit_tables
from tlmpi_analysis.report.formats import Table

Draw = Callable[..., None]


@dataclass(frozen=True)
class Plot:
    name: str  # of its files
    caption: str
    draw: Draw
    arguments: tuple[object, ...]  # those after the Axes


@dataclass(frozen=True)
class Section:
    heading: str
    plots: list[Plot]
    tables: list[Table]
    lead: str = ""
    folded: bool = False


def sections(analysis: Analysis) -> list[Section]:
    """Those that follow the verdict. Empty ones are left out."""
    fitted = {table.name: table for table in fit_tables(analysis)}
    later = analysis.lags[-1].lag > 0
    modes = analysis.distinct_modes if later else ()
    several = later and analysis.run.model.lanes > 1

    def plot(draw: Draw, caption: str, wanted: object = True) -> list[Plot]:
        return [Plot(draw.__name__, caption, draw, (analysis,))] if wanted else []

    def each(draw: Draw, caption: str, wanted: Iterable[ModeAnalysis]) -> list[Plot]:
        return [
            Plot(f"{draw.__name__}_{a}", f"{caption} ({mode.name}).", draw, (analysis, a))
            for mode in wanted
            for a in [mode.number]
        ]

    def table(*names: str) -> list[Table]:
        return [fitted[name] for name in names if name in fitted]

    shaped = [mode for mode in modes if has_shape(mode.prediction)]
    levy = [mode for mode in shaped if mode.prediction.kind == LEVY]
    fourier = [mode for mode in levy if mode.fourier and math.isfinite(mode.fourier.diffusion)]
    l1 = [fit for mode in modes for fit in mode.l1 if math.isfinite(fit.scale)]
    compared = [mode for mode in modes if any(math.isfinite(fit.ratio) for fit in mode.l1)]
    peaks = any(math.isfinite(peak.height) for mode in modes for peak in mode.peaks)
    flowing = [mode for mode in analysis.modes if any(row.variance > 0 for row in mode.currents)]
    histograms = each(
        figures.current_histogram,
        "The current along the characteristic, on Baik-Rains for a KPZ mode and else a Gaussian",
        flowing,
    )
    histograms += [
        Plot(
            f"current_histogram_log_{mode.number}",
            f"The same on a logarithmic scale ({mode.name}).",
            figures.current_histogram,
            (analysis, mode.number, True),
        )
        for mode in flowing
    ]
    found = [
        Section(
            "Collapses",
            each(figures.collapse, "Position space", (m for m in modes if m.collapse_z > 0))
            + each(figures.momentum_collapse, "Momentum space, without the bins' window", shaped)
            + plot(figures.modes, "The diagonal of S in the basis of the modes."),
            [],
        ),
        Section(
            "Scales",
            plot(figures.ratios, "The scales of the L1 fits, over theory's.", compared)
            + plot(
                figures.amplitudes,
                "The same fits, as the paper's coefficients a_s and a_h.",
                any(mode.amplitude for mode in compared),
            )
            + plot(
                figures.scales,
                "The fitted scales that theory does not predict.",
                any(math.isnan(fit.ratio) for fit in l1),
            )
            + each(figures.diffusive_fit, "The Fourier fit of E and D", fourier)
            + each(figures.first_lag, "How that fit moves with its first lag", fourier),
            table("overview", "l1", "fourier", "fourier_ranges"),
        ),
        Section(
            "Long waves",
            plot(
                figures.green_kubo,
                "The Green-Kubo D(t): each mode's second moment over 2t.",
                any(one.diffusion > 0 for mode in modes for one in mode.second_moments),
            )
            + each(
                figures.memory,
                "The amplitude A of the memory",
                (mode for mode in levy if any(math.isfinite(fit.ratio) for fit in mode.memory)),
            ),
            table("second_moments", "memory"),
        ),
        Section(
            "Integrated currents",
            histograms
            + plot(figures.current_variance, "The current's variance.", flowing)
            + plot(figures.current_skewness, "Its skewness.", flowing)
            + plot(figures.current_kurtosis, "Its excess kurtosis.", flowing),
            table("currents"),
        ),
        Section(
            "Peaks",
            plot(
                figures.exponents,
                "z from the growth of the width since the lag before.",
                any(math.isfinite(z.z) for mode in modes for z in mode.exponents),
            )
            + plot(figures.heights, "The height of each peak.", peaks)
            + plot(figures.skewness, "Skewness: positive if the right side is the heavier.", peaks)
            + plot(figures.asymmetries, "The fitted asymmetry: +1 is a heavy right tail.", levy)
            + plot(figures.distances, "The distance that each L1 fit leaves.", l1),
            table("peaks", "exponents", "l1_free_asymmetry"),
        ),
        Section(
            "Checks",
            plot(
                figures.sum_rules,
                "The sum rules of every S[a][b]. The band should hold about 95% of the points.",
                any(rule.status == TESTED for rule in analysis.sum_rules),
            )
            + plot(figures.off_diagonal_size, "The size of the off-diagonal terms.", several)
            + plot(figures.off_diagonal_terms, "The largest off-diagonal terms.", several),
            [tables.sum_rules(analysis)],
            verdict(analysis.sum_rules)[1],
            folded=True,
        ),
        Section("The run", [], [tables.parameters(analysis), tables.lags(analysis)]),
    ]
    return [section for section in found if section.plots or section.tables]
