"""A model's theory as text for people and as JSON for programs."""

import json
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import KPZ, Mode, exponent_name

LINE = 98  # leaves room for the "# " of a comment


def as_json(found: Theory, notes: Sequence[str] = ()) -> str:
    """Strict JSON with every digit. null stands where theory predicts nothing."""
    modes = [
        {
            "velocity": mode.velocity,
            "class": mode.kind,
            "z": mode.z,
            "scale": mode.scale,
            "asymmetry": mode.asymmetry,
            "drivers": mode.drivers,
        }
        for mode in found.modes
    ]
    arrays = ("R", "G", "currents", "K", "J", "hessians", "velocities")
    document = {name: getattr(found, name).tolist() for name in arrays} | {
        "modes": modes,
        "zero": found.zero,
        "notes": [*notes, *found.notes],
        "warnings": found.warnings,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def as_text(found: Theory, densities: Sequence[float], notes: Sequence[str] = ()) -> str:
    sections = [
        ["densities rho[lane]", *_rows(np.array(densities))],
        ["currents j[lane]", *_rows(found.currents)],
        ["K, the covariance of the densities", *_rows(found.K)],
        ["J[i][j] = d j_i / d rho_j", *_rows(found.J)],
        *_stack("H[{}], the Hessian of that lane's current", found.hessians),
        ["R[mode][lane], with R J R^-1 diagonal and R K R^T = 1", *_rows(found.R)],
        ["velocities v[mode]", *_rows(found.velocities)],
        *_stack("G[{}], the coupling matrix of that mode", found.G),
        mode_table(found.modes),
        [
            *remarks("note", [*notes, *found.notes]),
            *remarks("warning", found.warnings),
            f"Couplings G[a][b][b] of size {found.zero:.3g} or less count as zero (set by --zero).",
        ],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections)


def mode_table(modes: Sequence[Mode]) -> list[str]:
    """One line a mode under a heading. A dash stands where theory predicts nothing."""
    velocities = _without_noise(np.array([mode.velocity for mode in modes]))
    rows = [("mode", "velocity", "class", "z", "scale", "asymmetry", "driven by")]
    for a, mode in enumerate(modes):
        symbol = "lambda" if mode.kind == KPZ else "E"
        rows.append(
            (
                str(a),
                f"{velocities[a]: .6g}",
                mode.kind,
                exponent_name(mode.z),
                "-" if mode.scale is None else f"{symbol} = {mode.scale:.6g}",
                "-" if mode.asymmetry is None else f"{mode.asymmetry: .4g}",
                ", ".join(map(str, mode.drivers)) or "-",
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def remarks(label: str, texts: Iterable[str]) -> list[str]:
    return [
        line
        for text in texts
        for line in textwrap.wrap(
            f"{label}: {text}", LINE, subsequent_indent="  ", break_on_hyphens=False
        )
    ]


def _stack(title: str, matrices: Array) -> list[list[str]]:
    cleaned = _without_noise(matrices)
    return [[title.format(number), *_rows(matrix)] for number, matrix in enumerate(cleaned)]


def _rows(values: Array) -> list[str]:
    rows = np.atleast_2d(_without_noise(values))
    return ["".join(f" {value:12.6g}" for value in row) for row in rows]


def _without_noise(values: Array) -> Array:
    return np.where(abs(values) > 1e-12 * abs(values).max(), values, 0.0)
