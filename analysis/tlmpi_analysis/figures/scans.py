"""A scan against its parameter, with theory as a curve, or over two parameters as a map."""

import math
import re
from collections.abc import Callable
from itertools import groupby
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import Array, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.at_sites import FEW_ENTRIES, of_species
from tlmpi_analysis.figures.data import keep, unlisted
from tlmpi_analysis.figures.legend import small_size
from tlmpi_analysis.figures.several import checked_comparison, chosen_modes
from tlmpi_analysis.figures.style import LINE, SYMBOLS
from tlmpi_analysis.fits import tracks
from tlmpi_analysis.fits.comparison import Comparison
from tlmpi_analysis.fits.families import Curve, is_logarithmic
from tlmpi_analysis.fits.tracks import Track

RATIO, Z, DENSITY, CURRENT = "ratio", "z", "density", "current"
QUANTITIES = (RATIO, Z, DENSITY, CURRENT, *SYMBOLS)  # of a map, beside users' observables
_RATIO_LABEL, _Z_LABEL = "measured scale / theory's", "effective $z$"
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|z?eta|theta|kappa|[lL]ambda|mu|nu|xi|rho|sigma|phi|chi"
    "|psi|[oO]mega"
)


@usual_numerics
def scan_scale(ax: Axes, comparison: Comparison, mode: int, quantity: str | None = None) -> None:
    """One mode's best estimate of its scale against the parameter, beside theory's.

    Where its class changes along the scan, `quantity` chooses "lambda", "E" or "D": by default the
    most frequent. Points that have not been shown to converge are hollow.
    """
    chosen_modes(ax, _scan(ax, comparison), mode)
    quantity = style.chosen_quantity(quantity, tracks.quantities(comparison, mode))
    track = tracks.scale(comparison, mode, quantity)
    _series(ax, comparison, {mode: ("measured", track)})
    if quantity == "E" and () in comparison.lines:
        sum_rule = Track([], lambda theory: theory.modes[mode].sum_rule_scale)
        _curve(ax, comparison.curves[()], sum_rule, "sum rule", ":")
    if track and is_logarithmic([mark.value for mark in track.marks if not math.isnan(mark.value)]):
        ax.set_yscale("log")
    symbol = f"${SYMBOLS[quantity]}$" if quantity else "scale"
    _finish(ax, comparison, f"{symbol}, {comparison.mode_name(mode)}")


@usual_numerics
def scan_ratios(ax: Axes, comparison: Comparison) -> None:
    """Every mode's best estimate of its scale over theory's, against the parameter."""
    _each_mode(ax, comparison, tracks.ratio)
    ax.axhline(1, label="theory", **LINE)
    _finish(ax, comparison, _RATIO_LABEL)


@usual_numerics
def scan_exponents(ax: Axes, comparison: Comparison) -> None:
    """Every mode's z from its widths at late lags, against the parameter."""
    _each_mode(ax, comparison, tracks.exponent)
    _finish(ax, comparison, _Z_LABEL)


@usual_numerics
def scan_density(ax: Axes, comparison: Comparison, a: int = 0) -> None:
    """The mean density of species a, at the last lag that all runs have. Hollow if unsettled."""
    _one(ax, comparison, DENSITY, a)


@usual_numerics
def scan_current(ax: Axes, comparison: Comparison, a: int = 0) -> None:
    """The mean current of species a across the bond, likewise."""
    _one(ax, comparison, CURRENT, a)


@usual_numerics
def scan_observable(ax: Axes, comparison: Comparison, name: str) -> None:
    """The first few entries of an observable of yours, likewise."""
    count = _entries(_scan(ax, comparison), name)
    found = (tracks.observable(comparison, name, k) for k in range(min(count, FEW_ENTRIES)))
    labelled = {k: (f"entry {k}" * (count > 1), track) for k, track in enumerate(found)}
    _series(ax, comparison, labelled)
    _finish(ax, comparison, name)


