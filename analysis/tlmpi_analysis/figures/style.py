"""What all figures share: colours for the lags and the modes, points with errors, axes and keys.

A figure draws its data, sets its x axis, and ends with `finish`.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any, Concatenate, NamedTuple, ParamSpec

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    LogFormatterMathtext,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

from tlmpi.arrays import Array, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import LEVY, exponent_name
from tlmpi.plotting import COLOURS
from tlmpi_analysis.arguments import instance
from tlmpi_analysis.figures.data import keep, unlisted
from tlmpi_analysis.figures.legend import place_legend, small_size
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.profile import has_shape
from tlmpi_analysis.fits.results import LagAnalysis, ModeAnalysis, Quantity
from tlmpi_analysis.fits.status import remarks

P = ParamSpec("P")

GREY = "0.55"
LINE: dict[str, Any] = {"color": "black", "linewidth": 0.8}  # for theory and for fits
SYMBOLS: dict[str, str] = {Quantity.LAMBDA: r"\lambda", Quantity.E: "E", Quantity.D: "D"}
MOST_NAMED_LAGS = 5  # in a legend; more get a colour bar
_MARKERS = "os^Dv<>PXph*"
_DASHES = ("-", "--", "-.", ":", (0, (9, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_MOST_POINTS = 60  # of one lag


class Point(NamedTuple):
    x: float
    value: float
    error: float = math.nan
    doubtful: bool = False


def checked(figure: Callable[Concatenate[Axes, Analysis, P], None]) -> Callable[..., None]:
    """As `checked_without_modes`, for a figure that needs the modes."""

    @checked_without_modes
    @functools.wraps(figure)
    def draw(ax: Axes, analysis: Analysis, *more: P.args, **options: P.kwargs) -> None:
        if not analysis.has_modes:
            reason = analysis.no_fits or analysis.run.experiment.system.why_no_modes
            other = "species" if analysis.no_fits else "density"
            raise TlmpiError(f"this figure needs modes, but {reason}; try figures.{other}")
        figure(ax, analysis, *more, **options)

    return draw


def checked_without_modes(
    figure: Callable[Concatenate[Axes, Analysis, P], None],
) -> Callable[..., None]:
    """Make a figure refuse, with a message, anything but Axes and an Analysis to draw with."""

    @functools.wraps(figure)
    @usual_numerics
    def draw(ax: Axes, analysis: Analysis, *more: P.args, **options: P.kwargs) -> None:
        figure(instance("ax", ax, Axes), instance("analysis", analysis, Analysis), *more, **options)

    return draw


def colour(number: int) -> str:
    """Of a mode, or of any other series."""
    return COLOURS[number % len(COLOURS)]


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def dashes(number: int) -> Any:
    return _DASHES[number % len(_DASHES)]


def lag_colour(analysis: Analysis, lag: float) -> str:
    """By the lag's rank in the run. Viridis keeps its order in grey and for the colour-blind."""
    planned = analysis.run.experiment.lags
    return to_hex(colormaps["viridis"](0.88 * planned.index(lag) / max(1, len(planned) - 1)))


def lag_text(lag: float) -> str:
    """Whole lags in full, and others to six digits. A Run takes a lag as it is printed here."""
    digits = None if lag == int(lag) else 6
    return np.format_float_positional(float(lag), digits, fractional=False, trim="-")


def lag_label(analysis: Analysis, lag: float) -> str:
    partial = next(one.completeness for one in analysis.lags if one.lag == lag) < 1
    return f"t = {lag_text(lag)}" + " (partial)" * partial


def mode_label(mode: ModeAnalysis) -> str:
    kind, z = mode.prediction.kind, mode.prediction.z
    if kind == LEVY:
        kind = f"{exponent_name(z)} Lévy" if z else "Lévy"
    return f"{mode.name}, {kind}"


def inverse_exponent(z: float) -> str:
    """1/z as a fraction, if it is one."""
    ratio = Fraction(z).limit_denominator(1000)
    return f"{ratio.denominator}/{ratio.numerator}" if abs(ratio - z) < 1e-9 else "1/z"


def chosen_mode(analysis: Analysis, number: int, *kinds: str) -> ModeAnalysis:
    """The mode that a figure was asked for, with the scaling function of one of `kinds`, if any."""
    if not analysis.modes:
        reason = analysis.no_fits or analysis.run.experiment.system.why_no_modes
        raise TlmpiError(f"this figure needs theory, but {reason}")
    known = [
        mode.number
        for mode in analysis.modes
        if not kinds or (mode.prediction.kind in kinds and has_shape(mode.prediction))
    ]
    if not isinstance(number, Integral) or number not in known:
        raise TlmpiError(f"this figure cannot show mode {number!r}; it can show modes {known}")
    return analysis.modes[int(number)]


