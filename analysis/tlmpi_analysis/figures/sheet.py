"""A figure at the size in which a journal prints it, and its files."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from numbers import Integral
from typing import IO, Any

import matplotlib
import matplotlib.style
from fontTools import subset
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlmpi.plotting import COLUMN, DPI, FONTS, POINTS
from tlmpi_analysis.arguments import instance, path, refusal
from tlmpi_analysis.csv_files import csv_of
from tlmpi_analysis.figures import data

_ASPECT = 0.76
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 2}},
    "pdf": {"metadata": {"CreationDate": None}},
}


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
    """`figure.savefig(target, **options)`, with TrueType fonts and by default 300 dpi.

    A name that ends in .csv gets the figure's points and curves.
    """
    if isinstance(target, str | os.PathLike):
        target = path("target", target)
        if target.suffix.lower() == ".csv":
            target.write_bytes(csv_of(data.rows(figure)).encode())
            return
    with matplotlib.rc_context(FONTS):
        instance("figure", figure, Figure).savefig(target, dpi=options.pop("dpi", DPI), **options)


def render(
    panels: Sequence[Callable[[Axes], None]], kinds: Sequence[str], note: str = "", columns: int = 1
) -> list[bytes]:
    """One figure in each of these formats, with a note in the corner. Several panels get letters.

    It has matplotlib's own defaults, so that a report looks the same for all who write it.
    """
    with matplotlib.style.context("default"):
        figure, axes = column(-(-len(panels) // columns), columns)
        figure.set_dpi(DPI)  # the PNG can then use the sizes of text that the layout has found
        for number, (draw, ax) in enumerate(zip_longest(panels, axes)):
            if draw is None:
                ax.remove()
                continue
            draw(ax)
            if len(panels) > 1:
                ax.set_title(f"({chr(ord('a') + number)})", loc="left", fontsize=POINTS, pad=3)
        if note:
            figure.text(0.99, 0.01, note, ha="right", va="bottom", fontsize=POINTS - 2)
        # Laying the figure out takes as long as drawing it, so it is done once for all files.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        return [_content(figure, kind) for kind in kinds]


def _content(figure: Figure, kind: str) -> bytes:
    if kind == "csv":
        return csv_of(data.rows(figure)).encode()
    content = io.BytesIO()
    with _fonts_without_layout():
        save(figure, content, format=kind, **_OPTIONS.get(kind, {}))
    return content.getvalue()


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
