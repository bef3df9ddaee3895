"""A lane model's hops as rules."""

from collections import defaultdict

from tlmpi.errors import TlmpiError
from tlmpi.physics.dynamics import Catalyst
from tlmpi.physics.model import Model
from tlmpi.physics.moves import paired_hops
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.notation import ANY, Rule


def hop_rules(model: Model) -> Rules:
    """All have their bond in one place, so that those which exclude each other share events."""
    if model.m > 1:
        raise TlmpiError(
            f"only a model with m = 1 has rules, and this has m = {model.m}; run it as it is"
        )
    moves, densities = paired_hops(model).moves, model.densities  # each goes one way
    rates = defaultdict[Rule, float](float)
    gates = [gate for move in moves for gate in (move.right, move.left)]
    margin = any(isinstance(gate, Catalyst) and gate.site < 0 for gate in gates)
    for move in moves:
        sides = []
        for bond in ("10", "01") if move.right else ("01", "10"):
            lanes = [[ANY] * (2 + 2 * margin) for _ in densities]
            lanes[move.species][margin : margin + 2] = bond
            if isinstance(gate := move.right or move.left, Catalyst):
                lanes[gate.species][margin + gate.site] = "0" if gate.must_be_empty else "1"
            sides.append(tuple(map("".join, lanes)))
        rates[Rule(*sides)] += move.rate
    rules = {str(rule): rate for rule, rate in rates.items()}
    for lane in set(range(len(densities))) - {move.species for move in moves}:
        still = (
            "/".join(x if k == lane else ".." for k in range(len(densities))) for x in ("10", "01")
        )
        rules[" -> ".join(still)] = 0.0  # a lane that never moves has its states all the same
    return Rules(rules, [{"1": density} for density in densities])
