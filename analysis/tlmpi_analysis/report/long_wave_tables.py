"""The tables of the second moments and of the memory fit."""

from tlmpi.physics.universality import SUM_RULE_FACTOR
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.memory import PHASE
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import ModeAnalysis
from tlmpi_analysis.report.formats import Cell, Table, bias_cell
from tlmpi_analysis.report.tables import which


def second_moment_table(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            **which(mode),
            "lag": moment.lag,
            "second moment": Estimate(moment.value, moment.error),
            "D(t)": Estimate(moment.diffusion, moment.diffusion_error),
            "remarks": remarks(moment),
            "ring bias": bias_cell(moment.ring_bias),
        }
        for mode in modes
        for moment in mode.second_moments
    ]
    caption = "The sum of (x - v t)² S over the light cone, and the Green-Kubo D(t): that over 2 t."
    return Table("second_moments", "Second moments", caption, rows)


def memory_table(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            **which(mode),
            "lag": fit.lag,
            "A": Estimate(fit.ratio, fit.error),
            "D": Estimate(fit.diffusion, fit.diffusion_error),
            "p to": fit.p_max,
            "momenta": fit.momenta or None,
            "misfit": fit.misfit,
            "remarks": remarks(fit),
        }
        for mode in modes
        for fit in mode.memory
    ]
    caption = (
        "The amplitude A of a Lévy mode's memory, and its D, from momenta up to "
        f"{PHASE:g} over the distance to its KPZ drivers. At long lags mode coupling gives A = 1, "
        f"and the second-moment sum rule A = {SUM_RULE_FACTOR:.3f}."
    )
    return Table("memory", "Memory fits", caption, rows)
