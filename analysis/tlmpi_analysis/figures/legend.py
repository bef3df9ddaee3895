"""A legend inside the axes, where it takes no width from the data and hides none of them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.legend import Legend

from tlmpi.arrays import Array

_MARGIN = 0.045  # round the legend, as a share of the axes
_SLACK = 1.06  # a layout engine may yet shrink the axes by this much
_MOST_ROOM = 0.55  # of the height, that the data give up for a legend
_ANCHORS = {"right": 1.0, "left": 0.0, "center": 0.5}


def small_size(ax: Axes) -> float:
    """The points of the lettering inside the axes: a little less than that of their labels."""
    inches = ax.bbox.width / ax.figure.dpi
    return min(0.875 * float(ax.xaxis.label.get_fontsize()), max(7.0, 2.2 * inches))


def place_legend(ax: Axes) -> None:
    """Take the corner and the number of columns that need the least room, and make that room."""
    ink, entries = _ink(ax), len(ax.get_legend_handles_labels()[1])
    choices: list[tuple[float, str, str, int]] = []
    for columns in range(1, min(entries, 3) + 1):
        box = _legend(ax, "upper left", columns).get_window_extent()
        width = _SLACK * box.width / ax.bbox.width + _MARGIN
        height = _SLACK * box.height / ax.bbox.height + _MARGIN
        if width > 1 and choices:
            break
        for edge, depth in (("upper", 1 - ink[:, 1]), ("lower", ink[:, 1])):
            for side, anchor in _ANCHORS.items():
                left = anchor * (1 - width)
                free = depth[(ink[:, 0] >= left) & (ink[:, 0] <= left + width)].min(initial=1.0)
                room = max(0.0, (height - free) / max(1 - free, 1e-9))
                choices.append((room, edge, side, columns))
        if min(choices)[0] == 0:
            break
    # Room below the data often means values that cannot occur, so it counts double.
    room, edge, side, columns = min(choices, key=lambda one: one[0] * (1 + (one[1] == "lower")))
    _legend(ax, f"{edge} {side}", columns)
    if room > 0:
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        extra = (high - low) * (1 / (1 - min(room, _MOST_ROOM)) - 1)
        limits = (low, high + extra) if edge == "upper" else (low - extra, high)
        ax.set_ylim(*scale.inverted().transform(np.array(limits)))


def _legend(ax: Axes, where: Any, columns: int) -> Legend:
    legend = ax.legend(
        loc=where,
        ncols=columns,
        frameon=False,
        fontsize=small_size(ax),
        handlelength=1.6,
        handletextpad=0.4,
        labelspacing=0.25,
        columnspacing=0.8,
        borderpad=0.2,
    )
    legend.set_in_layout(False)
    return legend


def _ink(ax: Axes) -> Array:
    """[point, (x, y)] along all that is drawn, as shares of the axes."""
    ax.get_xlim(), ax.get_ylim()  # autoscaling waits until the limits are asked for
    strokes: list[Array] = []
    dots = [np.empty((0, 2))]
    for line in ax.lines:
        points = line.get_transform().transform(line.get_xydata())
        (dots if line.get_linestyle() == "None" else strokes).append(points)
    for marks in ax.collections:
        if isinstance(marks, PathCollection):
            dots.append(marks.get_offset_transform().transform(marks.get_offsets()))
        elif outlines := marks.get_paths():
            apart = [part for one in outlines for part in (one.vertices, [[np.nan, np.nan]])]
            strokes.append(marks.get_transform().transform(np.vstack(apart)))
    for points in strokes:
        steps = np.linspace(0, 1, 10 + 200 // max(1, len(points)))[:, None, None]
        dots.append((points[:-1] + steps * np.diff(points, axis=0)).reshape(-1, 2))
    for text in ax.texts:
        dots.append(text.get_window_extent().corners())
    ink = (np.asarray(np.vstack(dots)) - ax.bbox.min) / ax.bbox.size
    return ink[((ink >= 0) & (ink <= 1)).all(axis=1)]
