"""All the physics that runner/, storage/, cluster/ and cost/ may import, and the kinds of model."""

from collections.abc import Mapping
from typing import Any

from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL, read_ensemble
from tlmpi.physics.lanes import LaneSystem
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.physics.starts import Given, Start
from tlmpi.physics.system import System

__all__ = ["AnyModel", "Dynamics", "Given", "Start", "System", "stored_system", "system_of"]

AnyModel = Model


def system_of(model: AnyModel, L: int, ensemble: str | None = None) -> System:
    """Without an ensemble, particle numbers are fixed."""
    return LaneSystem(model, L, CANONICAL if ensemble is None else read_ensemble(ensemble))


def stored_system(parameters: Mapping[str, Any], L: int, ensemble: str) -> System:
    """From what `System.parameters` gave."""
    return system_of(Model(**{key: parameters[key] for key in (*ARRAY_FIELDS, "m")}), L, ensemble)
