"""What the fits found, against the lag: a colour for each mode."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from tlmpi.physics.universality import KPZ, LEVY, M2_PS, SUM_RULE_FACTOR
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.style import LINE, Point, against_lag, points_of
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.results import ModeAnalysis
from tlmpi_analysis.fits.shape.amplitudes import SOUND
from tlmpi_analysis.fits.shape.peaks import predicted_peak


@style.checked
def ratios(ax: Axes, analysis: Analysis) -> None:
    """Each L1 fit's scale over theory's, against the lag."""
    against_lag(ax, analysis, lambda mode: points_of(mode.l1, "ratio", "error"))
    ax.axhline(1, label="theory", **LINE)
    style.finish(ax, "fitted scale / theory's")


@style.checked
def scales(ax: Axes, analysis: Analysis) -> None:
    """The fitted D or E of the modes whose scale theory does not give."""
    against_lag(
        ax, analysis, lambda mode: [] if mode.prediction.scale else points_of(mode.l1, "scale")
    )
    style.finish(ax, "fitted $D$ (diffusive) or $E$ (Lévy)")


@style.checked
def amplitudes(ax: Axes, analysis: Analysis) -> None:
    """The fitted a_s and a_h against the lag, beside their theoretical values."""

    def points(mode: ModeAnalysis) -> list[Point]:
        a = mode.amplitude.theory if mode.amplitude else math.nan
        return [
            point._replace(value=a * point.value, error=a * point.error)
            for point in points_of(mode.l1, "ratio", "error")
        ]

    against_lag(ax, analysis, points)
    known = {
        mode.amplitude.name: mode.amplitude for mode in analysis.distinct_modes if mode.amplitude
    }
    for name, a in known.items():
        dashes, origin = ("--", "exact") if name == SOUND.name else ("-", "mode coupling")
        ax.axhline(a.theory, linestyle=dashes, label=f"${name}$, {origin}", **LINE)
        if math.isfinite(a.van_beijeren):
            ax.axhline(a.van_beijeren, linestyle=":", label=f"${name}$, van Beijeren", **LINE)
    style.finish(ax, ", ".join(rf"${name}^\mathrm{{fit}}$" for name in known))


@style.checked
def distances(ax: Axes, analysis: Analysis) -> None:
    """The L1 distance that each fit leaves, and what noise alone would leave."""
    against_lag(ax, analysis, lambda mode: points_of(mode.l1, "distance", None))
    noise = {
        mode.number: ([fit.lag for fit in mode.l1], [fit.noise_distance for fit in mode.l1])
        for mode in analysis.distinct_modes
    }
    style.curves(ax, noise, "noise alone")
    ax.set_ylim(bottom=0)
    style.finish(ax, "L1 distance")


@style.checked
def asymmetries(ax: Axes, analysis: Analysis) -> None:
    """The fitted asymmetry of each Lévy mode; +1 is a heavy right tail."""
    against_lag(ax, analysis, lambda mode: points_of(mode.l1_free_asymmetry, "asymmetry"))
    _levels(ax, analysis, lambda mode: mode.prediction.asymmetry)
    style.finish(ax, "Lévy asymmetry")


@style.checked
def heights(ax: Axes, analysis: Analysis) -> None:
    """Each peak's height against the lag on log-log axes, with theory's power law."""
    against_lag(ax, analysis, lambda mode: points_of(mode.peaks, "height"))
    laws = {}
    for mode in analysis.distinct_modes:
        if measured := [peak.lag for peak in mode.peaks if math.isfinite(peak.height)]:
            lags = [measured[0] / 1.2, measured[-1] * 1.2]
            laws[mode.number] = lags, [predicted_peak(mode.prediction, t).height for t in lags]
    style.curves(ax, laws, "theory")
    ax.set_yscale("log")
    style.finish(ax, "maximum of $S_{aa}(x, t)$")


@style.checked
def exponents(ax: Axes, analysis: Analysis) -> None:
    """z from the widths at each lag and the one before."""
    against_lag(ax, analysis, lambda mode: points_of(mode.exponents, "z", lag="last_lag"))
    _levels(ax, analysis, lambda mode: mode.prediction.z)
    ax.set_xlabel("later lag $t$")
    style.finish(ax, "effective $z$")


@style.checked
def skewness(ax: Axes, analysis: Analysis) -> None:
    """Each peak's skewness against the lag."""
    against_lag(ax, analysis, lambda mode: points_of(mode.peaks, "skewness"))
    _levels(ax, analysis, lambda mode: predicted_peak(mode.prediction, 1.0).skewness)
    style.finish(ax, "skewness")


def _levels(ax: Axes, analysis: Analysis, level: Callable[[ModeAnalysis], float | None]) -> None:
    style.levels(ax, {mode.number: level(mode) for mode in analysis.distinct_modes})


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
