"""The tables of densities, flows and users' observables."""

from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.report.formats import Table

_LONGEST = 200  # rows of an observable that a page shows
_ABOUT = {
    "mean_density": ("Mean densities", "Over all sites."),
    "density": ("Density on each site", "Sites count from 0."),
    "flow": (
        "Flow across the bond",
        "The net number that cross to the right within the lag. The current is its mean over the "
        "lag, and the kurtosis is the excess over a Gaussian's.",
    ),
    "tracy_widom": (
        "The conserved field's flow beside Tracy-Widom",
        "Theory gives the leading terms for long times.",
    ),
    "flow_histogram": (
        "Histogram of the flow",
        "The probability of each value, averaged over the width values about J.",
    ),
    "worth": (
        "What a batch was worth",
        "The independent configurations whose mean would be as precise as that of one batch. It "
        "is for a mean density, the mean flow, and some entries of an observable. Each is "
        "uncertain by a third.",
    ),
}


def short_tables(analysis: Analysis) -> list[Table]:
    found = analysis.measured.short_tables().items()
    return [Table(name, *_ABOUT[name], rows) for name, rows in found if rows]


def long_tables(analysis: Analysis) -> list[Table]:
    found = ((name, list(rows)) for name, rows in analysis.measured.long_tables().items())
    return [Table(name, *_ABOUT[name], rows, only_as_file=True) for name, rows in found if rows]


def observable_tables(analysis: Analysis) -> list[Table]:
    caption = (
        "The mean of one sample. The entry counts through its numbers, and i, j, ... index it."
    )
    tables = []
    for name in analysis.measured.observables:
        rows = list(analysis.measured.entries(name))
        title = f"Observable {name}"
        tables.append(Table(f"observable_{name}", title, caption, rows, len(rows) > _LONGEST))
    return tables
