"""A model's theory as text for people and as JSON for programs."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tlmpi import display
from tlmpi.arrays import Array, IntArray
from tlmpi.physics.mode_coupling import MARKOV, Theory, mode_rows
from tlmpi.physics.rules.survey import Survey
from tlmpi.physics.universality import Mode

LINE = 98  # leaves room for the "# " of a comment
ARRAYS = ("R", "G", "currents", "K", "J", "hessians", "velocities")


def as_json(found: Theory, notes: Sequence[str], more: dict[str, Any]) -> str:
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
    document = {name: getattr(found, name).tolist() for name in ARRAYS} | {
        "measure": found.measure,
        **more,
        "modes": modes,
        "zero": found.zero,
        "notes": [*notes, *found.notes],
        "warnings": found.warnings,
    }
    if found.blocks:
        document["blocks"] = found.blocks
    return json.dumps(document, indent=2, allow_nan=False)


def json_without_theory(measure: str, notes: Sequence[str], more: dict[str, Any]) -> str:
    """The same keys."""
    found = {"measure": measure, **more, "modes": [], "zero": None, "notes": notes, "warnings": []}
    return json.dumps(dict.fromkeys(ARRAYS) | found, indent=2, allow_nan=False)


def stationary_state(found: Survey, densities: Array | None) -> str:
    """Of a model of rules."""
    process, names = found.process, found.process.names
    proven = f"{found.measure.replace(MARKOV, 'Markov')}, proven to be stationary"
    sections = [[f"measure: {proven if found.fluid else found.measure}"]]
    if densities is not None:
        rows = [(f"  {name}", f"{x:.6g}") for name, x in zip(names, densities, strict=True)]
        sections.append(["densities of the species", *display.text_table(rows)])
    fields = [f"  {number}: {_sum(row, names)}" for number, row in enumerate(process.fields)]
    sections.append(["conserved fields", *(fields or ["  none"])])
    return "\n\n".join("\n".join(lines) for lines in sections)


def as_text(found: Theory, index: str, notes: Sequence[str]) -> str:
    """`index` is what the fields are called."""
    sections = [
        [f"densities rho[{index}]", *_rows(found.fields @ found.densities)],
        [f"currents j[{index}]", *_rows(found.currents)],
        ["K, the covariance of the densities", *_rows(found.K)],
        ["J[i][j] = d j_i / d rho_j", *_rows(found.J)],
        *_stack(f"H[{{}}], the Hessian of that {index}'s current", found.hessians),
        [f"R[mode][{index}], with R J R^-1 diagonal and R K R^T = 1", *_rows(found.R)],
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


def _sum(factors: IntArray, names: Sequence[str]) -> str:
    terms = [
        f"{'-' if factor < 0 else '+'} {f'{abs(factor)} ' * (abs(factor) > 1)}n({name})"
        for factor, name in zip(factors.tolist(), names, strict=True)
        if factor
    ]
    return " ".join(terms).removeprefix("+ ")


def _stack(title: str, matrices: Array) -> list[list[str]]:
    cleaned = _without_noise(matrices)
    return [[title.format(number), *_rows(matrix)] for number, matrix in enumerate(cleaned)]


def _rows(values: Array) -> list[str]:
    rows = np.atleast_2d(_without_noise(values))
    return ["".join(f" {value:12.6g}" for value in row) for row in rows]


def _without_noise(values: Array) -> Array:
    return np.where(abs(values) > 1e-12 * abs(values).max(), values, 0.0)
