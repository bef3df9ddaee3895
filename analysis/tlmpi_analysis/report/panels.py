"""Some of a report's figures as the panels of one, for a paper."""

from collections.abc import Sequence

from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi_analysis.figures.sheet import render
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.report.section import Plot
from tlmpi_analysis.report.sections import main_plots, sections

MOST_PANELS = 26  # a letter each


def chosen_plots(found: Analysis | Comparison, names: Sequence[str] | None) -> list[Plot]:
    """By default those that carry the verdict."""
    parts = sections(found)
    known = {plot.name: plot for part in parts for plot in part.plots}
    for name in names or ():
        if name not in known:
            raise TlmpiError(f"there is no figure {name!r}; give some of {', '.join(known)}")
    plots = [known[name] for name in names] if names else main_plots(parts)
    if not 0 < len(plots) <= MOST_PANELS:
        raise TlmpiError(
            f"that makes {len(plots)} panels, and a figure takes 1 to {MOST_PANELS}; "
            + ("name some with --panels" if known else "these runs have nothing to draw")
        )
    return plots


@usual_numerics
def figure_of(
    found: Analysis | Comparison, plots: Sequence[Plot], kind: str, columns: int
) -> bytes:
    analyses = found.analyses if isinstance(found, Comparison) else [found]
    note = "partial data" * any(one.run.partial for one in analyses)
    return render([plot.draw for plot in plots], [kind], note, min(columns, len(plots)))[0]
