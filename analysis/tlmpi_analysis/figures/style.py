"""What all figures share: a colour for each lag, a marker for each mode, and their legends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY, exponent_name
from tlmpi_analysis.fits.pipeline import Analysis, ModeAnalysis

GREY = "0.55"
SYMBOLS = {KPZ: r"\lambda", LEVY: "E", DIFFUSIVE: "D"}
_MARKERS = "os^Dv<>PXph*"
_DASHES = ("-", "--", "-.", ":", (0, (9, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))


def lag_colour(analysis: Analysis, lag: float) -> str:
    """By the lag's rank in the run. Viridis keeps its order in grey and for the colour-blind."""
    planned = analysis.run.result.experiment.lags
    return to_hex(colormaps["viridis"](0.88 * planned.index(lag) / max(1, len(planned) - 1)))


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def dashes(number: int) -> Any:
    return _DASHES[number % len(_DASHES)]


def lag_label(analysis: Analysis, lag: float) -> str:
    partial = next(one.completeness for one in analysis.lags if one.lag == lag) < 1
    return f"t = {lag:.12g}" + " (partial)" * partial


def mode_label(mode: ModeAnalysis) -> str:
    kind, z = mode.prediction.kind, exponent_name(mode.prediction.z)
    return f"mode {mode.number}, " + (f"{z} Lévy" if kind == LEVY else kind)


def series(
    ax: Axes,
    analysis: Analysis,
    number: int,
    label: str,
    points: Sequence[tuple[float, float, float, bool]],
) -> None:
    """Points (lag, value, error, doubtful) in their lags' colours; doubtful ones are hollow."""
    points = [point for point in points if np.isfinite(point[1])]
    if not points:
        return
    lags, values, errors, doubtful = zip(*points, strict=True)
    colours = [lag_colour(analysis, lag) for lag in lags]
    faces = ["white" if doubt else colour for colour, doubt in zip(colours, doubtful, strict=True)]
    ax.plot(lags, values, ":", color=GREY, linewidth=0.7)
    ax.vlines(lags, np.subtract(values, errors), np.add(values, errors), colours, linewidth=1)
    ax.scatter(lags, values, 24, faces, marker=marker(number), edgecolors=colours, zorder=3)
    ax.add_line(Line2D([], [], color="0.3", marker=marker(number), linestyle="", label=label))


def time_axis(ax: Axes, label: str = "lag $t$") -> None:
    ax.set_xscale("log")
    ax.set_xlabel(label)
    _plain_ticks(ax.xaxis)


def finish(ax: Axes, ylabel: str) -> None:
    """Label the y axis, and put the legend beside the axes, where it hides no data."""
    ax.set_ylabel(ylabel)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", scilimits=(-3, 4), useOffset=False, useMathText=True)
    else:
        _plain_ticks(ax.yaxis)
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            frameon=False,
            fontsize=min(8.0, 135 / len(labels)),
        )
    else:
        ax.text(0.5, 0.5, "no values to show", transform=ax.transAxes, ha="center", color=GREY)


def _plain_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers, several to a decade if it has few."""
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 50 * low else (1, 3) if high < 1000 * low else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