def chosen_quantity(given: object, known: Sequence[str]) -> str:
    """By default the first. Scales of different kinds have different units, and share no axis."""
    if given is None:
        return known[0] if known else ""
    if not (isinstance(given, str) and given in known):
        others = " or ".join(f'"{one}"' for one in known) or "none"
        raise TlmpiError(f"this figure cannot show the quantity {given!r}; it can show {others}")
    return given


def chosen_species(analysis: Analysis, number: int) -> int:
    count = len(analysis.run.model.species)
    if not (isinstance(number, Integral) and 0 <= number < count):
        raise TlmpiError(f"there is no species {number!r}; give a number from 0 to {count - 1}")
    return int(number)


def species_label(analysis: Analysis, number: int) -> str:
    return analysis.run.species_names[number].replace("-", "\N{MINUS SIGN}")


def some_lags(lags: Sequence[float]) -> list[float]:
    """As many as a legend names, evenly spread."""
    chosen = np.linspace(len(lags) - 1, 0, min(len(lags), MOST_NAMED_LAGS))[::-1]
    return [lags[round(place)] for place in chosen]


def chosen_lag(analysis: Analysis, lag: float) -> LagAnalysis:
    """The lag that a figure was asked for, exactly or as it is printed."""
    exact = analysis.run.grid(lag).lag
    for one in analysis.lags:
        if one.lag == exact:
            return one
    raise TlmpiError(f"lag {lag} is not among those analysed; add it to analyse(lags=...)")


def points_of(
    results: Iterable[Any], name: str, error: str | None = "", lag: str = "lag"
) -> list[Point]:
    """The field `name` of each fit, with the field `error`: by default name_error."""
    return [
        Point(
            getattr(result, lag),
            getattr(result, name),
            math.nan if error is None else getattr(result, error or f"{name}_error"),
            bool(remarks(result)),
        )
        for result in results
    ]


def series(
    ax: Axes,
    number: int,
    label: str,
    points: Iterable[tuple[float, float, float, bool]],
    joined: bool = True,
) -> None:
    """Points (x, value, error, doubtful) in one colour and shape; doubtful ones are hollow.

    Each series is drawn smaller than the one before, so that equal values hide none of them.
    """
    points = [point for point in points if np.isfinite(point[1])]
    if not points:
        return
    x, values, errors, doubtful = zip(*points, strict=True)
    ink, shape = colour(number), marker(number)
    size = (5.0, 3.8, 3.4)[min(number, 2)] * (0.75 if len(points) > 15 else 1.0)
    faces = ["white" if doubt else ink for doubt in doubtful]
    (line,) = ax.plot(x, values, color=ink, linewidth=0.5 * joined, alpha=0.6)
    name = label.removeprefix("_") or "measured"
    keep(line, name, "points", x=x, y=values, y_error=errors, hollow=doubtful)
    ax.vlines(x, np.subtract(values, errors), np.add(values, errors), ink, linewidth=0.8)
    ax.scatter(x, values, size**2, faces, marker=shape, edgecolors=ink, linewidths=0.7, zorder=3)
    ax.plot([], [], shape, color=ink, markersize=size, label=label)


def against_lag(
    ax: Axes, analysis: Analysis, points: Callable[[ModeAnalysis], list[Point]]
) -> None:
    """A series for each mode, or each block."""
    for mode in analysis.distinct_modes:
        series(ax, mode.number, mode_label(mode), points(mode))
    time_axis(ax)


def levels(ax: Axes, values: Mapping[int, float | None], label: str = "theory") -> None:
    """Each mode's value as a dashed level: in its colour, or black if modes share the value."""
    sharing: dict[float, list[int]] = {}
    for number, value in values.items():
        if value is not None and math.isfinite(value):
            sharing.setdefault(round(value, 6), []).append(number)
    for value, numbers in sharing.items():
        ink = colour(numbers[0]) if len(numbers) == 1 else "black"
        name = unlisted(f"{label}, mode {'+'.join(map(str, numbers))}")
        ax.axhline(value, linestyle="--", color=ink, linewidth=0.8, label=name)
    if sharing:
        ax.plot([], [], "--", label=label, **LINE)


def curves(
    ax: Axes, lines: dict[int, tuple[list[float], list[float]]], label: str, dashes: str = "--"
) -> None:
    """A line in each mode's colour, under one label."""
    known = {number: curve for number, curve in lines.items() if np.isfinite(curve[1]).any()}
    for number, (lags, values) in known.items():
        name = unlisted(f"{label}, mode {number}")
        ax.plot(lags, values, dashes, color=colour(number), linewidth=0.8, label=name)
    if known:
        ax.plot([], [], dashes, label=label, **LINE)


