"""Several runs in one figure: a colour for each run."""

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import SUM_RULE_FACTOR
from tlmpi_analysis import arguments
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.at_sites import of_species, profile
from tlmpi_analysis.figures.between_species import between, draw_curves
from tlmpi_analysis.figures.collapses import SHOWN_SPREADS
from tlmpi_analysis.figures.data import keep
from tlmpi_analysis.figures.style import LINE, SYMBOLS, points_of
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.results import ModeAnalysis, ZIs
from tlmpi_analysis.fits.status import clear
from tlmpi_analysis.fits.tracks import quantities
from tlmpi_analysis.scaling.binned import Shape, binned_curve

_MOST_POINTS = 40  # of one lag


@usual_numerics
def joint_scales(ax: Axes, comparison: Comparison, mode: int, quantity: str | None = None) -> None:
    """One mode's L1 scale against the lag in every run; over theory's, if all have that.

    If not, it shows the runs in which the scale is `quantity`: by default the most frequent.
    """
    found = chosen_modes(ax, comparison, mode)
    predicted = all(one.prediction.scale for one in found.values()) and quantity is None
    quantity = style.chosen_quantity(quantity, quantities(comparison, mode))
    for k, one in found.items():
        points = points_of(one.l1, "ratio", "error") if predicted else points_of(one.l1, "scale")
        style.series(ax, k, comparison.labels[k], points * (predicted or one.quantity == quantity))
    if predicted:
        ax.axhline(1, label="theory", **LINE)
    style.time_axis(ax)
    scale = "L1 scale / theory's" if predicted else f"L1 fit's ${SYMBOLS.get(quantity, 'E')}$"
    style.finish(ax, f"{scale}, {comparison.mode_name(mode)}")


@usual_numerics
def joint_widths(ax: Axes, comparison: Comparison, mode: int) -> None:
    """One mode's width against the lag in every run."""
    for k, one in chosen_modes(ax, comparison, mode).items():
        style.series(ax, k, comparison.labels[k], points_of(one.peaks, "width"))
    style.time_axis(ax)
    if ax.has_data():
        ax.set_yscale("log")
    style.finish(ax, f"width (sites), {comparison.mode_name(mode)}")


@usual_numerics
def joint_memory(ax: Axes, comparison: Comparison, mode: int) -> None:
    """The amplitude A of one Lévy mode's memory against the lag in every run."""
    for k, one in chosen_modes(ax, comparison, mode).items():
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
    found = chosen_modes(ax, comparison, mode)
    if not comparison.of_one_model:
        raise TlmpiError("a joint collapse needs runs of one model; draw `collapse` for each run")
    known = [one for one in found.values() if one.peaks and one.collapse_z > 0]
    if not known:
        raise TlmpiError(f"no run gives a z for mode {mode}; choose one with analyse(run, z=...)")
    longest = max(known, key=lambda one: one.peaks[-1].lag)
    z, prediction = longest.collapse_z, longest.prediction
    unit, shown = prediction.scale or 1.0, []
    for k, one in found.items():
        ink, shape = style.colour(k), style.marker(k)
        for whole in clear(one.profiles) or one.profiles:
            peak = whole.within(SHOWN_SPREADS)
            length, step = (unit * peak.lag) ** (1 / z), -(-len(peak.x) // _MOST_POINTS)
            y = (peak.x[::step] - peak.origin) / length
            S, error = peak.value[::step] * length, peak.error[::step] * length
            ax.vlines(y, S - error, S + error, ink, linewidth=0.4)
            (line,) = ax.plot(y, S, shape, color=ink, markersize=2, markeredgewidth=0)
            name = f"{comparison.labels[k]}, t = {style.lag_text(peak.lag)}"
            keep(line, name, "points", x=y, y=S, y_error=error)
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
def joint_density(ax: Axes, comparison: Comparison, a: int = 0) -> None:
    """The density of species a against the site in every run, at the last lag that they share."""
    first = checked_comparison(ax, comparison).analyses[0]
    a = style.chosen_species(first, a)
    for k, analysis in enumerate(comparison.analyses):
        if found := analysis.measured.densities:
            profile(ax, found[comparison.lags[k]][a], style.colour(k), comparison.labels[k])
    style.finish(ax, of_species("density", first, a))


@usual_numerics
def joint_species(ax: Axes, comparison: Comparison, a: int = 0) -> None:
    """S[a][a] between the species in every run, likewise."""
    first = checked_comparison(ax, comparison).analyses[0]
    a, curves = style.chosen_species(first, a), []
    for k, analysis in enumerate(comparison.analyses):
        if analysis.run.experiment.system.has_structure_function:
            lag = comparison.lags[k]
            label = f"{comparison.labels[k]}, {style.lag_label(analysis, lag)}"
            curves.append((*between(analysis, lag, a, a), style.colour(k), label))
    draw_curves(ax, curves, f"$S(x, t)$ of {style.species_label(first, a)}")


def checked_comparison(ax: Axes, comparison: Comparison) -> Comparison:
    arguments.instance("ax", ax, Axes)
    return arguments.instance("comparison", comparison, Comparison)


def chosen_modes(ax: Axes, comparison: Comparison, mode: int) -> dict[int, ModeAnalysis]:
    """By the place of each run that has modes."""
    analyses = checked_comparison(ax, comparison).analyses
    style.chosen_mode(next((one for one in analyses if one.modes), analyses[0]), mode)
    return comparison.modes(mode)
