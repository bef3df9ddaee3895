"""All the physics that runner/, storage/, cluster/ and cost/ may import, and the kinds of model."""

import json
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics import mode_coupling
from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL, read_ensemble
from tlmpi.physics.initial import STATIONARY, Initial, StartArray, StartFunction, read_initial
from tlmpi.physics.lanes import LaneSystem
from tlmpi.physics.measured.record import KEY as MEASUREMENT
from tlmpi.physics.measured.record import Measurement, read_measurement
from tlmpi.physics.measured.system import MeasuredSystem
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import rule_theory
from tlmpi.physics.rules.system import RuleSystem
from tlmpi.physics.starts import Given, Start
from tlmpi.physics.system import System

__all__ = [
    "MEASUREMENT",
    "AnyModel",
    "Dynamics",
    "Given",
    "Initial",
    "Measurement",
    "Start",
    "StartArray",
    "StartFunction",
    "System",
    "read_initial",
    "read_measurement",
    "stored_system",
    "system_of",
    "theory",
]

AnyModel = Model | Rules


def system_of(
    model: AnyModel,
    L: int,
    ensemble: str | None = None,
    warm_up: float | None = None,
    initial: Initial | None = None,
    bond: int | None = None,
    measurement: Measurement | None = None,
) -> System:
    """Without an ensemble, particle numbers are fixed."""
    ensemble = CANONICAL if ensemble is None else read_ensemble(ensemble)
    kind: Any = RuleSystem if isinstance(model, Rules) else LaneSystem
    if measurement:
        kind = partial(MeasuredSystem, measured=measurement)
    system: System = kind(
        model, L, ensemble, warm_up, None if initial == STATIONARY else initial, bond
    )
    if initial == STATIONARY and not system.start.stationary:
        raise TlmpiError(
            f"this model cannot start in its stationary state, since {system.why_no_theory}; "
            "leave out start, and give a warm_up in which it settles"
        )
    return system


def stored_system(parameters: Mapping[str, Any], *settings: Any) -> System:
    """From what `System.parameters` gave, and the further arguments of `system_of`."""
    if "rules" in parameters:
        stored = parameters.get(MEASUREMENT)
        model, measured = Rules(**json.loads(parameters["rules"])), stored and _read(stored)
        return partial(system_of, measurement=measured)(model, *settings)
    return system_of(Model(**{key: parameters[key] for key in (*ARRAY_FIELDS, "m")}), *settings)


@lru_cache(maxsize=4)  # every checkpoint of a run has the same
def _read(text: bytes) -> Measurement:
    return read_measurement(json.loads(text))


@usual_numerics
def theory(
    model: AnyModel, L: int | None = None, zero: float | None = None, *, degenerate: bool = False
) -> mode_coupling.Theory:
    """`tlmpi.theory`, where it is exact."""
    if isinstance(model, Rules):
        return rule_theory(model, L, zero, degenerate=degenerate)
    return mode_coupling.theory(model, L, zero, degenerate=degenerate)
