"""An analysis as plain Python values: nested for JSON, or as flat rows for pandas."""

import math
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmpi_analysis.fits.sum_rules import verdict

if TYPE_CHECKING:
    from tlmpi_analysis.fits.results import Analysis, ModeAnalysis

Row = dict[str, Any]


def nested(analysis: "Analysis") -> Row:
    run, (passed, sentence) = analysis.run, verdict(analysis.sum_rules)
    return plain(
        {
            "name": run.name,
            "L": run.L,
            "P": run.P,
            "ensemble": run.ensemble,
            "partial": run.partial,
            "lags": [one.lag for one in analysis.lags],
            "completeness": [one.completeness for one in analysis.lags],
            "meeting_time": run.meeting_time,
            "notes": analysis.notes,
            "warnings": analysis.warnings,
            "modes": [
                _about(mode)
                | {"verdict": analysis.verdicts[mode.number], "fourier": mode.fourier}
                | _series(mode)
                for mode in analysis.modes
            ],
            "sum_rules": {"passed": passed, "verdict": sentence, "checks": analysis.sum_rules},
        }
    )


def flat(analysis: "Analysis") -> dict[str, list[Row]]:
    """A table for each of the JSON's lists, under its name. Tables with no row are left out."""
    tables: dict[str, list[Any]] = {}
    for mode in analysis.modes:
        lists = {
            "modes": [_about(mode)],
            "verdicts": [analysis.verdicts[mode.number]],
            **_series(mode),
            "fourier": mode.fourier_by_first_lag[:1],
            "fourier_ranges": mode.fourier.ranges if mode.fourier else (),
        }
        for name, rows in lists.items():
            which = {"mode": mode.number, "name": mode.name}
            tables.setdefault(name, []).extend(which | _record(row) for row in rows)
    tables["lags"] = [
        {name: getattr(one, name) for name in ("lag", "completeness", "off_diagonal")}
        | {"off_diagonal_noise": one.off_diagonal_noise}
        for one in analysis.lags
    ]
    tables["sum_rules"] = list(analysis.sum_rules)
    return {name: list(map(_scalars, rows)) for name, rows in tables.items() if rows}


def plain(value: Any) -> Any:
    """With dicts for dataclasses, lists for tuples and arrays, and None for NaN."""
    if is_dataclass(value) or isinstance(value, dict):
        return {key: plain(item) for key, item in _record(value).items()}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _about(mode: "ModeAnalysis") -> Row:
    prediction = mode.prediction
    return {
        "name": mode.name,
        "velocity": prediction.velocity,
        "class": prediction.kind,
        "z": prediction.z,
        "scale": prediction.scale,
        "asymmetry": prediction.asymmetry,
        "amplitude": mode.amplitude,
        "block": mode.block,
        "collapse_z": mode.collapse_z,
    }


def _series(mode: "ModeAnalysis") -> Row:
    """The results of which a mode has one for each lag."""
    a = mode.amplitude.theory if mode.amplitude else math.nan
    return {
        "l1": [_record(fit) | {"a": a * fit.ratio, "a_error": a * fit.error} for fit in mode.l1],
        "l1_free_asymmetry": mode.l1_free_asymmetry,
        "fourier_by_first_lag": mode.fourier_by_first_lag,
        "peaks": mode.peaks,
        "exponents": mode.exponents,
        "currents": mode.currents,
        "second_moments": mode.second_moments,
        "memory": mode.memory,
    }


def _record(value: Any) -> Row:
    if isinstance(value, dict):
        return value
    return {field.name: getattr(value, field.name) for field in fields(value) if field.repr}


def _scalars(row: Any) -> Row:
    """The row's numbers, flags and texts. NaN keeps a column of numbers numeric."""
    return {
        key: math.nan if value is None else value.item() if isinstance(value, np.generic) else value
        for key, value in _record(row).items()
        if key != "amplitude" and (value is None or np.isscalar(value))
    }
