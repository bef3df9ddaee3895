"""Figures of an analysis. Each function draws on the matplotlib Axes that it is given.

A lag has the same colour everywhere. Hollow points carry a remark in the tables: the modes
overlap or have met, or the fit is in doubt. Error bars and bands are one standard error.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import LEVY, exponent_name
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.l1 import L1Fit
from tlmpi_analysis.fits.peaks import predicted_peak
from tlmpi_analysis.fits.pipeline import Analysis, ModeAnalysis
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.sum_rules import MASS, MOMENT, TESTED
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.scaling.binned import Shape, binned_curve

__all__ = [
    "amplitudes",
    "asymmetries",
    "collapse",
    "diffusive_fit",
    "distances",
    "exponents",
    "first_lag",
    "heights",
    "modes",
    "momentum_collapse",
    "off_diagonal_size",
    "off_diagonal_terms",
    "ratios",
    "scales",
    "skewness",
    "sum_rules",
]

_SHOWN_SPREADS = 4.5
_MOST_POINTS = 60  # of one lag in a collapse
_PAIR_COLOURS = ("black", "#d55e00", "#56b4e9")  # colour-blind safe, and none is a lag's
_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.8}


def modes(ax: Axes, analysis: Analysis) -> None:
    """S[a][a] of every mode at every lag: the peaks moving apart."""
    shown = [one for one in analysis.lags if one.lag > 0] or list(analysis.lags)
    tops = []
    for one in shown:
        colour = style.lag_colour(analysis, one.lag)
        for profile in one.profiles:
            peak = profile.within(_SHOWN_SPREADS)
            label = style.lag_label(analysis, one.lag) if peak.mode == 0 else None
            _band(ax, peak.x, peak.value, peak.error, colour, label=label)
            tops.append(peak.value.max())
    if max(tops) > 15 * min(tops) > 0:
        ax.set_yscale("log")
        ax.set_ylim(min(tops) / 8, 1.5 * max(tops))
    if len(last := shown[-1].profiles) > 1:
        above = ax.secondary_xaxis("top")
        above.set_xticks([peak.origin for peak in last], [str(peak.mode) for peak in last])
        above.set_xlabel("mode $a$, at the last lag")
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlabel("displacement $x$ (sites)")
    style.finish(ax, "$S_{aa}(x, t)$")
    ax.tick_params(top=False)


def off_diagonal_size(ax: Axes, analysis: Analysis) -> None:
    """The norm of the off-diagonal terms over that of the diagonal, and the share of noise."""
    shown = [one for one in analysis.lags if one.lag > 0]
    points = [(one.lag, one.off_diagonal, math.nan, one.profiles[0].met) for one in shown]
    style.series(ax, analysis, 0, "measured", points)
    noise = [one.off_diagonal_noise for one in shown]
    ax.plot([one.lag for one in shown], noise, "--_", label="noise alone", **_LINE)
    ax.set_ylim(bottom=0)
    style.time_axis(ax)
    style.finish(ax, r"$\|S_{a \neq b}\|_2 \,/\, \|S_{aa}\|_2$")


def off_diagonal_terms(ax: Axes, analysis: Analysis, lag: float | None = None) -> None:
    """The three largest S[a][b] with a < b at one lag, by default the first after 0."""
    later = [one for one in analysis.lags if one.lag > 0] or list(analysis.lags)
    chosen = later[:1] if lag is None else [one for one in analysis.lags if one.lag == lag]
    if not chosen:
        raise TlmpiError(f"lag {lag} is not among those analysed; add it to analyse(lags=...)")
    one = chosen[0]
    pairs = [(a, b) for a, b in np.ndindex(one.value.shape[:2]) if a < b]
    pairs.sort(key=lambda pair: -np.linalg.norm(one.value[pair]))
    for colour, (a, b) in zip(_PAIR_COLOURS, pairs, strict=False):
        _band(ax, one.x, one.value[a, b], one.error[a, b], colour, f"a = {a}, b = {b}")
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlabel("displacement $x$ (sites)")
    style.finish(ax, f"$S_{{ab}}(x, t)$ at {style.lag_label(analysis, one.lag)}")


def ratios(ax: Axes, analysis: Analysis) -> None:
    """Each L1 fit's scale over theory's, against the lag."""
    _against_lag(ax, analysis, lambda mode: _points(mode.l1, "ratio", "error"))
    ax.axhline(1, label="theory", **_LINE)
    style.finish(ax, "fitted scale / theory's")


def scales(ax: Axes, analysis: Analysis) -> None:
    """The fitted D or E of the modes whose scale theory does not give."""
    _against_lag(
        ax, analysis, lambda mode: [] if mode.prediction.scale else _points(mode.l1, "scale")
    )
    style.finish(ax, "fitted $D$ (diffusive) or $E$ (Lévy)")


def amplitudes(ax: Axes, analysis: Analysis) -> None:
    """The fitted a_s and a_h against the lag, beside their theoretical values."""

    def points(mode: ModeAnalysis) -> list[tuple[float, float, float, bool]]:
        a = mode.amplitude.theory if mode.amplitude else math.nan
        return [(t, a * v, a * e, doubt) for t, v, e, doubt in _points(mode.l1, "ratio", "error")]

    _against_lag(ax, analysis, points)
    known = {mode.amplitude.name: mode.amplitude for mode in analysis.modes if mode.amplitude}
    for name, a in known.items():
        ax.axhline(a.theory, linestyle="--" if name == "a_s" else "-", label=f"${name}$", **_LINE)
        if math.isfinite(a.van_beijeren):
            ax.axhline(a.van_beijeren, linestyle=":", label=f"${name}$, van Beijeren", **_LINE)
    style.finish(ax, ", ".join(rf"${name}^\mathrm{{fit}}$" for name in known))


def distances(ax: Axes, analysis: Analysis) -> None:
    """The L1 distance that each fit leaves, and what noise alone would leave."""
    _against_lag(ax, analysis, lambda mode: _points(mode.l1, "distance", None))
    for mode in analysis.modes:
        noise = [fit.noise_distance for fit in mode.l1]
        _prediction(ax, mode, [fit.lag for fit in mode.l1], noise, "noise")
    ax.set_ylim(bottom=0)
    style.finish(ax, "L1 distance")


def asymmetries(ax: Axes, analysis: Analysis) -> None:
    """The fitted asymmetry of each Lévy mode; +1 is a heavy right tail."""
    _against_lag(ax, analysis, lambda mode: _points(mode.l1_free_asymmetry, "asymmetry"))
    _levels(ax, analysis, lambda mode: mode.prediction.asymmetry)
    style.finish(ax, "Lévy asymmetry")


def heights(ax: Axes, analysis: Analysis) -> None:
    """Each peak's height against the lag on log-log axes, with theory's power law."""
    _against_lag(ax, analysis, lambda mode: _points(mode.peaks, "height"))
    for mode in (mode for mode in analysis.modes if mode.peaks):
        lags = [mode.peaks[0].lag / 1.2, mode.peaks[-1].lag * 1.2]
        _prediction(ax, mode, lags, [predicted_peak(mode.prediction, t).height for t in lags])
    ax.set_yscale("log")
    style.finish(ax, "maximum of $S_{aa}(x, t)$")


def exponents(ax: Axes, analysis: Analysis) -> None:
    """z from the widths at each lag and the one before."""
    _against_lag(
        ax,
        analysis,
        lambda mode: [(z.last_lag, z.z, z.z_error, bool(remarks(z))) for z in mode.exponents],
    )
    _levels(ax, analysis, lambda mode: mode.prediction.z)
    ax.set_xlabel("later lag $t$")
    style.finish(ax, "effective $z$")


def skewness(ax: Axes, analysis: Analysis) -> None:
    """Each peak's skewness against the lag."""
    _against_lag(ax, analysis, lambda mode: _points(mode.peaks, "skewness"))
    _levels(ax, analysis, lambda mode: predicted_peak(mode.prediction, 1.0).skewness)
    style.finish(ax, "skewness")


