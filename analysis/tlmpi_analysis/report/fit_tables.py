"""The tables of the fits, which `fit` prints and the report shows."""

from tlmpi.physics.universality import exponent_name
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.fourier import FourierFit
from tlmpi_analysis.fits.l1 import REACH, L1Fit
from tlmpi_analysis.fits.peaks import Peak, predicted_peak
from tlmpi_analysis.fits.readings import SCALES
from tlmpi_analysis.fits.remarks import remarks
from tlmpi_analysis.fits.results import Analysis, ModeAnalysis
from tlmpi_analysis.report import tables_currents
from tlmpi_analysis.report.formats import RING_BIAS, Cell, Table, bias_cell
from tlmpi_analysis.report.long_wave_tables import memory_table, second_moment_table
from tlmpi_analysis.report.tables import which


def fit_tables(analysis: Analysis) -> list[Table]:
    """The tables of all fits that have any row."""
    makers = (_l1, _asymmetry, _fourier, _fourier_ranges, _peaks, _exponents, _overview)
    found = [make(analysis.distinct_modes) for make in makers]
    found += [make(analysis.distinct_modes) for make in (second_moment_table, memory_table)]
    found.append(tables_currents.currents(analysis))
    return [table for table in found if table.rows]


def _overview(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = []
    for mode in modes:
        if not mode.l1:
            continue
        clear = [k for k, fit in enumerate(mode.l1) if not remarks(fit)]
        clear = clear or [k for k, peak in enumerate(mode.peaks) if not remarks(peak)]
        k = max(clear, default=len(mode.l1) - 1)
        prediction, fit, peak = mode.prediction, mode.l1[k], mode.peaks[k]
        z = mode.exponents[k - 1] if k else None
        rows.append(
            {
                **which(mode),
                "class": prediction.kind,
                "lag": fit.lag,
                "v theory": round(prediction.velocity, 12),
                "v of peak": Estimate(peak.velocity, peak.velocity_error),
                "z theory": exponent_name(prediction.z),
                "z": Estimate(z.z, z.z_error) if z else None,
                "scale": SCALES.get(prediction.kind),
                "theory": prediction.scale,
                "L1 fit": Estimate(fit.scale, fit.scale_error),
                "ratio": Estimate(fit.ratio, fit.error),
                "remarks": remarks(fit, peak, *([z] if z else [])),
            }
        )
    caption = (
        "At each mode's last lag without a remark, if it has one; z is from the widths at that lag "
        "and the one before. Errors are statistical only: theory holds as t → ∞."
    )
    return Table("overview", "Theory beside the last L1 fit", caption, rows)


def _which(mode: ModeAnalysis, fit: L1Fit | Peak) -> dict[str, Cell]:
    return which(mode) | {"lag": fit.lag}


def _scale(mode: ModeAnalysis, fit: L1Fit | FourierFit) -> dict[str, Cell]:
    return {
        "scale": SCALES.get(mode.prediction.kind),
        "fit": Estimate(fit.scale, fit.scale_error),
        "ratio": Estimate(fit.ratio, fit.error),
    }


def _amplitude(mode: ModeAnalysis, fit: L1Fit | FourierFit) -> dict[str, Cell]:
    a = mode.amplitude
    return {
        "a": a.name if a else None,
        "a fit": Estimate(a.theory * fit.ratio, a.theory * fit.error) if a else None,
        "a theory": a.theory if a else None,
        "van Beijeren": a.van_beijeren if a else None,
    }


def _extent(fit: L1Fit | Peak) -> dict[str, Cell]:
    return {"x from": fit.x_min, "x to": fit.x_max, "remarks": remarks(fit)}


def _l1(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = [
        _which(mode, fit)
        | _scale(mode, fit)
        | _amplitude(mode, fit)
        | {"distance": fit.distance, "from noise": fit.noise_distance, **_extent(fit)}
        | {"ring bias": bias_cell(fit.ring_bias)}
        for mode in modes
        for fit in mode.l1
        if len(mode.block) == 1
    ]
    caption = (
        "The scale that minimises the L1 distance to the scaling function, centred on v t, within "
        f"{REACH:g} spreads of the peak. The ratio is to theory's scale. A distance well above "
        f"that from noise means that the shape is not yet the asymptotic one. {RING_BIAS}"
    )
    return Table("l1", "L1 fits", caption, rows)


def _asymmetry(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = [
        _which(mode, fit)
        | _scale(mode, fit)
        | {"asymmetry": Estimate(fit.asymmetry, fit.asymmetry_error)}
        | {"theory": mode.prediction.asymmetry, "distance": fit.distance, **_extent(fit)}
        for mode in modes
        for fit in mode.l1_free_asymmetry
    ]
    caption = "The same fit of each Lévy mode with its asymmetry free; +1 is a heavy right tail."
    return Table("l1_free_asymmetry", "L1 fits with a free asymmetry", caption, rows)


def _fourier(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = []
    for mode in modes:
        for fit in mode.fourier_by_first_lag:
            asymmetry = Estimate(fit.asymmetry, fit.asymmetry_error)
            rows.append(
                {
                    **which(mode),
                    "first lag": fit.first_lag,
                    "last lag": fit.last_lag,
                    **_scale(mode, fit),
                    "D": Estimate(fit.diffusion, fit.diffusion_error),
                    **_amplitude(mode, fit),
                    "asymmetry": asymmetry if mode.prediction.asymmetry is None else None,
                    "misfit": fit.misfit,
                    "weights": fit.weights,
                    "remarks": remarks(fit),
                    "ring bias": bias_cell(fit.ring_bias),
                }
            )
    caption = (
        "Least squares on S(p, t). For a Lévy mode that is exp(-E t |p|^z (1 + i asymmetry "
        "tan(πz/2) sgn p) - D t p²), with D of either sign, and for the others the transform of "
        "the scaling function. A mode's first row is the fit asked for, and the others drop its "
        "first lags in turn: their drift is a systematic error, which the stated errors omit. "
        f"The misfit is the rms residual over the rms noise. {RING_BIAS}"
    )
    return Table("fourier", "Fourier fits, by the first lag used", caption, rows)


def _fourier_ranges(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            **which(mode),
            "lag": used.lag,
            "p from": used.p_min,
            "p to": used.p_max,
            "momenta": used.momenta,
            "weight of each": used.weight,
        }
        for mode in modes
        for fit in mode.fourier_by_first_lag[:1]
        for used in fit.ranges
    ]
    caption = "Momenta are in inverse sites, and evenly spaced."
    return Table("fourier_ranges", "Ranges and weights of the Fourier fits", caption, rows)


def _peaks(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = []
    for mode in modes:
        for peak in mode.peaks:
            row = _which(mode, peak)
            predicted = predicted_peak(mode.prediction, peak.lag)
            for name, expected in predicted._asdict().items():
                row[name] = Estimate(getattr(peak, name), getattr(peak, f"{name}_error"))
                row[f"{name} theory"] = round(expected, 12)
            rows.append(row | _extent(peak) | {"ring bias of width": bias_cell(peak.ring_bias)})
    caption = (
        "Measures that assume no scaling function, with the bins' window undone. The velocity is "
        "the maximum's position over the lag. Width and skewness are moments under a Gaussian "
        "weight as wide as the peak, scaled to be the usual ones for a nearly Gaussian peak."
    )
    return Table("peaks", "Peaks", caption, rows)


def _exponents(modes: tuple[ModeAnalysis, ...]) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            **which(mode),
            "first lag": z.first_lag,
            "last lag": z.last_lag,
            "z from width": Estimate(z.z, z.z_error),
            "z from height": Estimate(z.z_height, z.z_height_error),
            "theory": mode.prediction.z,
            "remarks": remarks(z),
            "ring bias": bias_cell(z.ring_bias),
        }
        for mode in modes
        for z in mode.exponents
    ]
    caption = "From width ~ t^(1/z) and height ~ t^(-1/z) between neighbouring lags."
    return Table("exponents", "Effective exponents", caption, rows)
