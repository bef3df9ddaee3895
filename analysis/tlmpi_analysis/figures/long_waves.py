"""What the long waves give, against the lag: the memory's amplitude, and the Green-Kubo D(t)."""

import numpy as np
from matplotlib.axes import Axes

from tlmpi.physics.universality import KPZ, LEVY, M2_PS, SUM_RULE_FACTOR
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.style import LINE, points_of
from tlmpi_analysis.fits.analysis import Analysis


@style.checked
def memory(ax: Axes, analysis: Analysis, mode: int) -> None:
    """The amplitude A of a Lévy mode's memory, between mode coupling's 1 and the sum rule's."""
    found = style.chosen_mode(analysis, mode, LEVY)
    points = points_of(found.memory, "ratio", "error")
    style.series(ax, found.number, style.mode_label(found), points)
    memory_axes(ax)


def memory_axes(ax: Axes, label: str = "amplitude $A$") -> None:
    """Finish a figure of A against the lag, with the two predictions."""
    ax.axhline(SUM_RULE_FACTOR, linestyle=":", label=f"sum rule, {SUM_RULE_FACTOR:.3f}", **LINE)
    ax.axhline(1, label="mode coupling", **LINE)
    style.time_axis(ax)
    style.finish(ax, label)


@style.checked
def green_kubo(ax: Axes, analysis: Analysis) -> None:
    """Each mode's second moment over 2 t, and for a KPZ mode what its own peak gives of it."""
    style.against_lag(ax, analysis, lambda mode: points_of(mode.second_moments, "diffusion"))
    curves = {}
    for mode in analysis.distinct_modes:
        lags = [one.lag for one in mode.second_moments if np.isfinite(one.diffusion)]
        if lags and mode.prediction.kind == KPZ and (scale := mode.prediction.scale):
            t = np.geomspace(lags[0] / 1.2, lags[-1] * 1.2, 30)
            curves[f"{scale:.6g}"] = t, M2_PS * (scale * t) ** (4 / 3) / (2 * t)
    for number, curve in enumerate(curves.values()):
        ax.plot(*curve, "--", label=None if number else "KPZ peak alone", **LINE)
    ax.set_yscale("log")
    style.finish(ax, "$D(t)$")