def collapse(ax: Axes, analysis: Analysis, mode: int) -> None:
    """One mode in scaling variables, with theory's curve and the last L1 fit, where they exist.

    The curves pass through each lag's own bins, so theory's may show as a narrow bundle.
    """
    found = _mode(analysis, mode)
    prediction, z = found.prediction, found.prediction.z
    unit = prediction.scale or 1.0
    profiles = _profiles(analysis, mode)
    for profile in profiles:
        peak, length = profile.within(_SHOWN_SPREADS), (unit * profile.lag) ** (1 / z)
        y = (peak.x - peak.origin) / length
        _data(ax, analysis, peak.lag, y, peak.value * length, peak.error * length)
    top = ax.get_ylim()[1]

    def curve(profile: Profile, scale: float, asymmetry: float, **options: Any) -> None:
        peak, length = profile.within(_SHOWN_SPREADS), (unit * profile.lag) ** (1 / z)
        x = np.arange(peak.x[0], peak.x[-1] + 1, max(1, int(peak.spread / 20)))
        shape = Shape(prediction.kind, z, (scale * peak.lag) ** (1 / z), asymmetry)
        S = binned_curve(shape, x, peak.origin, peak.width, peak.L)
        ax.plot((x - peak.origin) / length, S * length, zorder=4, **options)

    for rank, profile in enumerate(profiles if prediction.scale else []):
        label = None if rank else "theory"
        curve(profile, unit, prediction.asymmetry or 0.0, color="black", linewidth=0.5, label=label)
    fitted = [pair for pair in zip(profiles, found.l1, strict=True) if pair[1].scale > 0]
    for profile, fit in ([pair for pair in fitted if not remarks(pair[1])] or fitted)[-1:]:
        label = f"L1 fit, t = {fit.lag:.12g}"
        curve(profile, fit.scale, _asymmetry(fit), linestyle="--", label=label, **_LINE)
    if ax.get_ylim()[1] > 2 * top:  # a theory that far off must not flatten the data
        ax.set_ylim(ax.dataLim.y0 - 0.05 * top, 2 * top)
    time = f"({style.SYMBOLS[prediction.kind]} t)" if prediction.scale else "t"
    ax.set_xlabel(f"$(x - v t) \\,/\\, {time}^{{{_inverse(z)}}}$")
    style.finish(ax, f"${time}^{{{_inverse(z)}}}\\, S(x, t)$, {style.mode_label(found)}")


