"""The peaks of all lags in scaling variables, on which they should fall on one curve."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import DIFFUSIVE
from tlmpi_analysis.arguments import exponent, flag
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.figures import style
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.profile import APART, Profile, has_shape
from tlmpi_analysis.fits.results import ModeAnalysis, Verdict, ZIs
from tlmpi_analysis.fits.spectrum.fourier import FourierFit
from tlmpi_analysis.scaling.binned import Shape, Transform, binned_curve

SHOWN_SPREADS = 4.5
_POINTS_IN_A_SPREAD = 25  # of a curve
_TAIL_SPREADS = 12
_STRETCH = 0.085  # of the distance from the peak: a mean over it is within 3% of the middle value
_CLEAR = 2  # standard errors


@style.checked
def collapse(
    ax: Axes, analysis: Analysis, mode: int, z: float | None = None, log: bool = False
) -> None:
    """One mode in scaling variables, with theory's curve and the fit that the verdict quotes.

    For modes of one velocity it shows the trace of their block, over their number. z is by default
    theory's, or where there is none that of the analysis. With any other, only the data are drawn.
    `log` shows the tails on a logarithmic scale, as far as they stand out of the noise.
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
    (_tails if flag("log", log) else _peaks)(ax, analysis, found, z, scale or 1.0)
    if predicted:
        _curves(ax, found, analysis.verdicts[found.number], log)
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


def _curves(ax: Axes, mode: ModeAnalysis, verdict: Verdict, log: bool) -> None:
    """Each as the bins of the fit's last lag would see it. With diffusion no fit collapses."""
    prediction, z, fit = mode.prediction, mode.collapse_z, mode.quoted_fit(verdict)
    (bottom, top), at = ax.get_ylim(), {profile.lag: profile for profile in mode.profiles}
    if not at:
        return
    profile = at[(fit.last_lag if isinstance(fit, FourierFit) else fit.lag) if fit else max(at)]
    length = ((prediction.scale or 1.0) * profile.lag) ** (1 / z)
    reach = 1.3 * max(map(abs, ax.get_xlim())) * length / profile.spread if log else SHOWN_SPREADS

    def curve(transform: Transform, **options: Any) -> None:
        x, S = _smooth_curve(transform, profile, reach)
        kept = bottom / 3 < S * length if log else slice(None)
        ax.plot(x[kept] / length, S[kept] * length, zorder=4, **style.LINE, **options)

    def shape(scale: float, asymmetry: float | None) -> Shape:
        skew = float(np.nan_to_num(asymmetry or 0.0))
        return Shape(prediction.kind, z, (scale * profile.lag) ** (1 / z), skew)

    if prediction.scale:
        curve(shape(prediction.scale, prediction.asymmetry), label="theory")
    elif has_shape(prediction) and verdict.theory > 0 and prediction.asymmetry is not None:
        curve(shape(verdict.theory, prediction.asymmetry), label="theory at\nmeasured $D$")
    if fit and fit.scale > 0:
        transform: Transform = shape(fit.scale, fit.asymmetry)
        if isinstance(fit, FourierFit) and prediction.kind != DIFFUSIVE:
            transform = _with_diffusion(transform, np.nan_to_num(fit.diffusion) * profile.lag)
        label = f"{verdict.method},\nt = {style.lag_text(profile.lag)}"
        curve(transform, linestyle="--", label=label)
    if log:
        ax.set_ylim(bottom, top)
    elif ax.get_ylim()[1] > 2 * top:  # a theory that far off must not flatten the data
        ax.set_ylim(ax.dataLim.y0 - 0.05 * top, 2 * top)


def _with_diffusion(shape: Transform, Dt: float) -> Transform:
    """A negative D would let the transform grow again, so it ends where it is least."""
    p = np.geomspace(1e-9, 200, 2000)
    with np.errstate(divide="ignore"):
        end = p[np.argmin(np.log(abs(shape(p))) - Dt * p**2)] if Dt < 0 else math.inf
    return lambda p: (p < end) * shape(p) * np.exp(-Dt * np.minimum(p, end) ** 2)


def _peaks(ax: Axes, analysis: Analysis, mode: ModeAnalysis, z: float, unit: float) -> None:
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


def _tails(ax: Axes, analysis: Analysis, mode: ModeAnalysis, z: float, unit: float) -> None:
    """Either way, the points end before another mode, or where noise could have made them."""
    ends = [0.0]
    for profile in mode.profiles:
        x, found = _in_stretches(profile.within(_TAIL_SPREADS))
        own = found.value > _CLEAR * np.nan_to_num(found.error)
        for other in style.chosen_lag(analysis, profile.lag).profiles:
            if other.mode not in mode.block and not profile.overlap:
                own &= abs(x - other.centre) > APART * other.spread
        faint = np.flatnonzero(~own)
        top = np.argmin(abs(x - profile.centre))
        kept = slice(
            faint[faint <= top].max(initial=-1) + 1, faint[faint >= top].min(initial=len(x))
        )
        length = (unit * profile.lag) ** (1 / z)
        y, S = (x[kept] - profile.origin) / length, found[kept]
        style.lag_points(ax, analysis, profile.lag, y, S.value * length, S.error * length)
        ends += y.tolist()
    if margin := 0.04 * np.ptp(ends):
        ax.set(yscale="log", xlim=(min(ends) - margin, max(ends) + margin))


def _in_stretches(peak: Profile) -> tuple[Array, Estimate]:
    """Means over stretches of bins, which grow with the distance from the peak."""
    places = np.arcsinh((peak.x - peak.centre) / (2 * peak.spread)) / _STRETCH
    edges = np.flatnonzero(np.diff(np.rint(places), prepend=-math.inf))
    sizes = np.diff(edges, append=len(peak.x))
    x, value, replicas = (
        np.add.reduceat(one, edges, axis=-1) / sizes for one in (peak.x, peak.value, peak.replicas)
    )
    return x, Estimate.from_replicas(value, replicas, peak.weights)


def _smooth_curve(transform: Transform, profile: Profile, reach: float) -> tuple[Array, Array]:
    """(x - v t, S) through the profile's window, also between the sites where these are few."""
    peak = profile.within(reach)
    finer = math.ceil(_POINTS_IN_A_SPREAD / max(peak.spread, 0.25))
    # On the finer lattice this window has the variance of the bins', (width^2 - 1) / 6.
    width = max(1, round(finer * math.sqrt(peak.width**2 - 1)))
    step = max(1, int(finer * peak.spread / _POINTS_IN_A_SPREAD))
    x = np.arange(finer * peak.x[0], finer * peak.x[-1] + 1, step)
    S = binned_curve(lambda p: transform(finer * p), x, finer * peak.origin, width, finer * peak.L)
    return x / finer - peak.origin, finer * S
