"""The numbers that a figure shows, as rows. Every line on its Axes counts, a user's own too."""

import math
import re
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tlmpi_analysis.arguments import instance

Row = dict[str, Any]

_KEPT: WeakKeyDictionary[Artist, tuple[str, str, dict[str, Any]]] = WeakKeyDictionary()


def keep(artist: Artist, series: str, kind: str, **columns: Any) -> None:
    """For an artist that does not hold all its numbers itself, such as their errors."""
    _KEPT[artist] = series, kind, columns


def unlisted(name: str) -> str:
    """The label of a line that has a name in the data, and none in the legend."""
    return f"_{name}"


def rows(figure: Figure | Axes) -> list[Row]:
    """Its points and curves: `series`, `kind`, `x`, `y`, and where they apply `y_error` and more.

    A figure of several panels also has `panel`, which counts them from 0.
    """
    axes = [figure] if isinstance(figure, Axes) else instance("figure", figure, Figure).axes
    panels = [found for ax in axes if (found := list(_rows_of(ax)))]
    if len(panels) == 1:
        return panels[0]
    return [{"panel": number} | row for number, panel in enumerate(panels) for row in panel]


def _rows_of(ax: Axes) -> Iterator[Row]:
    for artist in ax.get_children():
        if artist in _KEPT:
            series, kind, columns = _KEPT[artist]
        elif isinstance(artist, Line2D):
            series, kind, columns = _of_line(ax, artist)
        else:
            continue
        about = {"series": _plain(series), "kind": kind}
        for cells in zip(*(np.asarray(one).tolist() for one in columns.values()), strict=True):
            if math.isfinite((row := dict(zip(columns, cells, strict=True)))["y"]):
                yield about | row


def _of_line(ax: Axes, line: Line2D) -> tuple[str, str, dict[str, Any]]:
    x, y = np.transpose(line.get_xydata())
    is_level = line.get_transform() is ax.get_yaxis_transform()
    name = re.sub(r"^_(child\d+)?", "", str(line.get_label()))
    kind = "points" if line.get_linestyle() == "None" else "curve"
    return name, kind, {"x": ax.get_xlim() if is_level else x, "y": y}


def _plain(label: str) -> str:
    return " ".join(re.sub(r"[$\\{}]", "", label).split())