def momentum_collapse(ax: Axes, analysis: Analysis, mode: int) -> None:
    """|S(p, t)| of a Lévy mode against p t^(1/z), with theory and the Fourier fit's E alone."""
    found = _mode(analysis, mode, LEVY)
    z, reach = found.prediction.z, 0.0
    for profile in _profiles(analysis, mode):
        p, value, error = _modulus(profile)
        k = p * profile.lag ** (1 / z)
        _data(ax, analysis, profile.lag, k, value, error)
        reach = max(reach, k[-1])
    k, fit = np.linspace(0, reach, 200), found.fourier_by_first_lag[0]
    if found.prediction.scale:
        ax.plot(k, np.exp(-found.prediction.scale * k**z), label="theory", zorder=4, **_LINE)
    if fit.scale > 0:
        ax.plot(k, np.exp(-fit.scale * k**z), "--", label="fitted $E$, no $D$", zorder=4, **_LINE)
    ax.set_xlabel(f"$p\\, t^{{{_inverse(z)}}}$")
    style.finish(ax, f"$|S(p, t)|$, {style.mode_label(found)}")


def diffusive_fit(ax: Axes, analysis: Analysis, mode: int) -> None:
    """|S(p, t)| against the Fourier fit's exponent, on which the lags should collapse."""
    found = _mode(analysis, mode, LEVY)
    z, fit = found.prediction.z, found.fourier_by_first_lag[0]
    ranges = {used.lag: used for used in fit.ranges if math.isfinite(fit.scale)}
    for profile in (one for one in _profiles(analysis, mode) if one.lag in ranges):
        p, value, error = _modulus(profile)
        exponent = profile.lag * (fit.scale * p**z + fit.diffusion * p**2)
        kept = (p >= ranges[profile.lag].p_min) & (p <= ranges[profile.lag].p_max) & (exponent < 4)
        _data(ax, analysis, profile.lag, exponent[kept], value[kept], error[kept])
    if ranges:
        ax.plot([0, 4], np.exp([0, -4]), label="fit", zorder=4, **_LINE)
        ax.set_yscale("log")
        ax.set_ylim(0.008, 1.3)
    name = exponent_name(z)
    ax.set_xlabel(f"$E t\\, |p|^{{{name if name[0].isdigit() else 'z'}}} + D t\\, p^2$")
    style.finish(ax, f"$|S(p, t)|$, {style.mode_label(found)}")


def first_lag(ax: Axes, analysis: Analysis, mode: int) -> None:
    """How the Fourier fit's E and D move as its first lag does."""
    found = _mode(analysis, mode, LEVY)
    fits = found.fourier_by_first_lag
    for number, (name, label) in enumerate([("scale", "$E$"), ("diffusion", "$D$")]):
        style.series(ax, analysis, number, label, _points(fits, name, lag="first_lag"))
    if found.prediction.scale:
        ax.axhline(found.prediction.scale, label="$E$, theory", **_LINE)
    style.time_axis(ax, "first lag of the fit")
    style.finish(ax, f"$E$ and $D$, {style.mode_label(found)}")


