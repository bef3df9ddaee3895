"""What the fits found, against the lag: a colour for each mode."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlmpi.physics.universality import KPZ, LEVY, M2_PS, SUM_RULE_FACTOR
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.data import unlisted
from tlmpi_analysis.figures.style import LINE, Point, against_lag, points_of
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.results import Method, ModeAnalysis, ZIs
from tlmpi_analysis.fits.shape.amplitudes import SOUND
from tlmpi_analysis.fits.shape.peaks import predicted_peak
from tlmpi_analysis.fits.status import remarks


@style.checked
def ratios(ax: Axes, analysis: Analysis) -> None:
    """Each L1 fit's scale over theory's, against the lag."""
    against_lag(ax, analysis, lambda mode: points_of(mode.l1, "ratio", "error"))
    ax.axhline(1, label="theory", **LINE)
    style.finish(ax, "fitted scale / theory's")


@style.checked
def scales(ax: Axes, analysis: Analysis, quantity: str | None = None) -> None:
    """The L1 fit's "E", or its "D", of the modes whose scale theory does not give."""
    quantity = style.chosen_quantity(quantity, unpredicted(analysis))

    def points(mode: ModeAnalysis) -> list[Point]:
        shown = mode.quantity == quantity and not mode.prediction.scale
        return points_of(mode.l1, "scale") if shown else []

    against_lag(ax, analysis, points)
    style.finish(ax, f"fitted ${quantity}$" if quantity else "fitted scale")


def unpredicted(analysis: Analysis) -> list[str]:
    """The kinds of scale that the run has fitted and theory does not give."""
    modes = [mode for mode in analysis.distinct_modes if not mode.prediction.scale]
    found = {mode.quantity for mode in modes if any(fit.scale > 0 for fit in mode.l1)}
    return [quantity for quantity in style.SYMBOLS if quantity in found]


@style.checked
def convergence(ax: Axes, analysis: Analysis) -> None:
    """The estimates among which each verdict chose, over theory's scale. A ring marks its choice.

    Where theory has no scale, they are over the chosen one.
    """
    for mode in analysis.distinct_modes:
        verdict = analysis.verdicts[mode.number]
        if not mode.quoted_fit(verdict):
            continue
        unit, label = verdict.theory, style.mode_label(mode)
        if not unit > 0:
            unit, label = verdict.value, f"{label}, over the quoted ${verdict.quantity}$"
        name, error, over = "scale", "", unit
        if mode.prediction.scale_error:  # only the ratio's error has theory's in it
            name, error, over = "ratio", "error", 1.0
        points = points_of(mode.l1, name, error)
        if verdict.method == Method.FOURIER:
            points = points_of(mode.fourier_by_first_lag, name, error, lag="first_lag")
        scaled = (one._replace(value=one.value / over, error=one.error / over) for one in points)
        style.series(ax, mode.number, label, scaled)
        ring: dict[str, Any] = {"markersize": 9, "fillstyle": "none", "markeredgewidth": 0.6}
        name, ink = unlisted(f"quoted, {mode.name}"), style.colour(mode.number)
        ax.plot(verdict.lag, verdict.value / unit, "o", color=ink, label=name, **ring)
    ax.axhline(1, label=unlisted("1"), **LINE)
    ax.margins(0.07, 0.1)
    style.time_axis(ax, "first lag of the fit")
    style.finish(ax, "scale / theory's")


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
    """Each peak's height against the lag on log-log axes, with its t^(-1/z).

    That line is theory's if theory has the scale, and else goes through the last good point.
    """
    against_lag(ax, analysis, lambda mode: points_of(mode.peaks, "height"))
    laws: dict[tuple[str, bool], dict[int, tuple[list[float], list[float]]]] = {}
    for mode in analysis.distinct_modes:
        peaks, z = [peak for peak in mode.peaks if peak.height > 0], mode.collapse_z
        if not (peaks and z > 0):
            continue
        last = ([peak for peak in peaks if not remarks(peak)] or peaks)[-1]
        known = math.isfinite(height := predicted_peak(mode.prediction, last.lag).height)
        lags = np.geomspace(peaks[0].lag / 1.2, peaks[-1].lag * 1.2, 9)
        line = (height if known else last.height) * (lags / last.lag) ** (-1 / z)
        power = style.inverse_exponent(z) if mode.z_is == ZIs.THEORY else f"1/{z:.3g}"
        laws.setdefault((power, known), {})[mode.number] = lags.tolist(), line.tolist()
    for number, ((power, known), lines) in enumerate(laws.items()):
        label = f"theory, $t^{{-{power}}}$" if known else f"$\\propto t^{{-{power}}}$"
        style.curves(ax, lines, label, ("--", ":", "-.")[number % 3])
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
        ax.plot(*curve, "--", label="_" * bool(number) + "KPZ peak alone", **LINE)
    ax.set_yscale("log")
    style.finish(ax, "$D(t)$")
