"""Density profiles, flows across the bond, and users' observables."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes

from tlmpi.errors import TlmpiError
from tlmpi.plan.grids import EARLY, FLOW_POWERS, PROFILE
from tlmpi_analysis.estimate import Estimate, mean_of
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.flow import totals_of
from tlmpi_analysis.scaling.tracy_widom import CUMULANTS, DENSITIES
from tlmpi_analysis.warm_up import AGREE, halves_of

T = TypeVar("T")

_MOST_SITES = 2000  # in a curve; more are averaged in stretches
FEW_ENTRIES = 6  # of an observable, which are drawn against the lag
_SMOOTH = 0.75  # particles: a standard deviation from which a Gaussian is worth drawing
_ROUGHEST = 0.5  # a bin whose relative error is larger has too few samples for a log scale


@style.checked_without_modes
def density(ax: Axes, analysis: Analysis, a: int = 0) -> None:
    """The density of species a against the site: in the steady state, or at up to five lags."""
    measured, a = analysis.measured, style.chosen_species(analysis, a)
    found = _required(measured.densities, "density")
    check = analysis.run.warm_up_check
    if measured.is_steady and (not check or check.state == AGREE):
        profile(ax, found[measured.lags[-1]][a], style.colour(a))
    else:
        for lag in style.some_lags(measured.lags):
            profile(
                ax, found[lag][a], style.lag_colour(analysis, lag), style.lag_label(analysis, lag)
            )
    style.finish(ax, of_species("density", analysis, a))


@style.checked_without_modes
def density_early_and_late(ax: Axes, analysis: Analysis, a: int = 0) -> None:
    """The same at the last lag, from the first half of the origins and from the second."""
    a, run = style.chosen_species(analysis, a), analysis.run
    grid = run.grid(analysis.lags[-1].lag)
    if not (both := grid.has(EARLY[PROFILE]) and halves_of(run.result, grid)):
        raise TlmpiError("this figure needs the density after a warm_up, with M of 2 or more")
    for number, (name, (sums, samples)) in enumerate(zip(("early", "late"), both, strict=True)):
        profile(ax, mean_of(sums[PROFILE][:, a], samples), style.colour(number), f"{name} origins")
    style.finish(ax, of_species("density", analysis, a))


@style.checked_without_modes
def mean_current(ax: Axes, analysis: Analysis) -> None:
    """Each species' mean flow over the lag. A sole one's early and late origins are shown too."""
    measured, names = analysis.measured, analysis.run.species_names
    flows = [flow for flow in _required(measured.flows, "flow").values() if flow.lag]
    check = analysis.run.warm_up_check
    halves = len(names) == 1 and bool(check and check.comparisons)
    for a in range(len(names)):
        points = ((x.lag, x.mean.value[a] / x.lag, x.mean.error[a] / x.lag, False) for x in flows)
        label = style.species_label(analysis, a) if len(names) > 1 else "all origins" * halves
        style.series(ax, a, label, points)
    if halves:
        _halves_of_the_current(ax, analysis)
    if (law := measured.law) and len(names) == 1 and (lags := list(measured.field_flows)):
        times = np.geomspace(lags[0] / 1.2, lags[-1] * 1.2)
        theory = [law.cumulants(t)[0] / t for t in times]
        ax.plot(times, theory, "--", label=f"Tracy\N{EN DASH}Widom {law.name}", **style.LINE)
    _time_axis(ax, analysis)
    style.finish(ax, rf"current $\langle J \rangle / t$ across bond {analysis.run.bond}")


@style.checked_without_modes
def flow_histogram(ax: Axes, analysis: Analysis, a: int = 0, log: bool = False) -> None:
    """The flow of species a, beside a Gaussian unless it takes only a few values.

    Several lags are drawn in units of their spreads.
    """
    a, flows = style.chosen_species(analysis, a), _required(analysis.measured.flows, "flow")
    varying = [flow for flow in flows.values() if flow.variance.value[a] > 0]
    spreads = [(flow.mean.value[a], math.sqrt(flow.variance.value[a])) for flow in varying]
    smooth = bool(spreads) and spreads[-1][1] > _SMOOTH
    several, name = smooth and len(varying) > 1, of_species("flow", analysis, a)
    for flow, spread in zip(varying, spreads, strict=True):
        middle, unit = spread if several else (0.0, 1.0)
        _bins(ax, analysis, flow.lag, (flow.J[a] - middle) / unit, flow.histogram[a], unit, log)
    if smooth:
        (middle, unit), x = (0.0, 1.0) if several else spreads[0], np.linspace(-4, 4, 161)
        curve = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi) / unit
        ax.plot(middle + unit * x, curve, label="Gaussian", **style.LINE)
    elif varying:
        low, high = ax.get_xlim()
        ax.set(xlim=(low - 1, high + 1), **({} if log else {"ylim": (0, 1.05)}))
    ax.set_xlabel(rf"{name}, $(J - \langle J \rangle) / \sigma_J$" if several else f"{name}, $J$")
    style.finish(ax, "probability density" if several else "probability", analysis)


@style.checked_without_modes
def tracy_widom(ax: Axes, analysis: Analysis, log: bool = False) -> None:
    """The flow from a step or a flat start on the GUE or GOE density, with nothing fitted."""
    law, flows = analysis.measured.law, analysis.measured.field_flows
    if not (law and flows):
        raise TlmpiError(
            "this figure needs one conserved field with a theory, a step or flat start without "
            "warm_up, and a time that does not feel the ring's length"
        )
    lowest = 1e-3
    for lag, flow in flows.items():
        scale = law.scale(lag)
        x = (flow.J[0] - law.current * lag) / scale
        lowest = min(lowest, _bins(ax, analysis, lag, x, flow.histogram[0], abs(scale), log))
    mean, variance, *_ = CUMULANTS[law.name]
    x = mean + math.sqrt(variance) * (np.linspace(-6, 9, 451) if log else np.linspace(-4, 5, 271))
    curve = DENSITIES[law.name](x)
    kept = curve > log * lowest / 3
    ax.plot(x[kept], curve[kept], label=law.name, zorder=4, **style.LINE)
    ax.set_xlim(x[kept][0] - 0.3, x[kept][-1] + 0.3)
    change = "J - j t" if law.rate > 0 else "j t - J"
    ax.set_xlabel(rf"$({change}) \,/\, (\Gamma t)^{{1/3}}$")
    style.finish(ax, "probability density", analysis)


@style.checked_without_modes
def observable(ax: Axes, analysis: Analysis, name: str) -> None:
    """An observable of yours: a few entries against the lag, or many at up to five lags."""
    if not (isinstance(name, str) and (found := analysis.measured.observables.get(name))):
        known = ", ".join(analysis.measured.observables) or "none"
        raise TlmpiError(f"this run has no observable {name!r} of yours; it has {known}")
    flat = {lag: mean.apply(np.ravel) for lag, mean in found.items()}
    sizes = {len(mean.value) for mean in flat.values()}
    if len(sizes) == 1 and (size := min(sizes)) <= FEW_ENTRIES:
        for k in range(size):
            points = ((lag, x.value[k], x.error[k], False) for lag, x in flat.items())
            style.series(ax, k, f"entry {k}" * (size > 1), points)
        _time_axis(ax, analysis, log=min(flat) > 0)
    else:
        for lag in style.some_lags(list(flat)):
            profile(ax, flat[lag], style.lag_colour(analysis, lag), style.lag_label(analysis, lag))
        ax.set_xlabel("entry")
    style.finish(ax, name)


def _halves_of_the_current(ax: Axes, analysis: Analysis) -> None:
    """Just left and right of each lag's point."""
    run = analysis.run
    found = {lag: halves_of(run.result, run.grid(lag)) for lag in analysis.measured.lags if lag}
    for half, name in enumerate(("early origins", "late origins")):
        points = []
        for lag, (sums, samples) in ((lag, both[half]) for lag, both in found.items() if both):
            mean = mean_of(totals_of(sums[FLOW_POWERS][:, 0, 0]), samples)
            points.append((lag * (0.93, 1.07)[half], mean.value / lag, mean.error / lag, False))
        style.series(ax, 1 + half, name, points)


