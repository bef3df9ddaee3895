"""A part of a report: a heading, with its figures and tables."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.results import ModeAnalysis
from tlmpi_analysis.report.formats import Table

Draw = Callable[..., None]

MOST_SPECIES = 10  # or pairs of them, that get a figure each


class Plot(NamedTuple):
    name: str  # of its files
    caption: str
    draw: Callable[[Any], None]  # on the Axes
    main: bool  # whether it carries the verdict, and so stands at the top


@dataclass
class Section:
    """Its figures are of `found`, and are added one by one."""

    found: Analysis | Comparison
    heading: str
    tables: Sequence[Table] = ()
    lead: str = ""
    plots: list[Plot] = field(default_factory=list)

    def add(self, name: str, caption: str, draw: Draw, *more: Any, main: object = False) -> None:
        self.plots.append(Plot(name, caption, lambda ax: draw(ax, self.found, *more), bool(main)))

    def plot(self, draw: Draw, caption: str, wanted: object = True, main: object = False) -> None:
        if wanted:
            self.add(draw.__name__, caption, draw, main=main)

    def each(
        self,
        draw: Draw,
        caption: str,
        modes: Iterable[ModeAnalysis],
        *more: Any,
        variant: str = "",
        main: object = False,
    ) -> None:
        """One figure for each of these modes, however many runs it is given for."""
        for a in sorted({mode.number for mode in modes}):
            name = "_".join(filter(None, [draw.__name__, variant, str(a)]))
            self.add(name, f"{caption} ({self.found.mode_name(a)}).", draw, a, *more, main=main)


def having(modes: Iterable[ModeAnalysis], fits: str, name: str) -> list[ModeAnalysis]:
    """Those with a number for `name` in any of their `fits`."""
    return [m for m in modes if any(math.isfinite(getattr(fit, name)) for fit in getattr(m, fits))]
