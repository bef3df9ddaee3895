"""All the physics that runner/, storage/, cluster/ and cost/ may import, and the kinds of model."""

import json
from collections.abc import Mapping
from typing import Any

from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics import mode_coupling
from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL, read_ensemble
from tlmpi.physics.initial import STATIONARY, Initial, StartArray, StartFunction, read_initial
from tlmpi.physics.lanes import LaneSystem
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import rule_theory
from tlmpi.physics.rules.system import RuleSystem
from tlmpi.physics.starts import Given, Start
from tlmpi.physics.system import System

__all__ = [
    "AnyModel",
    "Dynamics",
    "Given",
    "Initial",
    "Start",
    "StartArray",
    "StartFunction",
    "System",
    "read_initial",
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
) -> System:
    """Without an ensemble, particle numbers are fixed."""
    ensemble = CANONICAL if ensemble is None else read_ensemble(ensemble)
    kind: Any = RuleSystem if isinstance(model, Rules) else LaneSystem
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
        return system_of(Rules(**json.loads(parameters["rules"])), *settings)
    return system_of(Model(**{key: parameters[key] for key in (*ARRAY_FIELDS, "m")}), *settings)


@usual_numerics
def theory(
    model: AnyModel, L: int | None = None, zero: float | None = None, *, degenerate: bool = False
) -> mode_coupling.Theory:
    """Mode-coupling theory for `model`; with L, at the densities realised on that ring.

    A coupling G[a][b][b] counts as zero if its size is `zero` or less, at the densities asked
    for or at those realised: rounding to a multiple of 1/L does not undo a tuned zero, though
    it earns a note. Velocities that are equal at either raise TlmpiError, unless `degenerate`
    asks for those modes as a block of class "degenerate", with no z and no scale. Rules that
    have no theory raise TlmpiError, which says why.
    """
    if isinstance(model, Rules):
        return rule_theory(model, L, zero, degenerate=degenerate)
    return mode_coupling.theory(model, L, zero, degenerate=degenerate)
