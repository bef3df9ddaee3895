"""Several runs in one figure: a colour for each run, or a scan against its parameter."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import SUM_RULE_FACTOR
from tlmpi_analysis import arguments
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.collapses import SHOWN_SPREADS
from tlmpi_analysis.figures.style import LINE, SYMBOLS, Point, points_of
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.results import ModeAnalysis, Quantity, State, Verdict, ZIs
from tlmpi_analysis.fits.status import clear
from tlmpi_analysis.scaling.binned import Shape, binned_curve

_GREEK = {"rho": r"$\rho$", "rho0": r"$\rho_0$"}
_MOST_POINTS = 40  # of one lag


@usual_numerics
def joint_scales(ax: Axes, comparison: Comparison, mode: int) -> None:
    """One mode's L1 scale against the lag in every run; over theory's, if all have that."""
    found = _modes(ax, comparison, mode)
    predicted = all(one.prediction.scale for one in found)
    for k, one in enumerate(found):
        points = points_of(one.l1, "ratio", "error") if predicted else points_of(one.l1, "scale")
        style.series(ax, k, comparison.labels[k], points)
    if predicted:
        ax.axhline(1, label="theory", **LINE)
    style.time_axis(ax)
    scale = "L1 scale / theory's" if predicted else "L1 scale"
    style.finish(ax, f"{scale}, {comparison.mode_name(mode)}")


@usual_numerics
def joint_widths(ax: Axes, comparison: Comparison, mode: int) -> None:
    """One mode's width against the lag in every run."""
    for k, one in enumerate(_modes(ax, comparison, mode)):
        style.series(ax, k, comparison.labels[k], points_of(one.peaks, "width"))
    style.time_axis(ax)
    if ax.has_data():
        ax.set_yscale("log")
    style.finish(ax, f"width (sites), {comparison.mode_name(mode)}")


@usual_numerics
def joint_memory(ax: Axes, comparison: Comparison, mode: int) -> None:
    """The amplitude A of one Lévy mode's memory against the lag in every run."""
    for k, one in enumerate(_modes(ax, comparison, mode)):
        style.series(ax, k, comparison.labels[k], points_of(one.memory, "ratio", "error"))
    ax.axhline(1, label="mode coupling", **LINE)
    ax.axhline(SUM_RULE_FACTOR, linestyle=":", label="sum rule", **LINE)
    style.time_axis(ax)
    style.finish(ax, f"$A$, {comparison.mode_name(mode)}")


