"""Integrated currents: each mode's distribution, and the cumulants against the lag."""

import math

import numpy as np
from matplotlib.axes import Axes

from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import KPZ
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.currents import quiet_currents
from tlmpi_analysis.fits.results import ModeAnalysis
from tlmpi_analysis.scaling.baik_rains import VARIANCE, baik_rains

_ROUGHEST = 0.5  # a bin whose relative error is larger has too few rays to show on a log scale
_LOWEST = 1e-7


@style.checked
def current_histogram(ax: Axes, analysis: Analysis, mode: int, log: bool = False) -> None:
    """One mode's current at every lag, on a log scale if `log` is set.

    A KPZ mode is scaled with theory's lambda, and lies on the Baik-Rains density with nothing
    fitted. Any other is scaled with its measured variance, and shown on a Gaussian.
    """
    _require_currents(analysis)
    found = style.chosen_mode(analysis, mode)
    a, kpz, shown = found.number, found.prediction.kind == KPZ, []
    for row in (row for row in found.currents if row.variance > 0):
        unit = math.sqrt(row.variance_theory / VARIANCE if kpz else row.variance)
        unit = math.copysign(unit, row.skewness_theory if kpz else 1)
        currents = quiet_currents(analysis.run, row.lag)
        density = currents.histogram[a]
        x, value, error = currents.J[a] / unit, abs(unit) * density.value, abs(unit) * density.error
        kept = (value > _LOWEST) & ~(error > _ROUGHEST * value) if log else abs(x) < 4.5
        style.lag_points(ax, analysis, row.lag, x[kept], value[kept], error[kept])
        shown += value[kept].tolist()
    x = np.linspace(-8, 8, 481) if log else np.linspace(-4.5, 4.5, 271)
    curve = baik_rains(x) if kpz else np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    kept = curve > log * min([1e-3, *shown]) / 3
    label = "Baik\N{EN DASH}Rains" if kpz else "Gaussian"
    ax.plot(x[kept], curve[kept], label=label, zorder=4, **style.LINE)
    ax.set_xlim(x[kept][0] - 0.3, x[kept][-1] + 0.3)
    if log:
        ax.set_yscale("log")
    minus = "-" * any(row.skewness_theory < 0 for row in found.currents)
    ax.set_xlabel(
        rf"${minus}\sqrt{{2}}\, J \,/\, (\lambda t)^{{1/3}}$" if kpz else r"$J \,/\, \sigma_J$"
    )
    style.finish(ax, f"density, {_label(found)}", analysis)


@style.checked
def current_variance(ax: Axes, analysis: Analysis) -> None:
    """The variance of each mode's current against the lag, with theory's power law."""
    _cumulant(ax, analysis, "variance")
    laws = {
        mode.number: ([r.lag for r in mode.currents], [r.variance_theory for r in mode.currents])
        for mode in analysis.modes
    }
    style.curves(ax, laws, "theory")
    if any(row.variance > 0 for mode in analysis.modes for row in mode.currents):
        ax.set_yscale("log")
    style.finish(ax, "variance of current $J$")


@style.checked
def current_skewness(ax: Axes, analysis: Analysis) -> None:
    """The skewness of each mode's current against the lag, with its limit if that is known."""
    _with_limits(ax, analysis, "skewness", "skewness of current $J$")


@style.checked
def current_kurtosis(ax: Axes, analysis: Analysis) -> None:
    """The excess kurtosis of each mode's current against the lag, likewise."""
    _with_limits(ax, analysis, "kurtosis", "excess kurtosis of current $J$")


def _cumulant(ax: Axes, analysis: Analysis, name: str) -> None:
    _require_currents(analysis)
    for mode in analysis.modes:
        style.series(ax, mode.number, _label(mode), style.points_of(mode.currents, name))
    style.time_axis(ax)


def _label(mode: ModeAnalysis) -> str:
    """Each mode of a block has a current of its own."""
    return style.mode_label(mode) if len(mode.block) == 1 else f"mode {mode.number}"


def _with_limits(ax: Axes, analysis: Analysis, name: str, label: str) -> None:
    _cumulant(ax, analysis, name)
    last = {mode.number: mode.currents[-1] for mode in analysis.modes if mode.currents}
    style.levels(ax, {a: getattr(row, f"{name}_theory") for a, row in last.items()})
    style.finish(ax, label)


def _require_currents(analysis: Analysis) -> None:
    if "currents" not in analysis.run.observables:
        raise TlmpiError(
            "this figure needs currents, which the run did not measure; give observables = "
            '["currents"] in a new run'
        )
