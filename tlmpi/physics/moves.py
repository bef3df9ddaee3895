"""A lane model's rates as moves at constant rates. Each lane is a species, with m cells a site."""

from tlmpi.physics.dynamics import Catalyst, Gate, Hops, Move
from tlmpi.physics.model import ROUNDING, Model, Vector, slowest_rate


def single_hops(model: Model) -> Hops:
    """Moves whose sum, averaged over the cells, is the model's hop rates."""
    moves = []
    for lane in range(model.lanes):
        right = _gates(lane, model.right[lane], model.right_coupling[lane], model.m)
        left = _gates(lane, model.left[lane], model.left_coupling[lane], model.m)
        while right or left:
            rate = min(side[0][1] for side in (right, left) if side)
            moves.append(Move(lane, _spend(right, rate), _spend(left, rate), rate))
    return Hops(moves, model.lanes * model.m, bonds=1)


def event_rate(model: Model) -> float:
    """Events on a bond in a unit of time, over all lanes."""
    return single_hops(model).rate


def paired_hops(model: Model) -> Hops:
    """Moves of one direction each, to be made on two neighbouring bonds at once."""
    moves = [
        Move(lane, gate, False, rate) if rightwards else Move(lane, False, gate, rate)
        for lane in range(model.lanes)
        for rightwards, base, couplings in (
            (True, model.right, model.right_coupling),
            (False, model.left, model.left_coupling),
        )
        for gate, rate in _gates(lane, base[lane], couplings[lane], model.m)
    ]
    return Hops(moves, model.lanes * model.m, bonds=2)


def _gates(lane: int, base: float, couplings: Vector, m: int) -> list[tuple[Gate, float]]:
    """One direction's (gate, rate) pairs. A term c n with c < 0 is c m + |c| (m - n)."""
    constant = slowest_rate(base, couplings, m)
    gates: list[tuple[Gate, float]] = [(True, m * constant)] if constant > ROUNDING * base else []
    for other, coupling in enumerate(couplings):
        if coupling:
            for site in (-1, 2) if other == lane else (0, 1):
                gates.append((Catalyst(other, site, coupling < 0), m * m * abs(coupling) / 2))
    return gates


def _spend(gates: list[tuple[Gate, float]], rate: float) -> Gate:
    """Take `rate` off the first gate, and drop that gate once it is used up."""
    if not gates:
        return False
    gate, available = gates.pop(0)
    if available - rate > ROUNDING * available:
        gates.insert(0, (gate, available - rate))
    return gate
