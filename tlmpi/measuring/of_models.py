"""The measured theory of any model, as `theory --measure` and Python give it."""

import numpy as np

from tlmpi.errors import require_sites
from tlmpi.measuring.crew import Crew
from tlmpi.physics.measured.theory import MeasuredTheory, measured_theory
from tlmpi.physics.model import require_model
from tlmpi.physics.rules.from_lanes import hop_rules
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import survey
from tlmpi.physics.universality import require_zero
from tlmpi.seams import AnyModel, Measurement


def as_rules(model: AnyModel, L: int | None) -> Rules:
    """With the rates of that ring."""
    rules = model if isinstance(model, Rules) else hop_rules(require_model(model))
    return rules if L is None else rules.at_length(require_sites(L))


def theory_by(
    crew: Crew,
    model: Rules,
    ring: int | None,
    zero: float | None,
    degenerate: bool,
    precision: float,
    seed: int,
    stored: Measurement | None = None,
) -> MeasuredTheory:
    """Collective. Given a `ring`, it is at the densities which that realises."""
    zero = None if zero is None else require_zero(zero)
    found = stored or crew.measure(model, precision, seed)
    change = None if ring is None else found.change_to(np.divide(model.particles(ring), ring))
    measure = survey(model).measure
    return measured_theory(found, change, zero, degenerate=degenerate, measure=measure)