@usual_numerics
def scan_map(ax: Axes, comparison: Comparison, quantity: str, index: int = 0) -> None:
    """One quantity over the two parameters of a grid. A dot marks a point that would be hollow.

    It is the "density" or "current" of a species; the "lambda", "E", "D", "ratio" or "z" of a mode;
    or an entry of an observable of yours, by its name. `index` says which.
    """
    if not _scan(ax, comparison).has_map:
        raise TlmpiError("a map needs a scan over two parameters, with one run at each point")
    label, track = _track(ax, comparison, quantity, index)
    x, y = np.array(comparison.values), np.array(comparison.second_values)
    value, error, hollow, *_ = map(np.array, zip(*track.marks, strict=True))
    (columns, i), (rows, j) = (np.unique(one, return_inverse=True) for one in (x, y))
    cells, shown = np.full((len(rows), len(columns)), math.nan), np.isfinite(value)
    cells[j[shown], i[shown]] = value[shown]
    mesh = ax.pcolormesh(_edges(columns), _edges(rows), cells, edgecolors="face", linewidth=0.1)
    numbers = {"x": x, "y": y, "value": value, "value_error": error, "hollow": hollow}
    keep(mesh, label, "cells", **{name: column[shown] for name, column in numbers.items()})
    ax.scatter(x[hollow & shown], y[hollow & shown], 5, "white", edgecolors="black", linewidths=0.4)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.05, pad=0.02, aspect=25)
    bar.set_label(label, fontsize=ax.xaxis.label.get_fontsize())
    bar.ax.tick_params(labelsize=small_size(ax), width=0.5, pad=1.5)
    bar.ax.spines[:].set_linewidth(0.5)
    ax.set_yscale("log" if is_logarithmic(comparison.second_values) else "linear")
    _finish(ax, comparison, _name(comparison.second_parameter))


def _scan(ax: Axes, comparison: Comparison) -> Comparison:
    if not checked_comparison(ax, comparison).parameter:
        raise TlmpiError('these runs are of one model, and no scan; try compare(runs, against="L")')
    return comparison


def _track(ax: Axes, comparison: Comparison, quantity: str, index: int) -> tuple[str, Track]:
    """With its label."""
    first = comparison.analyses[0]
    if quantity in (DENSITY, CURRENT):
        a = style.chosen_species(first, index)
        track = (tracks.density if quantity == DENSITY else tracks.current)(comparison, a)
        if not track:
            key = DENSITY if quantity == DENSITY else "flow"
            raise TlmpiError(f'these runs have no {quantity}; add "{key}" to observables')
        return of_species(f"mean {quantity}", first, a), track
    if quantity in (RATIO, Z, *SYMBOLS):
        chosen_modes(ax, comparison, index)
        if quantity == Z:
            label, track = _Z_LABEL, tracks.exponent(comparison, index)
        elif quantity == RATIO:
            label, track = _RATIO_LABEL, tracks.ratio(comparison, index)
        else:
            label, track = f"${SYMBOLS[quantity]}$", tracks.scale(comparison, index, quantity)
        return f"{label}, {comparison.mode_name(index)}", track
    count = _entries(comparison, quantity)
    if not (isinstance(index, Integral) and 0 <= index < count):
        raise TlmpiError(f"{quantity} has no entry {index!r}; give a number from 0 to {count - 1}")
    label = quantity + f", entry {index}" * (count > 1)
    return label, tracks.observable(comparison, quantity, index)


def _entries(comparison: Comparison, name: str) -> int:
    if not (isinstance(name, str) and (count := tracks.entries(comparison, name))):
        known = ", ".join(tracks.observables(comparison)) or "none"
        raise TlmpiError(f"these runs have no observable {name!r} of yours; they have {known}")
    return count


def _one(ax: Axes, comparison: Comparison, quantity: str, a: int) -> None:
    label, track = _track(ax, _scan(ax, comparison), quantity, a)
    _series(ax, comparison, {a: ("", track)})
    _finish(ax, comparison, label)


def _each_mode(ax: Axes, comparison: Comparison, find: Callable[[Comparison, int], Track]) -> None:
    chosen_modes(ax, _scan(ax, comparison), 0)
    modes = comparison.distinct_modes
    _series(ax, comparison, {a: (comparison.mode_name(a), find(comparison, a)) for a in modes})