@usual_numerics
def joint_collapse(ax: Axes, comparison: Comparison, mode: int) -> None:
    """One mode of one model in scaling variables, at the lags of all runs.

    A z that is measured is that of the run with the longest lag.
    """
    found = _modes(ax, comparison, mode)
    if not comparison.of_one_model:
        raise TlmpiError("a joint collapse needs runs of one model; draw `collapse` for each run")
    known = [one for one in found if one.peaks and one.collapse_z > 0]
    if not known:
        raise TlmpiError(f"no run gives a z for mode {mode}; choose one with analyse(run, z=...)")
    longest = max(known, key=lambda one: one.peaks[-1].lag)
    z, prediction = longest.collapse_z, longest.prediction
    unit, shown = prediction.scale or 1.0, []
    for k, one in enumerate(found):
        ink, shape = style.colour(k), style.marker(k)
        for profile in clear(one.profiles) or one.profiles:
            peak = profile.within(SHOWN_SPREADS)
            length, step = (unit * peak.lag) ** (1 / z), -(-len(peak.x) // _MOST_POINTS)
            y = (peak.x[::step] - peak.origin) / length
            S, error = peak.value[::step] * length, peak.error[::step] * length
            ax.vlines(y, S - error, S + error, ink, linewidth=0.4)
            ax.plot(y, S, shape, color=ink, markersize=2, markeredgewidth=0)
            shown.append(peak)
        ax.plot([], [], shape, color=ink, markersize=3.5, label=comparison.labels[k])
    last = max(shown, key=lambda peak: peak.lag)
    length = (unit * last.lag) ** (1 / z)
    ax.set_xlim(*(1.2 * (last.x[[0, -1]] - last.origin) / length))
    if prediction.scale:
        x = np.arange(last.x[0], last.x[-1] + 1, max(1, int(last.spread / 20)))
        curve = Shape(prediction.kind, z, length, prediction.asymmetry or 0.0)
        S = binned_curve(curve, x, last.origin, last.width, last.L)
        ax.plot((x - last.origin) / length, S * length, label="theory", zorder=4, **LINE)
    time = f"({SYMBOLS[longest.quantity]} t)" if prediction.scale else "t"
    power = style.inverse_exponent(z) if longest.z_is == ZIs.THEORY else f"1/{z:.3g}"
    ax.set_xlabel(f"$(x - v t) \\,/\\, {time}^{{{power}}}$")
    style.finish(ax, f"${time}^{{{power}}}\\, S(x, t)$, {comparison.mode_name(mode)}")


@usual_numerics
def scan_scale(ax: Axes, comparison: Comparison, mode: int) -> None:
    """One mode's best estimate of its scale against the parameter, beside theory's.

    Points that have not been shown to converge are hollow.
    """
    found = _modes(ax, comparison, mode, scan=True)
    verdicts = [analysis.verdicts[mode] for analysis in comparison.analyses]
    names = [name for name in SYMBOLS if any(one.quantity == name for one in verdicts)]
    for k, name in enumerate(names):
        points = _points(comparison, mode, lambda one: (one.value, one.error), name)
        style.series(ax, mode + k, f"measured ${SYMBOLS[name]}$", points)
    _curve(ax, comparison, [one.prediction.scale for one in found], "theory", "-")
    _curve(ax, comparison, [one.prediction.sum_rule_scale for one in found], "sum rule", ":")
    if ax.has_data() and ax.dataLim.y1 > 30 * ax.dataLim.y0 > 0:
        ax.set_yscale("log")
    symbols = ", ".join(f"${SYMBOLS[name]}$" for name in names) or "scale"
    _finish_scan(ax, comparison, f"{symbols}, {comparison.mode_name(mode)}")


@usual_numerics
def scan_ratios(ax: Axes, comparison: Comparison) -> None:
    """Every mode's best estimate of its scale over theory's, against the parameter."""
    _modes(ax, comparison, 0, scan=True)
    for mode in comparison.distinct_modes:
        points = _points(comparison, mode, lambda one: (one.ratio, one.ratio_error), *SYMBOLS)
        style.series(ax, mode, comparison.mode_name(mode), points)
    ax.axhline(1, label="theory", **LINE)
    _finish_scan(ax, comparison, "measured scale / theory's")


@usual_numerics
def scan_exponents(ax: Axes, comparison: Comparison) -> None:
    """Every mode's z from its widths at late lags, against the parameter."""
    _modes(ax, comparison, 0, scan=True)
    for mode in comparison.distinct_modes:
        points = _points(comparison, mode, lambda one: (one.z, one.z_error), *Quantity)
        style.series(ax, mode, comparison.mode_name(mode), points)
        predicted = [analysis.modes[mode].prediction.z for analysis in comparison.analyses]
        _curve(ax, comparison, predicted, "", "--", style.colour(mode))
    if any(mode.prediction.z for analysis in comparison.analyses for mode in analysis.modes):
        ax.plot([], [], "--", label="theory", **LINE)
    _finish_scan(ax, comparison, "effective $z$")


def _modes(ax: Axes, comparison: Comparison, mode: int, scan: bool = False) -> list[ModeAnalysis]:
    arguments.instance("ax", ax, Axes)
    if not arguments.instance("comparison", comparison, Comparison).parameter and scan:
        raise TlmpiError('these runs are of one model, and no scan; try compare(runs, against="L")')
    return [style.chosen_mode(analysis, mode) for analysis in comparison.analyses]


def _points(
    comparison: Comparison,
    mode: int,
    measure: Callable[[Verdict], tuple[float, float]],
    *quantities: Quantity,
) -> list[Point]:
    verdicts = (analysis.verdicts[mode] for analysis in comparison.analyses)
    return sorted(
        Point(x, *measure(verdict), verdict.state != State.CONVERGED)
        for x, verdict in zip(comparison.values, verdicts, strict=True)
        if verdict.quantity in quantities
    )


def _curve(
    ax: Axes,
    comparison: Comparison,
    values: list[float | None],
    label: str,
    dashes: str,
    ink: str = "black",
) -> None:
    """Theory at each run's own parameters, joined by straight lines."""
    if any(values):
        order = np.argsort(comparison.values)
        x, y = np.take(comparison.values, order), [values[k] or math.nan for k in order]
        ax.plot(x, y, dashes, marker="_", markersize=5, color=ink, linewidth=0.8, label=label)


def _finish_scan(ax: Axes, comparison: Comparison, ylabel: str) -> None:
    name, values = comparison.parameter, comparison.values
    if max(values) > 30 * min(values) > 0:
        ax.set_xscale("log")
    ax.set_xlabel(_GREEK.get(name, f"${name}$" if len(name) == 1 else name))
    style.finish(ax, ylabel)
