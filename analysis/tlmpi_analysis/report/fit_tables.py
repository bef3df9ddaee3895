"""The tables of the fits, which `fit` prints and the report shows."""

from typing import Any

from tlmpi.physics.universality import SUM_RULE_FACTOR, exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.analysis import Analysis
from tlmpi_analysis.fits.results import SCALES, ModeAnalysis
from tlmpi_analysis.fits.shape.l1 import REACH, L1Fit
from tlmpi_analysis.fits.shape.peaks import Peak, predicted_peak
from tlmpi_analysis.fits.spectrum.fourier import FourierFit
from tlmpi_analysis.fits.spectrum.memory import PHASE
from tlmpi_analysis.fits.status import remarks
from tlmpi_analysis.report.formats import RING_BIAS, Row, Table, bias_cell, joined
from tlmpi_analysis.report.tables import which


def fit_tables(analysis: Analysis) -> list[Table]:
    """The tables of all fits that have any row, each over all modes."""
    makers = _l1, _asymmetry, _fourier, _ranges, _peaks, _exponents, _overview, _moments, _memory
    parts = [(which(mode), make(mode)) for make in makers for mode in analysis.distinct_modes]
    parts += [(which(mode), _currents(mode)) for mode in analysis.modes]
    return [table for table in joined(parts) if table.rows]


def _overview(mode: ModeAnalysis) -> Table:
    sound = [k for k, fit in enumerate(mode.l1) if not remarks(fit)]
    sound = sound or [k for k, peak in enumerate(mode.peaks) if not remarks(peak)]
    found = list(zip(mode.l1, mode.peaks, [None, *mode.exponents], strict=False))
    prediction = mode.prediction
    rows = [
        {"class": prediction.kind, "lag": fit.lag}
        | {"v theory": round(prediction.velocity, 12), "v of peak": _measured(peak, "velocity")}
        | {"z theory": exponent_name(prediction.z), "z": _measured(z, "z") if z else None}
        | {"scale": SCALES.get(prediction.kind), "theory": prediction.scale}
        | {"L1 fit": _measured(fit, "scale"), "ratio": Estimate(fit.ratio, fit.error)}
        | {"remarks": remarks(fit, peak, *([z] if z else []))}
        for fit, peak, z in ([found[k] for k in sound] or found)[-1:]
    ]
    caption = (
        "At each mode's last lag without a remark, if it has one; z is from the widths at that lag "
        "and the one before. Errors are statistical only: theory holds as t → ∞."
    )
    return Table("overview", "Theory beside the last L1 fit", caption, rows)


def _l1(mode: ModeAnalysis) -> Table:
    rows = [
        {"lag": fit.lag, **_scale(mode, fit), **_amplitude(mode, fit)}
        | {"distance": fit.distance, "from noise": fit.noise_distance, **_extent(fit), **_care(fit)}
        for fit in mode.l1
        if len(mode.block) == 1
    ]
    caption = (
        "The scale that minimises the L1 distance to the scaling function, centred on v t, within "
        f"{REACH:g} spreads of the peak. The ratio is to theory's scale. A distance well above "
        f"that from noise means that the shape is not yet the asymptotic one. {RING_BIAS}"
    )
    return Table("l1", "L1 fits", caption, rows)


def _asymmetry(mode: ModeAnalysis) -> Table:
    rows = [
        {"lag": fit.lag, **_scale(mode, fit)}
        | {"asymmetry": _measured(fit, "asymmetry"), "theory": mode.prediction.asymmetry}
        | {"distance": fit.distance, **_extent(fit), "remarks": remarks(fit)}
        for fit in mode.l1_free_asymmetry
    ]
    caption = "The same fit of each Lévy mode with its asymmetry free; +1 is a heavy right tail."
    return Table("l1_free_asymmetry", "L1 fits with a free asymmetry", caption, rows)


def _fourier(mode: ModeAnalysis) -> Table:
    rows = [
        {"first lag": fit.first_lag, "last lag": fit.last_lag, **_scale(mode, fit)}
        | {"D": _measured(fit, "diffusion"), **_amplitude(mode, fit)}
        | {"asymmetry": _measured(fit, "asymmetry") if mode.prediction.asymmetry is None else None}
        | {"misfit": fit.misfit, "weights": fit.weights, **_care(fit)}
        for fit in mode.fourier_by_first_lag
    ]
    caption = (
        "Least squares on S(p, t). For a Lévy mode that is exp(-E t |p|^z (1 + i asymmetry "
        "tan(πz/2) sgn p) - D t p²), with D of either sign, and for the others the transform of "
        "the scaling function. A mode's first row is the fit asked for, and the others drop its "
        "first lags in turn: their drift is a systematic error, which the stated errors omit. "
        f"The misfit is the rms residual over the rms noise. {RING_BIAS}"
    )
    return Table("fourier", "Fourier fits, by the first lag used", caption, rows)


