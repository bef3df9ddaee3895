"""The structure function as it was measured: its peaks, its off-diagonal terms, its sum rules."""

import math
from itertools import chain

import numpy as np
from matplotlib.axes import Axes

from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.data import keep
from tlmpi_analysis.figures.legend import small_size
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.moments.sum_rules import MASS, MOMENT, TESTED
from tlmpi_analysis.fits.results import LagAnalysis

_SHOWN_SPREADS = 3.5
_NARROWEST = 1 / 6  # the share of the last lag's spread that an earlier peak needs, to be chosen
_FINEST = 1 / 400  # a spread below this share of the axis looks like a line
_LETTER = 0.024  # about the share of the axis that one takes
_PANEL = 0.47  # half the width of a mode's panel, whose centres are 1 apart
_MOST_TICKS = 5


@style.checked
def modes(ax: Axes, analysis: Analysis) -> None:
    """S[a][a] of every mode: the peaks moving apart. Of many lags, five late ones are shown.

    If the peaks are too narrow for the distances between them, each mode gets a panel of its
    own, which moves with it.
    """
    shown = _few(_later(analysis))
    numbers = [mode.number for mode in analysis.distinct_modes] or range(analysis.run.mode_count)
    peaks = [[one.profiles[a].within(_SHOWN_SPREADS) for a in numbers] for one in shown]
    every = list(chain(*peaks))
    span = max(peak.x[-1] for peak in every) - min(peak.x[0] for peak in every)
    crowded = min(peak.spread for peak in every) < _FINEST * span
    reaches = [max(1.0, float(abs(peak.x - peak.origin).max())) for peak in peaks[-1]]
    for row in peaks:
        for place, peak in enumerate(row):
            x, kept = peak.x.astype(float), np.full(len(peak.x), True)
            if crowded:
                x = place + _PANEL * (x - peak.origin) / reaches[place]
                kept = abs(x - place) <= 0.5
            label = None if place else style.lag_label(analysis, peak.lag)
            ink = style.lag_colour(analysis, peak.lag)
            y, error = peak.value[kept], peak.error[kept]
            name = f"{analysis.mode_name(peak.mode)}, {style.lag_label(analysis, peak.lag)}"
            line = style.band(ax, x[kept], y, error, ink, label)
            keep(line, name, "points", x=(peak.x - crowded * peak.origin)[kept], y=y, y_error=error)
    tops = [peak.value.max() for peak in every]
    if max(tops) > 15 * min(tops) > 0:
        ax.set_yscale("log")
        ax.set_ylim(min(tops) / 12, 1.2 * max(tops))
    if crowded:
        _panels(ax, reaches)
    ax.set_xlabel("$x - v_a t$ (sites)" if crowded else "displacement $x$ (sites)")
    style.finish(ax, "$S_{aa}(x, t)$")
    if len(numbers) > 1:
        if ax.get_yscale() == "linear":  # a common factor would stand where the names do
            ax.ticklabel_format(axis="y", style="plain")
        places = [place if crowded else peak.origin for place, peak in enumerate(peaks[-1])]
        _name_modes(ax, analysis, dict(zip(numbers, places, strict=True)))


@style.checked
def off_diagonal_size(ax: Axes, analysis: Analysis) -> None:
    """The norm of the off-diagonal terms over that of the diagonal, and the share of noise."""
    shown = [one for one in analysis.lags if one.lag > 0]
    points = [(one.lag, one.off_diagonal, math.nan, one.profiles[0].met) for one in shown]
    style.series(ax, 0, "measured", points)
    noise = [one.off_diagonal_noise for one in shown]
    if shown:
        ax.plot([one.lag for one in shown], noise, "--_", label="noise alone", **style.LINE)
    ax.set_ylim(bottom=0)
    style.time_axis(ax)
    style.finish(ax, r"$\|S_{a \neq b}\|_2 \,/\, \|S_{aa}\|_2$")


