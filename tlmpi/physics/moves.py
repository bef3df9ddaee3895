"""A model's rates as constant-rate moves on one-bit cells, which is all that the kernel knows.

A site holds m one-bit channels for each lane. A move picks a channel on each side of a bond.
If they differ, the particle hops across, provided that the gate for its direction is open.
A right and a left hop exclude each other, so one move serves both. Two hops in one direction on
neighbouring bonds exclude each other too, and a *paired* move serves those instead.
"""

from dataclasses import dataclass

from tlmpi.physics.model import ROUNDING, Model, Vector, slowest_rate


@dataclass(frozen=True)
class Catalyst:
    """A gate that is open if a channel of `lane`, `site` sites from the bond's left end, is full.

    With `must_be_empty` it is open if that channel is empty.
    """

    lane: int
    site: int
    must_be_empty: bool


Gate = Catalyst | bool  # True is always open, False never


@dataclass(frozen=True)
class Move:
    lane: int
    right: Gate
    left: Gate
    rate: float  # on each bond, summed over the choices of channel


def moves_of(model: Model) -> list[Move]:
    """Moves whose sum, averaged over the channels, is the model's hop rates."""
    moves = []
    for lane in range(model.lanes):
        right = _gates(lane, model.right[lane], model.right_coupling[lane], model.m)
        left = _gates(lane, model.left[lane], model.left_coupling[lane], model.m)
        while right or left:
            rate = min(side[0][1] for side in (right, left) if side)
            moves.append(Move(lane, _spend(right, rate), _spend(left, rate), rate))
    return moves


def event_rate(model: Model) -> float:
    """Events on a bond in a unit of time, over all lanes."""
    return sum(move.rate for move in moves_of(model))


def paired_moves_of(model: Model) -> list[Move]:
    """Moves of one direction each, to be made on two neighbouring bonds at once."""
    return [
        Move(lane, gate, False, rate) if rightwards else Move(lane, False, gate, rate)
        for lane in range(model.lanes)
        for rightwards, base, couplings in (
            (True, model.right, model.right_coupling),
            (False, model.left, model.left_coupling),
        )
        for gate, rate in _gates(lane, base[lane], couplings[lane], model.m)
    ]


def paired_event_rate(model: Model) -> float:
    """Paired events for each bond in a unit of time: half of those on a block of two."""
    return sum(move.rate for move in paired_moves_of(model)) / 2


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
