"""The table of the integrated currents."""

from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import Analysis
from tlmpi_analysis.report.formats import Cell, Table
from tlmpi_analysis.report.tables import which


def currents(analysis: Analysis) -> Table:
    """It has no rows if the run has no currents."""
    rows: list[dict[str, Cell]] = [
        {
            **which(mode),
            "lag": row.lag,
            "variance": Estimate(row.variance, row.variance_error),
            "variance theory": row.variance_theory,
            "skewness": Estimate(row.skewness, row.skewness_error),
            "skewness theory": row.skewness_theory,
            "kurtosis": Estimate(row.kurtosis, row.kurtosis_error),
            "kurtosis theory": row.kurtosis_theory,
            "remarks": remarks(row),
        }
        for mode in analysis.modes
        for row in mode.currents
    ]
    caption = (
        "The current of each mode along its characteristic. The kurtosis is the excess over a "
        "Gaussian's. Theory's values are those of long times, and Baik-Rains for a KPZ mode."
    )
    return Table("currents", "Integrated currents", caption, rows)