def _series(ax: Axes, comparison: Comparison, found: dict[int, tuple[str, Track]]) -> None:
    """A colour for each track, or if there is only one, for each line of a grid."""
    is_grid, predicted = () not in comparison.lines, False
    by_line = is_grid and len(found) == 1
    for own, (label, track) in found.items():
        for row, (values, line) in enumerate(comparison.lines.items()):
            where = [f"{_name(key)} = {value:.6g}" for key, value in values]
            name, number = _joined(*[label] * (not by_line), *where), row if by_line else own
            marks = sorted((comparison.values[k], track.marks[k]) for k in line)
            ink = style.colour(number) if by_line or len(found) > 1 else "black"
            theory = unlisted(_joined("theory", name * (ink != "black")))
            smooth = _curve(ax, comparison.curves[values], track, theory, "-", ink)
            if alone := [(x, y.theory) for x, y in marks if y.theory > 0 and x not in smooth]:
                dash: dict[str, Any] = {"markersize": 9, "markeredgewidth": 0.8, "zorder": 4}
                ax.plot(*zip(*alone, strict=True), "_", color=ink, label=theory, **dash)
            for x, y in marks:  # a measured theory has an error too
                if y.theory_error > 0 and y.theory > 0 and x not in smooth:
                    ends = y.theory - y.theory_error, y.theory + y.theory_error
                    ax.vlines(x, *ends, color=ink, alpha=0.2, linewidth=9, zorder=1)
            predicted |= bool(smooth or alone)
            points = (style.Point(x, *mark[:3]) for x, mark in marks)
            listed = unlisted(name) if is_grid and not by_line else name
            style.series(ax, number, listed, points, joined=not smooth)
        if track and is_grid and not by_line:
            ax.plot([], [], style.marker(own), color=style.colour(own), markersize=4, label=label)
    if predicted:
        ax.plot([], [], label="theory", **LINE)


def _joined(*words: str) -> str:
    return ", ".join(filter(None, words))


def _curve(
    ax: Axes, curve: Curve, track: Track, label: str, dashes: str, ink: str = "black"
) -> set[float]:
    """Returns the values of the parameter that it passes. It breaks where theory jumps."""
    found = {x: track.predict(theory) if theory else None for x, theory in curve}

    def kind(x: float) -> object:
        return None if (y := found[x]) is None else round(y, 9) if track.jumps else True

    stretches = (list(part) for key, part in groupby(found, kind) if key is not None)
    x = [x for part in stretches if len(part) > 1 for x in (*part, math.nan)]
    if x:
        y = np.array(list(map(found.get, x)), float)
        ax.plot(x, y, dashes, color=ink, linewidth=0.8, label=label)
    return set(x)


def _edges(values: Array) -> Array:
    """Of the cells, halfway between the values."""
    log = is_logarithmic(values.tolist())
    places = np.log(values) if log else values
    halves = np.diff(places) / 2
    edges = np.concatenate([places[:1] - halves[0], places[:-1] + halves, places[-1:] + halves[-1]])
    return np.exp(edges) if log else edges


def _name(parameter: str) -> str:
    """As a formula would have it, where that is plain."""
    if not (found := re.fullmatch(r"([A-Za-z]+)_?([0-9]*)", parameter)):
        return parameter
    word, number = found.groups()
    if not (is_greek := bool(_GREEK.fullmatch(word))) and len(word) > 1:
        return parameter
    symbol = "\\" * is_greek + word
    return f"${symbol}_{{{number}}}$" if number else f"${symbol}$"


def _finish(ax: Axes, comparison: Comparison, ylabel: str) -> None:
    if is_logarithmic(comparison.values):
        ax.set_xscale("log")
    ax.update_datalim([(x, 1.0) for x in comparison.values], updatey=False)
    ax.autoscale(axis="x")
    ax.set_xlabel(_name(comparison.parameter))
    style.finish(ax, ylabel)