@style.checked
def off_diagonal_terms(ax: Axes, analysis: Analysis, lag: float | None = None) -> None:
    """The three largest S[a][b] with a < b at one lag, by default the first after 0."""
    one = _later(analysis)[0] if lag is None else style.chosen_lag(analysis, lag)
    pairs = [(a, b) for a, b in np.ndindex(one.value.shape[:2]) if a < b]
    pairs.sort(key=lambda pair: -np.linalg.norm(one.value[pair]))
    for rank, (a, b) in enumerate(pairs[:3]):
        label = f"$a$ = {a}, $b$ = {b}"
        style.band(ax, one.x, one.value[a, b], one.error[a, b], style.colour(rank), label)
    ax.set_xlabel("displacement $x$ (sites)")
    style.finish(ax, f"$S_{{ab}}(x, t)$ at {style.lag_label(analysis, one.lag)}")


def _later(analysis: Analysis) -> list[LagAnalysis]:
    return [one for one in analysis.lags if one.lag > 0] or list(analysis.lags)


def _few(lags: list[LagAnalysis]) -> list[LagAnalysis]:
    if len(lags) <= style.MOST_NAMED_LAGS:
        return lags
    spreads = np.array([min(peak.spread for peak in one.profiles) for one in lags])
    wide = int(np.argmax(spreads >= _NARROWEST * spreads[-1]))
    first = min(wide, len(lags) - style.MOST_NAMED_LAGS)
    return [lags[round(k)] for k in np.linspace(first, len(lags) - 1, style.MOST_NAMED_LAGS)]


def _panels(ax: Axes, reaches: list[float]) -> None:
    """Divide the x axis among the modes, and tick each part in its own sites."""
    places, labels = [], []
    for mode, reach in enumerate(reaches):
        decade = 10 ** math.floor(math.log10(0.8 * reach))
        step = decade * max(k for k in (1, 1.5, 2, 3, 4, 5, 6, 8) if k * decade <= 0.8 * reach)
        for side in (-1, 0, 1):
            places.append(mode + _PANEL * side * step / reach)
            named = side > 0 or len(reaches) <= (3 if side == 0 else 1)
            labels.append(f"{side * step:g}".replace("-", "\N{MINUS SIGN}") * named)
    ax.set_xticks(places, labels, fontsize=small_size(ax))
    low, high = ax.get_ylim()  # the dividers end here, below any room that the legend takes
    ax.vlines(np.arange(1, len(reaches)) - 0.5, low, high, "black", linewidth=0.6)
    ax.set_ylim(low, high)
    ax.set_xlim(-0.5, len(reaches) - 0.5)


def _name_modes(ax: Axes, analysis: Analysis, places: dict[int, float]) -> None:
    """Above the axes. Modes that lie too close for their names get their numbers."""
    low, high = ax.get_xlim()
    names = [analysis.mode_name(number) for number in places]
    shares = np.diff(list(places.values())) / (high - low)
    if shares.min() < _LETTER * max(map(len, names)):
        blocks = [analysis.modes[a].block if analysis.modes else (a,) for a in places]
        names = ["+".join(map(str, block)) for block in blocks]
        for k in np.flatnonzero(shares < 3 * _LETTER):  # still too close: one label for both
            names[k], names[k + 1] = "", f"{names[k]}, {names[k + 1]}"
    above = ax.secondary_xaxis("top")
    above.set_xticks(list(places.values()), names)
    above.tick_params(direction="in", labelsize=small_size(ax), pad=2)
    above.spines[:].set_visible(False)
    ax.tick_params(top=False)


@style.checked
def sum_rules(ax: Axes, analysis: Analysis) -> None:
    """How far each S[a][b] is from its exact mass and first moment, in standard errors."""
    places = {one.lag: place for place, one in enumerate(analysis.lags)}
    for number, name in enumerate([MASS, MOMENT]):
        rules = [rule for rule in analysis.sum_rules if (rule.rule, rule.status) == (name, TESTED)]
        if rules:
            x = [places[rule.lag] + 0.3 * number - 0.15 for rule in rules]
            y, ink = [rule.deviation for rule in rules], style.colour(number)
            (line,) = ax.plot(x, y, "o^"[number], color=ink, ms=2.5, markeredgewidth=0, label=name)
            keep(line, name, "points", x=[rule.lag for rule in rules], y=y)
    ax.axhspan(-2, 2, color="0.92", zorder=0)
    named = list(places)[:: -(-len(places) // _MOST_TICKS)]
    ax.set_xticks([places[lag] for lag in named], [style.lag_text(lag) for lag in named])
    ax.set_xlabel("lag $t$")
    style.finish(ax, "deviation / standard error")