def lag_points(
    ax: Axes, analysis: Analysis, lag: float, x: Array, value: Array, error: Array
) -> None:
    """One lag's points, thinned to every n-th if they are too many to tell apart."""
    step = -(-len(x) // _MOST_POINTS) or 1
    x, value, error = x[::step], value[::step], error[::step]
    ink, label = lag_colour(analysis, lag), lag_label(analysis, lag)
    ax.vlines(x, value - error, value + error, ink, linewidth=0.5)
    (line,) = ax.plot(x, value, "o", color=ink, markersize=2.2, markeredgewidth=0, label=label)
    keep(line, label, "points", x=x, y=value, y_error=error)


def band(
    ax: Axes, x: np.ndarray, value: Array, error: Array, ink: str, label: str | None = None
) -> Line2D:
    ax.fill_between(x, value - error, value + error, color=ink, alpha=0.3, linewidth=0)
    (line,) = ax.plot(x, value, color=ink, linewidth=0.8, label=label)
    keep(line, label or "measured", "points", x=x, y=value, y_error=error)
    return line


def time_axis(ax: Axes, label: str = "lag $t$") -> None:
    ax.set_xscale("log")
    ax.set_xlabel(label)


def finish(ax: Axes, ylabel: str, analysis: Analysis | None = None) -> None:
    """Label the y axis, and add the ticks and a legend of all that has a label.

    With the analysis, many lags that were drawn under their `lag_label` get a colour bar instead.
    """
    ax.set_ylabel(ylabel)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if not ax.has_data():
        ax.text(0.5, 0.5, "no values to show", transform=ax.transAxes, ha="center", color=GREY)
    if analysis:
        _colour_bar(ax, analysis)
    if ax.get_legend_handles_labels()[1]:
        place_legend(ax)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            _log_ticks(axis)
        elif isinstance(axis.get_major_locator(), MaxNLocator):
            axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(_PlainTicks())


class _PlainTicks(ScalarFormatter):
    """Only a common power of ten is set as a formula, which takes a hundred times as long."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=True)
        self.set_powerlimits((-3, 4))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def _colour_bar(ax: Axes, analysis: Analysis) -> None:
    by_label = {lag_label(analysis, one.lag): one for one in analysis.lags if one.lag > 0}
    named = [line for line in ax.lines if line.get_label() in by_label]
    shown = [by_label[str(line.get_label())] for line in named]
    lags = sorted({one.lag for one in shown})
    if len(lags) <= MOST_NAMED_LAGS:
        return
    for line in named:
        line.set_label(f"_{line.get_label()}")
    # Each lag's colour fills the stretch of the bar that is nearest to it.
    logs = np.log(lags)
    ends = logs[0] - (logs[1] - logs[0]) / 2, logs[-1] + (logs[-1] - logs[-2]) / 2
    nearest = abs(np.linspace(*ends, 512)[:, None] - logs).argmin(axis=1)
    inks = [lag_colour(analysis, lag) for lag in lags]
    key = ScalarMappable(LogNorm(*np.exp(ends)), ListedColormap([inks[k] for k in nearest]))
    bar = ax.figure.colorbar(key, ax=ax, fraction=0.04, pad=0.02, aspect=30)
    partial = any(one.completeness < 1 for one in shown)
    bar.set_label("lag $t$" + " (partial data)" * partial, fontsize=small_size(ax), labelpad=1)
    bar.ax.tick_params(which="both", labelsize=small_size(ax), width=0.5, pad=1.5)
    bar.ax.spines[:].set_linewidth(0.5)
    _log_ticks(bar.ax.yaxis)


def _log_ticks(axis: Axis) -> None:
    """Powers of ten on a long logarithmic axis, and a few ordinary numbers on a short one."""
    low, high = sorted(axis.get_view_interval())
    if low <= 0:  # nothing is drawn
        return
    axis.set_minor_formatter(NullFormatter())
    if math.floor(math.log10(high)) - math.ceil(math.log10(low)) >= 1 and high > 50 * low:
        axis.set_major_locator(LogLocator(numticks=8))
        axis.set_major_formatter(LogFormatterMathtext())
        return
    short = MaxNLocator(4, steps=[1, 2, 5, 10])
    axis.set_major_locator(short if high < 4 * low else LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: _tick_text(value))


def _tick_text(value: float) -> str:
    if 1e-3 <= value < 1e5 or value <= 0:
        return f"{value:g}"
    digits, power = f"{value:.3e}".split("e")
    return rf"${float(digits):g}{{\times}}10^{{{int(power)}}}$".replace(r"$1{\times}", "$")
