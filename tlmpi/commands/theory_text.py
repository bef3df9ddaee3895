"""A model's theory as text for people and as JSON for programs."""

import json
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from tlmpi import display
from tlmpi.arrays import Array
from tlmpi.physics.mode_coupling import Theory, mode_rows
from tlmpi.physics.universality import Mode

LINE = 98  # leaves room for the "# " of a comment


def as_json(found: Theory, notes: Sequence[str]) -> str:
    """Strict JSON with every digit. null stands where theory predicts nothing."""
    modes = [
        {
            "velocity": mode.velocity,
            "class": mode.kind,
            "z": mode.z,
            "scale": mode.scale,
            "sum_rule_scale": mode.sum_rule_scale,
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
    if found.blocks:
        document["blocks"] = found.blocks
    return json.dumps(document, indent=2, allow_nan=False)


def as_text(found: Theory, densities: Sequence[float], notes: Sequence[str]) -> str:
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
    return display.text_table(mode_rows(modes))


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
