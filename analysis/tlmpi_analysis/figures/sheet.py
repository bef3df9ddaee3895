"""A figure at the size in which a journal prints it, and its files."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import IO, Any

import matplotlib
import matplotlib.style
from fontTools import subset
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlmpi.plotting import COLUMN, DPI, FONTS, POINTS
from tlmpi_analysis.arguments import instance, path, refusal

_ASPECT = 0.76


def column(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure of panels that are each 8.6 cm wide, and their Axes, row by row."""
    for name, count in (("rows", rows), ("columns", columns)):
        if not isinstance(count, Integral) or count < 1:
            raise refusal(name, count, "a whole number from 1 up")
    figure = Figure(figsize=(COLUMN * columns, COLUMN * _ASPECT * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in panels:
        ax.tick_params(which="both", labelsize=POINTS, width=0.6)
        ax.spines[:].set_linewidth(0.6)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(POINTS)
            axis.get_offset_text().set_fontsize(POINTS)
    return figure, panels


def save(figure: Figure, target: str | os.PathLike[str] | IO[bytes], **options: Any) -> None:
    """`figure.savefig(target, **options)`, with TrueType fonts and by default 300 dpi."""
    if isinstance(target, str | os.PathLike):
        target = path("target", target)
    with matplotlib.rc_context(FONTS):
        instance("figure", figure, Figure).savefig(target, dpi=options.pop("dpi", DPI), **options)


def render(draw: Callable[..., None], *arguments: Any, note: str = "") -> tuple[bytes, bytes]:
    """The PNG and the PDF of draw(ax, *arguments), one column wide, with a note in the corner.

    It has matplotlib's own defaults, so that a report looks the same for all who write it.
    """
    with matplotlib.style.context("default"):
        figure, (ax,) = column()
        figure.set_dpi(DPI)  # the PNG can then use the sizes of text that the layout has found
        draw(ax, *arguments)
        if note:
            figure.text(0.99, 0.01, note, ha="right", va="bottom", fontsize=POINTS - 2)
        png, pdf = io.BytesIO(), io.BytesIO()
        # Laying the figure out takes as long as drawing it, so it is done once for both files.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        save(figure, png, format="png", pil_kwargs={"compress_level": 2})
        with _fonts_without_layout():
            save(figure, pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


@contextmanager
def _fonts_without_layout() -> Iterator[None]:
    """A PDF has its glyphs placed already, so the tables that place them need not be embedded.

    Cutting those down takes a third of a figure's time, and matplotlib has no option against it.
    """
    load_font = subset.load_font

    def load_glyphs(*arguments: Any, **options: Any) -> Any:
        font = load_font(*arguments, **options)
        for table in {"GDEF", "GPOS", "GSUB", "MATH", "kern"}.intersection(font.keys()):
            del font[table]
        return font

    subset.load_font = load_glyphs
    try:
        yield
    finally:
        subset.load_font = load_font
