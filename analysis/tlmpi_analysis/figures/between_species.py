"""S between the species, which needs no theory."""

import warnings

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.plan.grids import EARLY, S
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.species import species_rows
from tlmpi_analysis.warm_up import halves_of

_CLEAR, _NOTABLE = 6.0, 0.03  # errors, and a share of the largest value, that set the range of x


@style.checked_without_modes
def species(ax: Axes, analysis: Analysis, a: int = 0, b: int | None = None) -> None:
    """S[a][b] at up to five lags. By default b = a. They number `model.species`."""
    a, b = _pair(analysis, a, b)
    lags = [one.lag for one in analysis.lags if one.lag > 0] or [0.0]
    curves = []
    for lag in style.some_lags(lags):
        ink, label = style.lag_colour(analysis, lag), style.lag_label(analysis, lag)
        curves.append((*between(analysis, lag, a, b), ink, label))
    draw_curves(ax, curves, _label(analysis, a, b))


@style.checked_without_modes
def early_and_late(ax: Axes, analysis: Analysis, a: int = 0, b: int | None = None) -> None:
    """S[a][b] at the last lag, from the first half of the origins and from the second."""
    (a, b), run, curves = _pair(analysis, a, b), analysis.run, []
    grid = run.grid(analysis.lags[-1].lag)
    if not (both := grid.has(EARLY[S]) and halves_of(run.result, grid)):
        raise TlmpiError("this figure needs a run that starts at random, with M of 2 or more")
    for number, (name, half) in enumerate(zip(("early", "late"), both, strict=True)):
        rows = species_rows(run.experiment, grid, *half)[:, a, b]
        error = jackknife_error(rows[0], rows[1:], half[1])
        curves.append((grid.x, rows[0], error, style.colour(number), f"{name} origins"))
    draw_curves(ax, curves, f"{_label(analysis, a, b)} at {style.lag_label(analysis, grid.lag)}")


def between(analysis: Analysis, lag: float, a: int, b: int) -> tuple[np.ndarray, Array, Array]:
    """(x, S[a][b], its error)."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # it is in the notes
        s = analysis.run.structure_function(lag, "species")
    return s.x, s.value[a, b], s.error[a, b]


def draw_curves(
    ax: Axes, curves: list[tuple[np.ndarray, Array, Array, str, str]], label: str
) -> None:
    """Only where some curve stands out from its noise and from its constant part."""
    clear = []
    for x, value, error, *_ in curves:
        height = abs(value - np.median(value))
        clear += list(x[(height > _NOTABLE * height.max()) & ~(height < _CLEAR * error)])
    low, high = (min(clear), max(clear)) if clear else (-np.inf, np.inf)
    margin = (
        0.15 * (high - low) + 3 * max(np.diff(curve[0][:2]).sum() for curve in curves)
        if curves
        else 0
    )
    for x, value, error, ink, name in curves:
        kept = (low - margin <= x) & (x <= high + margin)
        style.band(ax, x[kept], value[kept], error[kept], ink, name)
    ax.set_xlabel("displacement $x$ (sites)")
    style.finish(ax, label)


def _pair(analysis: Analysis, a: int, b: int | None) -> tuple[int, int]:
    return style.chosen_species(analysis, a), style.chosen_species(analysis, a if b is None else b)


def _label(analysis: Analysis, a: int, b: int) -> str:
    names = [style.species_label(analysis, one) for one in (a, b)]
    return f"$S(x, t)$ of {' and '.join(dict.fromkeys(names))}"
