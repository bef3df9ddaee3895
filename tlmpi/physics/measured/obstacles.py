"""Models whose hydrodynamics cannot be measured."""

import numpy as np

from tlmpi.physics.measured.states import States
from tlmpi.physics.rules import hidden_laws
from tlmpi.physics.rules.model import Rules

MOST_FIELDS = 6  # beyond these, a polynomial of degree 4 has too many terms for one batch


def unmeasurable(model: Rules) -> str:
    """What shows with no simulation. It is empty if a measurement can be tried."""
    if model.unevenness:
        return f"hydrodynamics needs a uniform ring, and {model.unevenness}"
    process = model.process()
    if not (count := len(process.fields)):
        return "the rules conserve nothing, so there are no hydrodynamic modes"
    if count > MOST_FIELDS:
        return f"the rules conserve {count} fields, and a measurement handles {MOST_FIELDS}"
    states = States.of(model)
    if np.linalg.eigvalsh(states.field_room)[0] < 1e-12:
        return "a conserved field is at the end of its range, where it cannot vary both ways"
    return hidden_laws.fate(process, states.fields @ states.shares)