def _required(found: Mapping[float, T], name: str) -> Mapping[float, T]:
    if not found:
        raise TlmpiError(
            f'this figure needs the {name}, which the run did not measure; add "{name}" to '
            "observables, in a new run"
        )
    return found


def of_species(quantity: str, analysis: Analysis, a: int) -> str:
    several = len(analysis.run.species_names) > 1
    return f"{quantity} of {style.species_label(analysis, a)}" if several else quantity


def _time_axis(ax: Axes, analysis: Analysis, log: bool = True) -> None:
    if log and (lags := [lag for lag in analysis.measured.lags if lag]):
        ax.set(xscale="log", xlim=(lags[0] / 2, lags[-1] * 2))
    ax.set_xlabel("lag $t$" if analysis.measured.is_steady else "time $t$")


def profile(ax: Axes, values: Estimate, ink: str, label: str | None = None) -> None:
    count = len(values.value)
    edges = np.arange(0, count, -(-count // _MOST_SITES))
    sizes = np.diff(edges, append=count)
    shown = values.apply(lambda one: np.add.reduceat(one, edges) / sizes)
    style.band(ax, edges + (sizes - 1) / 2, shown.value, shown.error, ink, label)
    ax.set_xlabel("site")


def _bins(
    ax: Axes, analysis: Analysis, lag: float, x: np.ndarray, found: Estimate, unit: float, log: bool
) -> float:
    """One lag's histogram, as a density in x. Returns the lowest value that it shows."""
    kept = (found.value > 0) & ~(log & (found.error > _ROUGHEST * found.value))
    value, error = unit * found.value[kept], unit * found.error[kept]
    style.lag_points(ax, analysis, lag, x[kept], value, error)
    if log:
        ax.set_yscale("log")
    return float(value.min(initial=math.inf))