def sum_rules(ax: Axes, analysis: Analysis) -> None:
    """How far each S[a][b] is from its exact mass and first moment, in standard errors."""
    places = {one.lag: place for place, one in enumerate(analysis.lags)}
    for number, name in enumerate([MASS, MOMENT]):
        rules = [rule for rule in analysis.sum_rules if (rule.rule, rule.status) == (name, TESTED)]
        if rules:
            x = [places[rule.lag] + 0.3 * number - 0.15 for rule in rules]
            colours = [style.lag_colour(analysis, rule.lag) for rule in rules]
            ax.scatter(x, [rule.deviation for rule in rules], 14, colours, marker="o^"[number])
            ax.plot([], [], "o^"[number], color="0.3", label=name)
    ax.axhspan(-2, 2, color="0.92", zorder=0)
    named = list(places)[:: -(-len(places) // 7)]
    ax.set_xticks([places[lag] for lag in named], [f"{lag:g}" for lag in named])
    ax.set_xlabel("lag $t$")
    style.finish(ax, "deviation / standard error")


def _mode(analysis: Analysis, number: int, kind: str | None = None) -> ModeAnalysis:
    if analysis.no_fits:
        raise TlmpiError(f"this figure needs theory, but {analysis.no_fits}")
    known = [mode.number for mode in analysis.modes if kind in (None, mode.prediction.kind)]
    if number not in known:
        raise TlmpiError(f"this figure cannot show mode {number}; it can show modes {known}")
    return analysis.modes[number]


def _profiles(analysis: Analysis, mode: int) -> list[Profile]:
    return [one.profiles[mode] for one in analysis.lags if one.lag > 0]


def _asymmetry(fit: L1Fit) -> float:
    return 0.0 if math.isnan(fit.asymmetry) else fit.asymmetry


def _inverse(z: float) -> str:
    """1/z as a fraction, if it is one."""
    top, _, bottom = exponent_name(z).partition("/")
    return f"{bottom or 1}/{top}" if top.isdigit() else "1/z"


def _modulus(profile: Profile) -> tuple[Array, Array, Array]:
    """(p, |S(p)|, its error), as far in p as the peak reaches."""
    p, value, replicas = profile.spectrum(3.5 / profile.spread)
    # Projecting on the value's own phase keeps the error true where |S| is as small as the noise.
    along = (replicas * np.exp(-1j * np.angle(value))).real
    return p, np.abs(value), jackknife_error(np.abs(value), along, profile.weights)


def _points(
    results: Iterable[Any], name: str, error: str | None = "", lag: str = "lag"
) -> list[tuple[float, float, float, bool]]:
    """The field `name` of each result, with the field `error`: by default name_error."""
    return [
        (
            getattr(result, lag),
            getattr(result, name),
            math.nan if error is None else getattr(result, error or f"{name}_error"),
            bool(remarks(result)),
        )
        for result in results
    ]


def _against_lag(
    ax: Axes,
    analysis: Analysis,
    points: Callable[[ModeAnalysis], list[tuple[float, float, float, bool]]],
) -> None:
    for mode in analysis.modes:
        style.series(ax, analysis, mode.number, style.mode_label(mode), points(mode))
    style.time_axis(ax)


def _prediction(
    ax: Axes, mode: ModeAnalysis, lags: list[float], values: list[float], what: str = "theory"
) -> None:
    if np.isfinite(values).any():
        label = f"{what}, mode {mode.number}"
        ax.plot(lags, values, linestyle=style.dashes(mode.number), label=label, **_LINE)


def _levels(ax: Axes, analysis: Analysis, level: Callable[[ModeAnalysis], float | None]) -> None:
    """Theory's values as horizontal lines, one for all modes that share it."""
    shared: dict[float, list[str]] = {}
    for mode in analysis.modes:
        if (value := level(mode)) is not None and math.isfinite(value):
            shared.setdefault(round(value, 6), []).append(str(mode.number))
    for rank, (value, numbers) in enumerate(shared.items()):
        label = f"theory, mode {', '.join(numbers)}"
        ax.axhline(value, linestyle=style.dashes(rank), label=label, **_LINE)


def _band(
    ax: Axes, x: np.ndarray, value: Array, error: Array, colour: str, label: str | None
) -> None:
    ax.fill_between(x, value - error, value + error, color=colour, alpha=0.3, linewidth=0)
    ax.plot(x, value, color=colour, linewidth=1, label=label)


def _data(ax: Axes, analysis: Analysis, lag: float, x: Array, value: Array, error: Array) -> None:
    """One lag's points, thinned to every n-th if they are too many to tell apart."""
    step = -(-len(x) // _MOST_POINTS) or 1
    x, value, error = x[::step], value[::step], error[::step]
    colour = style.lag_colour(analysis, lag)
    ax.vlines(x, value - error, value + error, colour, linewidth=0.6)
    ax.plot(x, value, "o", color=colour, markersize=2.5, label=style.lag_label(analysis, lag))
