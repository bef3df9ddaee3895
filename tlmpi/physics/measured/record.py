"""What a measurement has found, as results and files of `theory --measure --json` keep it."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.measured.expansion import Expansion
from tlmpi.physics.measured.states import States
from tlmpi.physics.rules.model import Rules

VERSION = 1
KEY = "measurement"  # in the JSON of a theory
NOISE, STENCIL, RING = SOURCES = "noise", "stencil", "ring"  # of errors


@dataclass(frozen=True, eq=False)
class Measurement:
    """The error of any f is the root of the sum of (f(value + shift) - f(value))^2."""

    model: Rules  # whose rates do not depend on L
    value: Expansion
    shifts: Expansion  # [shift, ...]: one for each group's noise, and for each bias that shows
    sources: tuple[str, ...]  # of each shift
    precision: float
    seed: int
    rings: tuple[int, ...]
    half_life: float  # of the longest wave on the longest ring
    reach: float  # roughly the range of static correlations, in sites
    warnings: tuple[str, ...] = ()

    @cached_property
    def states(self) -> States:
        return States.of(self.model)

    def is_of(self, model: Rules) -> bool:
        """However its rules are spelled."""
        mine, theirs = self.states, States.of(model)
        same = mine.process == theirs.process
        return same and not self.change_to(theirs.shares[theirs.species]).any()

    def change_to(self, densities: Array) -> Array:
        """Of the fields, from where they were measured to these densities of the species."""
        states = self.states
        return np.round(states.process.fields @ (densities - states.shares[states.species]), 12)

    def table(self) -> dict[str, Any]:
        found = {"version": VERSION} | {one.name: getattr(self, one.name) for one in fields(self)}
        for name in ("value", "shifts"):
            found[name] = {key: x.tolist() for key, x in getattr(self, name)._asdict().items()}
        return found | {"model": self.model.table()}

    @cached_property
    def text(self) -> str:
        return json.dumps(self.table(), allow_nan=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measurement) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)


def read_measurement(table: Any) -> Measurement:
    """From what `Measurement.table` gave."""
    try:
        if table["version"] > VERSION:
            raise TlmpiError(f"it has version {table['version']}, so upgrade tlmpi")
        value, shifts = (
            Expansion(**{key: np.array(x, float) for key, x in table[name].items()})
            for name in ("value", "shifts")
        )
        found = Measurement(
            Rules(**table["model"]),
            value,
            shifts,
            tuple(table["sources"]),
            float(table["precision"]),
            int(table["seed"]),
            tuple(map(int, table["rings"])),
            float(table["half_life"]),
            float(table["reach"]),
            tuple(map(str, table["warnings"])),
        )
        _check(found)
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise TlmpiError(f"its measurement cannot be read: {cause}") from None
    return found


def _check(found: Measurement) -> None:
    shapes = Expansion.shapes(*found.states.process.fields.shape[::-1])
    for name, shape, value, shifts in zip(
        Expansion._fields, shapes, found.value, found.shifts, strict=True
    ):
        fits = (value.shape, shifts.shape) == (shape, (len(found.sources), *shape))
        if not (fits and np.isfinite(value).all() and np.isfinite(shifts).all()):
            raise ValueError(f"{name} is no array of numbers that fits the model")
    if not np.linalg.eigvalsh(found.value.K)[0] > 0:
        raise ValueError("K is not positive")
    sizes = found.half_life, found.precision, 1 + found.reach, *found.rings
    if not (
        found.rings and set(found.sources) <= set(SOURCES) and all(0 < x < 1e99 for x in sizes)
    ):
        raise ValueError("its rings, times or sources are out of range")
