"""Mode-coupling theory from measured hydrodynamics, with the error of every number."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tlmpi.arrays import Array
from tlmpi.display import with_error
from tlmpi.physics.blocks import block_name
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.measured.modes import EQUAL_ERRORS, ZERO_ERRORS, Modes
from tlmpi.physics.measured.record import KEY, RING, STENCIL, Measurement
from tlmpi.physics.mode_coupling import ARRAYS, UNKNOWN, Theory, theory_of
from tlmpi.physics.universality import DIFFUSIVE, Mode, exponent_name, modes_of

CLEAR_ERRORS = 5  # from so many on, chance has not made a coupling
_ROUNDING = 1e-8

modes_in = lru_cache(maxsize=16)(Modes)


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredTheory(Theory):
    """It also has `errors`, with an array for the name of each, and `to_json()`."""

    errors: dict[str, Array]
    measurement: Measurement
    variations: tuple[Theory, ...]  # with the same classes, for each of the measurement's shifts

    def shifts_of(self, quantity: Callable[[Theory], Array | float]) -> Array:
        return np.array(list(map(quantity, self.variations))) - quantity(self)

    def to_json(self) -> str:
        """The text of a file for the key `hydrodynamics`."""
        return json.dumps({KEY: self.measurement.table()})


def measured_theory(
    measurement: Measurement,
    change: Array | None = None,
    zero: float | None = None,
    *,
    degenerate: bool = False,
    measure: str = UNKNOWN,
) -> MeasuredTheory:
    """With the fields' densities off those measured by a slight `change`, which undoes no zero."""
    found = modes_in(measurement)
    change = np.zeros(len(measurement.value.K)) if change is None else change
    fluids = found.fluids_at(change) if change.any() else found.fluids
    kept = ~found.vanishes(lambda fluid: fluid.G)
    clean = replace(fluids[0], G=fluids[0].G * kept)
    noise = found.cubic_terms(clean) * found.vanishes(found.cubic_terms)
    clean = replace(clean, cubic=clean.cubic - noise)
    densities = [one.at(change).densities for one in found.expansions]
    state = {"fields": measurement.states.process.fields.copy(), "densities": densities[0]}
    base = theory_of(clean, clean, found.clock, zero, degenerate, (), measure=measure, **state)
    kept &= abs(clean.G) > base.zero

    def varied(fluid: Hydrodynamics, own: Array) -> Theory:
        modes = modes_of(fluid.velocities, fluid.G * kept, 0.0, base.blocks)
        return replace(base, **vars(fluid), modes=modes, densities=own)

    rows = [varied(*pair) for pair in zip(fluids, densities, strict=True)]
    values, errors = {}, {}
    for name in (*ARRAYS, "densities"):
        own = [getattr(row, name) for row in rows]
        values[name], errors[name] = _without_rounding(own[0], found.error(own))
    modes = tuple(
        replace(
            mode,
            velocity=float(values["velocities"][a]),
            velocity_error=float(errors["velocities"][a]),
            scale_error=float(found.error(row.modes[a].scale or 0.0 for row in rows)),
            asymmetry_error=float(found.error(row.modes[a].asymmetry or 0.0 for row in rows)),
        )
        for a, mode in enumerate(base.modes)
    )
    notes = (
        *_origin(found),
        *_zeros(base, values["G"], errors["G"], kept, found.least),
        *base.notes,
    )
    changed: dict[str, Any] = values | {"modes": modes, "notes": notes}
    changed["warnings"] = *measurement.warnings, *base.warnings
    return MeasuredTheory(
        **vars(base) | changed,
        errors=errors,
        measurement=measurement,
        variations=tuple(rows[1:]),
    )


def _without_rounding(value: Array, error: Array) -> tuple[Array, Array]:
    """What a symmetry or a conservation law fixes has no error."""
    least = _ROUNDING * abs(value).max()
    return np.where(abs(value) > least, value, 0.0), np.where(error > least, error, 0.0)


def _origin(found: Modes) -> Iterator[str]:
    measurement = found.measurement
    *shorter, longest = measurement.rings
    words = {STENCIL: "the stencil's truncation", RING: "the finite ring"}
    shown = " and ".join(words[source] for source in words if source in measurement.sources)
    yield (
        f"this theory is measured, on rings of {', '.join(map(str, shorter))} and {longest} sites "
        f"that have relaxed, for precision = {measurement.precision:g} with seed "
        f"{measurement.seed}. Its errors include "
        + (
            f"what shows of {shown}"
            if shown
            else "the stencil and the ring, whose biases are lost in the noise"
        )
    )
    if found.asymmetry[1] > found.least:  # else one field or a symmetry leaves nothing to check
        yield f"J K is symmetric, as it must be: it is off by {with_error(*found.asymmetry)}"
    for block in found.blocks:
        yield (
            f"the velocities of {block_name(block)} count as equal, since they agree within "
            f"{EQUAL_ERRORS} errors; a smaller precision may part them"
        )


def _zeros(base: Theory, G: Array, errors: Array, kept: np.ndarray, least: float) -> Iterator[str]:
    """Of each coupling that is zero or might be: what would follow otherwise."""
    exact, harmless = [], []
    for a, b in np.ndindex(G.shape[:2]):
        at, name = (a, b, b), f"G[{a}][{b}][{b}]"
        clear = kept[at] and abs(G[at]) > CLEAR_ERRORS * errors[at]
        if base.modes[a].block or clear:
            continue
        if max(abs(G[at]), errors[at]) <= least:
            exact.append(name)
            continue
        other = G * kept
        other[at] = 0.0 if kept[at] else max(abs(G[at]), errors[at])
        changes = _changes(base.modes, modes_of(base.velocities, other, 0.0, base.blocks))
        said = f"{name} = {with_error(G.item(at), errors.item(at))}"
        if kept[at] and changes:
            yield (
                f"{said} is only {abs(G[at]) / errors[at]:.1f} errors from zero. If it were zero, "
                f"{changes}"
            )
        elif changes:
            why = f"it is within {ZERO_ERRORS} errors of that"
            why = "it is so small" if abs(G[at]) > ZERO_ERRORS * errors[at] else why
            yield f"{said} counts as zero, since {why}. If it were not, {changes}"
        elif not kept[at]:
            harmless.append(said)
    if exact:
        yield f"by the rules' symmetry, {', '.join(exact)} {'are' if exact[1:] else 'is'} exactly 0"
    if harmless:
        yield (
            f"{', '.join(harmless)} {'count' if harmless[1:] else 'counts'} as zero; if not, the "
            "classes would be the same"
        )


def _changes(modes: tuple[Mode, ...], others: tuple[Mode, ...]) -> str:
    def name(mode: Mode) -> str:
        return mode.kind + f" with z = {exponent_name(mode.z)}" * (
            mode.kind != DIFFUSIVE and bool(mode.z)
        )

    pairs = enumerate(zip(modes, others, strict=True))
    return ", and ".join(
        f"mode {a} would be {name(y)}" for a, (x, y) in pairs if name(x) != name(y)
    )
