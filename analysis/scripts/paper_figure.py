"""A figure of your own from the report's parts: the collapses of all modes, one above the other.

Usage: python paper_figure.py RUN.h5 FIGURE.pdf
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import tlmpi_analysis as ta
from tlmpi import TlmpiError


def draw(run: ta.Run) -> Figure:
    analysis = ta.analyse(run)
    figure, panels = ta.figures.column(rows=run.mode_count)
    for mode, ax in enumerate(panels):
        ta.figures.collapse(ax, analysis, mode)
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    if Path(sys.argv[2]).exists():
        sys.exit(f"error: {sys.argv[2]} exists; remove it, or choose another name")
    try:
        ta.figures.save(draw(ta.load(sys.argv[1])), sys.argv[2])  # with TrueType fonts
    except (TlmpiError, OSError) as error:
        sys.exit(f"error: {error}")
