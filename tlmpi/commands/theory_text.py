"""A model's theory as text for people and as JSON for programs."""

import json
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tlmpi import display
from tlmpi.arrays import Array, IntArray
from tlmpi.config.schema import Config
from tlmpi.physics.ensembles import rounding_ring
from tlmpi.physics.measured.modes import ZERO_ERRORS
from tlmpi.physics.measured.record import KEY
from tlmpi.physics.measured.theory import MeasuredTheory
from tlmpi.physics.mode_coupling import ARRAYS, MARKOV, Theory, mode_rows, shown
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import Survey
from tlmpi.physics.universality import Mode

LINE = 98  # leaves room for the "# " of a comment


def heading(config: Config) -> tuple[int | None, str, list[str]]:
    """(The ring to which densities are rounded, the title, the first notes.)"""
    model, run = config.model, config.run
    L = rounding_ring(run.L, run.ensemble) if run and run.L else None
    title = f"{config.name}: {model.words}{'' if L is None else f', on a ring of L = {L}'}\n"
    return L, title, config.notes + ([] if L is None else model.rounding_notes(L))


def of_species(model: Rules, densities: Array | None) -> dict[str, Any]:
    """The further keys of a model of rules."""
    return {
        "species": model.species,
        "densities": None if densities is None else densities.tolist(),
        "fields": None if model.unevenness else model.process().fields.tolist(),
    }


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
    if isinstance(found, MeasuredTheory):
        for row, mode in zip(modes, found.modes, strict=True):
            for name in ("velocity", "scale", "asymmetry"):
                row[f"{name}_error"] = None if row[name] is None else vars(mode)[f"{name}_error"]
        document["errors"] = {name: errors.tolist() for name, errors in found.errors.items()}
        document[KEY] = found.measurement.table()
    return json.dumps(document, indent=2, allow_nan=False)


def json_without_theory(measure: str, notes: Sequence[str], more: dict[str, Any]) -> str:
    """The same keys."""
    found = {"measure": measure, **more, "modes": [], "zero": None, "notes": notes, "warnings": []}
    return json.dumps(dict.fromkeys(ARRAYS) | found, indent=2, allow_nan=False)


def stationary_state(found: Survey, densities: Array | None, errors: Array | None = None) -> str:
    """Of a model of rules."""
    process, names = found.process, found.process.names
    proven = f"{found.measure.replace(MARKOV, 'Markov')}, proven to be stationary"
    sections = [[f"measure: {proven if found.fluid else found.measure}"]]
    if densities is not None:
        texts = map(shown, densities, 0 * densities if errors is None else errors)
        rows = [(f"  {name}", text) for name, text in zip(names, texts, strict=True)]
        sections.append(["densities of the species", *display.text_table(rows)])
    fields = [f"  {number}: {_sum(row, names)}" for number, row in enumerate(process.fields)]
    sections.append(["conserved fields", *(fields or ["  none"])])
    return "\n\n".join("\n".join(lines) for lines in sections)


def as_text(found: Theory, index: str, notes: Sequence[str]) -> str:
    """`index` is what the fields are called."""
    errors = found.errors if isinstance(found, MeasuredTheory) else {}

    def rows(name: str) -> list[str]:
        return _rows(getattr(found, name), errors.get(name))

    def stack(title: str, name: str) -> list[list[str]]:
        lines = np.reshape(rows(name), (len(found.K), -1)).tolist()
        return [[title.format(number), *own] for number, own in enumerate(lines)]

    zeros = f"Couplings G[a][b][b] of size {found.zero:.3g} or less count as zero (set by --zero)"
    sections = [
        [f"densities rho[{index}]", *_rows(found.fields @ found.densities)],
        [f"currents j[{index}]", *rows("currents")],
        ["K, the covariance of the densities", *rows("K")],
        ["J[i][j] = d j_i / d rho_j", *rows("J")],
        *stack(f"H[{{}}], the Hessian of that {index}'s current", "hessians"),
        [f"R[mode][{index}], with R J R^-1 diagonal and R K R^T = 1", *rows("R")],
        ["velocities v[mode]", *rows("velocities")],
        *stack("G[{}], the coupling matrix of that mode", "G"),
        mode_table(found.modes),
        [
            *remarks("note", [*notes, *found.notes]),
            *remarks("warning", found.warnings),
            zeros + f",\nas do those within {ZERO_ERRORS} errors of 0" * bool(errors) + ".",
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


def _rows(values: Array, errors: Array | None = None) -> list[str]:
    """A line for each row along the last axis."""
    texts = np.vectorize(shown)(_without_noise(values), 0.0 if errors is None else errors)
    width = 12 if errors is None else 15
    return ["".join(f" {x:>{width}}" for x in row) for row in texts.reshape(-1, values.shape[-1])]


def _without_noise(values: Array) -> Array:
    return np.where(abs(values) > 1e-12 * abs(values).max(), values, 0.0)
