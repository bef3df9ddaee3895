"""Rules as logic on bit planes.

A rule matches where all its literals hold and its level is active, and there flips the planes in
which its two sides differ. A plane is named by its place: site * planes + plane.
Where it carries a particle across the bond of a flow, it also adds to a counter.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmpi.physics.rules.ground import Literal
from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.physics.rules.process import WILD

LOAD, MASK, NOT, AND, OR, XOR = "load", "mask", "not", "and", "or", "xor"
COUNTER_PLANES = 64  # as in cython_src/instruction_sets.h

Products = dict[frozenset[int], int]  # each AND of wires, with a bit for each level that has it
ALWAYS = -1
Holds = tuple[int, int]  # a place, and its bit


class Term(NamedTuple):
    """One rule."""

    cells: tuple[tuple[Holds, ...], ...]  # for each that it reads
    flips: tuple[int, ...]
    rank: tuple[Holds, ...] = ()  # the digits of one that must reach the level's threshold
    counts: tuple[tuple[Holds, int], ...] = ()  # (a mark, the counter's plane that it adds 1 to)


def terms_of(dynamics: RuleDynamics) -> list[Term]:
    process, found = dynamics.process, []
    for before, after in process.patterns.swapaxes(0, 1).tolist():
        cells, flips = [], []
        for cell, (old, new) in enumerate(zip(before, after, strict=True)):
            if old != WILD:
                site, lane = divmod(cell, process.lanes)
                start, changed = site * dynamics.planes, old ^ new
                cells.append(tuple((start + p, bit) for p, bit in dynamics.literals(lane, old)))
                bits = (bit for bit in range(changed.bit_length()) if changed >> bit & 1)
                flips += [start + dynamics.first_planes[lane] + bit for bit in bits]
        found.append(Term(tuple(filter(None, cells)), tuple(flips)))
    return [_on_the_ground(term, rule, dynamics) for rule, term in enumerate(found)]


def _on_the_ground(term: Term, rule: int, dynamics: RuleDynamics) -> Term:
    if not (ground := dynamics.ground):
        return term

    def holds(literal: Literal) -> Holds:
        return literal.site * dynamics.planes + dynamics.moving_planes + literal.plane, literal.bit

    counts = tuple(
        (holds(mark), (2 * flow + (amount < 0)) * COUNTER_PLANES + bit)
        for _, mark, amounts in ground.crossings[rule]
        for flow, amount in enumerate(amounts.tolist())
        for bit in range(amount.bit_length())
        if abs(amount) >> bit & 1
    )
    rank = tuple(map(holds, ground.digits[rule]))
    if len(rank) == 1 and not ground.profiles[rule].values[0]:  # it acts there, or not at all
        return term._replace(cells=(*term.cells, rank), counts=counts)
    return term._replace(rank=rank, counts=counts)


@dataclass
class Gates:
    """A circuit with no gate twice. A wire is the number of the gate that drives it.

    LOAD reads a place. MASK is set at the levels whose bits are set in one of `masks`.
    """

    masks: dict[int, int] = field(default_factory=dict)  # with their numbers
    wires: dict[tuple[str, int, int], int] = field(default_factory=dict)  # in order
    stores: dict[int, int] = field(default_factory=dict)  # each changed place's new value
    counts: dict[int, int] = field(default_factory=dict)  # what each counter's plane gains
    opposites: dict[int, int] = field(default_factory=dict)  # of the loads

    def gate(self, kind: str, one: int, other: int = -1) -> int:
        return self.wires.setdefault((kind, max(one, other), min(one, other)), len(self.wires))

    def literal(self, place: int, bit: int) -> int:
        if bit:
            return self.gate(LOAD, place)
        load = self.gate(LOAD, place)
        self.opposites[load] = negated = self.gate(NOT, load)
        self.opposites[negated] = load
        return negated

    def mask(self, levels: int) -> int:
        return self.gate(MASK, self.masks.setdefault(levels, len(self.masks)))

    def joined(self, kind: str, wires: Iterable[int]) -> int:
        return reduce(lambda one, other: self.gate(kind, one, other), wires)

    def reaches(self, rank: tuple[Holds, ...], thresholds: np.ndarray) -> int:
        """Set where the rank is at least the level's threshold, digit by digit from the lowest."""
        so_far = None
        for digit, literal in enumerate(rank):
            own, spare = self.literal(*literal), self.mask(_levels(thresholds >> digit & 1 == 0))
            if so_far is None:
                so_far = self.gate(OR, own, spare)
            else:  # two of the three
                either = self.gate(AND, self.gate(OR, own, spare), so_far)
                so_far = self.gate(OR, self.gate(AND, own, spare), either)
        assert so_far is not None
        return so_far

    def factors_of_sum(self, products: Products) -> list[int]:
        """Wires whose AND is the XOR of these products. Rules exclude each other, so that is OR."""
        common, levels = frozenset.intersection(*products), set(products.values())
        factors = sorted(common)
        products = {wires - common: own for wires, own in products.items()}
        if len(levels) == 1 and (own := levels.pop()) != ALWAYS:
            factors.append(self.mask(own))
            products = dict.fromkeys(products, ALWAYS)
        if len(products) == 1:
            return factors or [self.mask(ALWAYS)]
        parts = []
        while products:
            counts = Counter(wire for wires in products for wire in sorted(wires))
            wire = counts.most_common(1)[0][0] if counts else -1
            opposite = self.opposites.get(wire, -1)
            having = {
                wires: products.pop(wires)
                for wires in list(products)
                if wire in wires or not counts
            }
            twins = {wires - {wire} | {opposite}: wires for wires in having}
            if all(products.get(twin, ALWAYS) != ALWAYS for twin in twins):
                # x f + (not x) g = x (f + g) + g, and masks add up at no cost.
                parts.append({twin - {opposite}: products[twin] for twin in twins})
                having = {
                    wires: having[wires] ^ products.pop(twin) for twin, wires in twins.items()
                }
            parts.append({wires: own for wires, own in having.items() if own})
        terms = (self.joined(AND, self.factors_of_sum(part)) for part in parts if part)
        return [*factors, self.joined(XOR, terms)]


def gates_of(terms: list[Term], dynamics: RuleDynamics) -> Gates:
    """All rules at once."""
    gates, alike = Gates(), defaultdict[Term, Products](lambda: defaultdict(int))
    for term, own, thresholds in zip(terms, dynamics.active.T, dynamics.thresholds.T, strict=True):
        cells = [gates.joined(AND, [gates.literal(*one) for one in cell]) for cell in term.cells]
        cells += [gates.reaches(term.rank, thresholds)] if term.rank else []
        alike[term._replace(cells=(), rank=())][frozenset(cells)] |= _levels(own)
    flipping, counting = defaultdict(list), defaultdict(list)
    for effect, products in alike.items():
        matches = gates.joined(AND, gates.factors_of_sum(products))
        for place in effect.flips:
            flipping[place].append(matches)
        for mark, plane in effect.counts:
            counting[plane].append(gates.gate(AND, matches, gates.literal(*mark)))
    for place, wires in sorted(flipping.items()):
        gates.stores[place] = gates.joined(XOR, [gates.joined(XOR, wires), gates.gate(LOAD, place)])
    gates.counts = {plane: gates.joined(OR, wires) for plane, wires in sorted(counting.items())}
    return gates


def _levels(chosen: np.ndarray) -> int:
    """A bit for each, after bit 0, which is the idle level's."""
    return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little") << 1