def _ranges(mode: ModeAnalysis) -> Table:
    rows = [
        {"lag": used.lag, "p from": used.p_min, "p to": used.p_max}
        | {"momenta": used.momenta, "weight of each": used.weight}
        for used in (mode.fourier.ranges if mode.fourier else ())
    ]
    caption = "Momenta are in inverse sites, and evenly spaced."
    return Table("fourier_ranges", "Ranges and weights of the Fourier fits", caption, rows)


def _peaks(mode: ModeAnalysis) -> Table:
    rows = []
    for peak in mode.peaks:
        row: Row = {"lag": peak.lag}
        for name, expected in predicted_peak(mode.prediction, peak.lag)._asdict().items():
            row |= {name: _measured(peak, name), f"{name} theory": round(expected, 12)}
        rows.append(row | _extent(peak) | _care(peak, "ring bias of width"))
    caption = (
        "Measures that assume no scaling function, with the bins' window undone. The velocity is "
        "the maximum's position over the lag. Width and skewness are moments under a Gaussian "
        "weight as wide as the peak, scaled to be the usual ones for a nearly Gaussian peak."
    )
    return Table("peaks", "Peaks", caption, rows)


def _exponents(mode: ModeAnalysis) -> Table:
    rows = [
        {"first lag": z.first_lag, "last lag": z.last_lag}
        | {"z from width": _measured(z, "z"), "z from height": _measured(z, "z_height")}
        | {"theory": mode.prediction.z, **_care(z)}
        for z in mode.exponents
    ]
    caption = "From width ~ t^(1/z) and height ~ t^(-1/z) between neighbouring lags."
    return Table("exponents", "Effective exponents", caption, rows)


def _moments(mode: ModeAnalysis) -> Table:
    rows = [
        {"lag": moment.lag, "second moment": Estimate(moment.value, moment.error)}
        | {"D(t)": _measured(moment, "diffusion"), **_care(moment)}
        for moment in mode.second_moments
    ]
    caption = "The sum of (x - v t)² S over the light cone, and the Green-Kubo D(t): that over 2 t."
    return Table("second_moments", "Second moments", caption, rows)


def _memory(mode: ModeAnalysis) -> Table:
    rows = [
        {"lag": fit.lag, "A": Estimate(fit.ratio, fit.error), "D": _measured(fit, "diffusion")}
        | {"p to": fit.p_max, "momenta": fit.momenta or None}
        | {"misfit": fit.misfit, "remarks": remarks(fit)}
        for fit in mode.memory
    ]
    caption = (
        "The amplitude A of a Lévy mode's memory, and its D, from momenta up to "
        f"{PHASE:g} over the distance to its KPZ drivers. At long lags mode coupling gives A = 1, "
        f"and the second-moment sum rule A = {SUM_RULE_FACTOR:.3f}."
    )
    return Table("memory", "Memory fits", caption, rows)


def _currents(mode: ModeAnalysis) -> Table:
    rows = []
    for found in mode.currents:
        row: Row = {"lag": found.lag}
        for name in ("variance", "skewness", "kurtosis"):
            expected = getattr(found, f"{name}_theory")
            row |= {name: _measured(found, name), f"{name} theory": expected}
        rows.append(row | {"remarks": remarks(found)})
    caption = (
        "The current of each mode along its characteristic. The kurtosis is the excess over a "
        "Gaussian's. Theory's values are those of long times, and Baik-Rains for a KPZ mode."
    )
    return Table("currents", "Integrated currents", caption, rows)


def _measured(fit: object, name: str) -> Estimate:
    return Estimate(getattr(fit, name), getattr(fit, f"{name}_error"))


def _scale(mode: ModeAnalysis, fit: L1Fit | FourierFit) -> Row:
    symbol, ratio = SCALES.get(mode.prediction.kind), Estimate(fit.ratio, fit.error)
    return {"scale": symbol, "fit": _measured(fit, "scale"), "ratio": ratio}


def _amplitude(mode: ModeAnalysis, fit: L1Fit | FourierFit) -> Row:
    if not (a := mode.amplitude):
        return dict.fromkeys(["a", "a fit", "a theory", "van Beijeren"])
    fitted = Estimate(a.theory * fit.ratio, a.theory * fit.error)
    return {"a": a.name, "a fit": fitted, "a theory": a.theory, "van Beijeren": a.van_beijeren}


def _extent(fit: L1Fit | Peak) -> Row:
    return {"x from": fit.x_min, "x to": fit.x_max}


def _care(fit: Any, bias: str = "ring bias") -> Row:
    """The last columns: what to know before using the row."""
    return {"remarks": remarks(fit), bias: bias_cell(fit.ring_bias)}
