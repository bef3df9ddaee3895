"""The peaks of all lags in scaling variables, on which they should fall on one curve."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlmpi.errors import TlmpiError
from tlmpi_analysis.arguments import exponent
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.results import ModeAnalysis, ZIs
from tlmpi_analysis.fits.status import remarks
from tlmpi_analysis.scaling.binned import Shape, binned_curve

SHOWN_SPREADS = 4.5
_POINTS_IN_A_SPREAD = 25  # of a curve


@style.checked
def collapse(ax: Axes, analysis: Analysis, mode: int, z: float | None = None) -> None:
    """One mode in scaling variables, with theory's curve and the last L1 fit, where they exist.

    For modes of one velocity it shows the trace of their block, over their number. z is by default
    theory's, or where there is none that of the analysis. With any other, only the data are drawn.
    """
    found = style.chosen_mode(analysis, mode)
    z, z_is = (found.collapse_z, found.z_is) if z is None else (exponent(z), ZIs.CHOSEN)
    if not z > 0:
        raise TlmpiError(
            f"theory has no z for {found.name}, and these lags do not measure one; give z, as in "
            "z=1.5"
        )
    predicted = z == found.prediction.z
    scale = found.prediction.scale if predicted else None
    _scaled_peaks(ax, analysis, found, z, scale or 1.0)
    if predicted:
        _curves(ax, found)
    else:
        ax.plot([], [], " ", label=f"$z$ = {z:.3g}, {z_is}")
    time = f"({style.SYMBOLS[found.quantity]} t)" if scale else "t"
    length = f"{time}^{{{style.inverse_exponent(z) if predicted else '1/z'}}}"
    ax.set_xlabel(f"$(x - v t) \\,/\\, {length}$")
    if (size := len(found.block)) > 1:
        label = f"${length}\\, \\mathrm{{tr}}\\, S(x, t) \\,/\\, {size}$, {found.name}"
    else:
        label = f"${length}\\, S(x, t)$, {style.mode_label(found)}"
    style.finish(ax, label, analysis)


def _curves(ax: Axes, mode: ModeAnalysis) -> None:
    """Theory as the bins of the last lag would see it, and the fit as those of its own lag do."""
    prediction, z, top = mode.prediction, mode.collapse_z, ax.get_ylim()[1]
    unit, profiles = prediction.scale or 1.0, mode.profiles

    def curve(profile: Profile, scale: float, asymmetry: float, **options: Any) -> None:
        length, extent = ((factor * profile.lag) ** (1 / z) for factor in (unit, scale))
        x, S = _smooth_curve(Shape(prediction.kind, z, extent, asymmetry), profile)
        ax.plot(x / length, S * length, zorder=4, **style.LINE, **options)

    if prediction.scale and profiles:
        curve(profiles[-1], unit, prediction.asymmetry or 0.0, label="theory")
    fitted = [pair for pair in zip(profiles, mode.l1, strict=True) if pair[1].scale > 0]
    for profile, fit in ([pair for pair in fitted if not remarks(pair[1])] or fitted)[-1:]:
        asymmetry = 0.0 if math.isnan(fit.asymmetry) else fit.asymmetry
        label = f"L1 fit at\nt = {style.lag_text(fit.lag)}"
        curve(profile, fit.scale, asymmetry, linestyle="--", label=label)
    if ax.get_ylim()[1] > 2 * top:  # a theory that far off must not flatten the data
        ax.set_ylim(ax.dataLim.y0 - 0.05 * top, 2 * top)


def _scaled_peaks(ax: Axes, analysis: Analysis, mode: ModeAnalysis, z: float, unit: float) -> None:
    """The x axis is set by the last lag: at the shortest, a few sites span many of its widths."""
    reaches = []
    for profile in mode.profiles:
        peak, length = profile.within(SHOWN_SPREADS), (unit * profile.lag) ** (1 / z)
        y = (peak.x - peak.origin) / length
        style.lag_points(ax, analysis, peak.lag, y, peak.value * length, peak.error * length)
        reaches.append(abs(y).max())
    if reaches:
        reach = 1.03 * min(max(reaches), 1.3 * reaches[-1])
        ax.set_xlim(-reach, reach)


def _smooth_curve(shape: Shape, profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """(x - v t, S) through the profile's window, also between the sites where these are few."""
    peak = profile.within(SHOWN_SPREADS)
    finer = math.ceil(_POINTS_IN_A_SPREAD / max(min(peak.spread, shape.extent), 0.25))
    # On the finer lattice this window has the variance of the bins', (width^2 - 1) / 6.
    width = max(1, round(finer * math.sqrt(peak.width**2 - 1)))
    step = max(1, int(finer * peak.spread / _POINTS_IN_A_SPREAD))
    x = np.arange(finer * peak.x[0], finer * peak.x[-1] + 1, step)
    stretched = Shape(shape.kind, shape.z, finer * shape.extent, shape.asymmetry)
    S = binned_curve(stretched, x, finer * peak.origin, width, finer * peak.L)
    return x / finer - peak.origin, finer * S
