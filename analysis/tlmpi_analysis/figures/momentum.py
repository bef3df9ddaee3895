"""A mode in momentum space, and the Fourier fit of its scale and its diffusive correction."""

import math

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import Array
from tlmpi.physics.universality import DIFFUSIVE, GOLDEN, KPZ, LEVY, exponent_name
from tlmpi_analysis.figures import style
from tlmpi_analysis.figures.style import LINE
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.spectrum.fourier import FourierFit, fitted_spectrum, measured_spectrum
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.scaling.binned import Shape


@style.checked
def momentum_collapse(ax: Axes, analysis: Analysis, mode: int) -> None:
    """|S(p, t)| of a mode with a scaling function against p t^(1/z), with theory and the fit.

    That is the Fourier fit that the verdict quotes, if it quotes one. With a diffusive correction
    it does not collapse, so it is drawn at its first and last lags.
    """
    found = style.chosen_mode(analysis, mode, KPZ, LEVY, DIFFUSIVE)
    prediction, z, reach = found.prediction, found.collapse_z, 0.0
    quoted = found.quoted_fit(analysis.verdicts[found.number])
    fit = quoted if isinstance(quoted, FourierFit) else found.fourier
    for profile in found.profiles:
        p, value, error = _modulus(profile, fit)
        k = p * profile.lag ** (1 / z)
        style.lag_points(ax, analysis, profile.lag, k, value, error)
        reach = k.max(initial=reach)
    k = np.linspace(0, reach, 200)
    if prediction.scale:
        theory = abs(Shape(prediction.kind, z, prediction.scale ** (1 / z))(k))
        ax.plot(k, theory, label="theory", zorder=4, **LINE)
    if fit and fit.scale > 0:
        corrected = prediction.kind != DIFFUSIVE and math.isfinite(fit.diffusion)
        for used, dashes in {fit.ranges[0 if corrected else -1]: ":", fit.ranges[-1]: "--"}.items():
            length = used.lag ** (1 / z)
            p = np.linspace(0, min(used.p_max, reach / length), 200)
            S = abs(fitted_spectrum(fit, prediction, p, used.lag))
            label = f"fit at t = {style.lag_text(used.lag)}" if corrected else "fit"
            ax.plot(p * length, S, dashes, label=label, zorder=4, **LINE)
    ax.set_xlabel(f"$p\\, t^{{{style.inverse_exponent(z)}}}$")
    style.finish(ax, f"$|S(p, t)|$, {style.mode_label(found)}", analysis)


@style.checked
def diffusive_fit(ax: Axes, analysis: Analysis, mode: int) -> None:
    """|S(p, t)| against the Fourier fit's exponent, on which the lags should collapse."""
    found = style.chosen_mode(analysis, mode, LEVY)
    z, fit = found.prediction.z, found.fourier_by_first_lag[0]
    ranges = {used.lag: used for used in fit.ranges if math.isfinite(fit.scale)}
    for profile in (one for one in found.profiles if one.lag in ranges):
        p, value, error = _modulus(profile, fit)
        exponent = profile.lag * (fit.scale * p**z + fit.diffusion * p**2)
        kept = (p >= ranges[profile.lag].p_min) & (p <= ranges[profile.lag].p_max) & (exponent < 4)
        style.lag_points(ax, analysis, profile.lag, exponent[kept], value[kept], error[kept])
    if ranges:
        ax.plot(x := np.linspace(0, 4, 41), np.exp(-x), label="fit to these lags", zorder=4, **LINE)
        ax.set_yscale("log")
        ax.set_ylim(0.008, 1.3)
    power = "z" if abs(z - GOLDEN) < 1e-9 else exponent_name(z)
    ax.set_xlabel(f"$E t\\, |p|^{{{power}}} + D t\\, p^2$")
    style.finish(ax, f"$|S(p, t)|$, {style.mode_label(found)}", analysis)


@style.checked
def first_lag(ax: Axes, analysis: Analysis, mode: int, quantity: str = "E") -> None:
    """How the Fourier fit's E, or its D, moves as its first lag does."""
    found = style.chosen_mode(analysis, mode, LEVY)
    name = {"E": "scale", "D": "diffusion"}[quantity := style.chosen_quantity(quantity, ["E", "D"])]
    points = style.points_of(found.fourier_by_first_lag, name, lag="first_lag")
    style.series(ax, found.number, "Fourier fit", points)
    if quantity == "E":
        style.levels(ax, {found.number: analysis.verdicts[found.number].theory})
    style.time_axis(ax, "first lag of the fit")
    style.finish(ax, f"${quantity}$, {style.mode_label(found)}")


def _modulus(profile: Profile, fit: FourierFit | None) -> tuple[Array, Array, Array]:
    """(p, |S(p)|, its error) as the fit saw them, as far in p as the peak reaches."""
    long_waves = fit.long_waves if fit and fit.ranges else True
    p, rows = measured_spectrum(profile, 3.5 / profile.spread, long_waves)
    # Projecting on the value's own phase keeps the error true where |S| is as small as the noise.
    along = (rows * np.exp(-1j * np.angle(rows[0]))).real
    return p, along[0], jackknife_error(along[0], along[1:], profile.weights)
