"""Rules as logic on bit planes.

A rule matches where all its literals hold and its level is active, and there flips the planes in
which its two sides differ. A plane is named by its place: site * planes + plane.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.physics.rules.process import WILD

LOAD, MASK, NOT, AND, XOR = "load", "mask", "not", "and", "xor"

Products = dict[frozenset[int], int]  # each AND of wires, with a bit for each level that has it
ALWAYS = -1


class Term(NamedTuple):
    """One rule."""

    cells: tuple[tuple[tuple[int, int], ...], ...]  # for each that it reads, (place, bit) that hold
    flips: tuple[int, ...]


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
    return found


@dataclass
class Gates:
    """A circuit with no gate twice. A wire is the number of the gate that drives it.

    LOAD reads a place. MASK is set at the levels whose bits are set in one of `masks`.
    """

    masks: dict[int, int] = field(default_factory=dict)  # with their numbers
    wires: dict[tuple[str, int, int], int] = field(default_factory=dict)  # in order
    stores: dict[int, int] = field(default_factory=dict)  # each changed place's new value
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


def gates_of(terms: list[Term], active: np.ndarray) -> Gates:
    """All rules at once. `active` is [level, rule], and a mask's bit 0 is the idle level's."""
    gates, alike = Gates(), defaultdict[tuple[int, ...], Products](lambda: defaultdict(int))
    for term, own in zip(terms, active.T, strict=True):
        cells = (gates.joined(AND, [gates.literal(*one) for one in cell]) for cell in term.cells)
        alike[term.flips][frozenset(cells)] |= sum(2 << x for x in np.flatnonzero(own).tolist())
    flipping = defaultdict(list)
    for flips, products in alike.items():
        matches = gates.joined(AND, gates.factors_of_sum(products))
        for place in flips:
            flipping[place].append(matches)
    for place, wires in sorted(flipping.items()):
        gates.stores[place] = gates.joined(XOR, [gates.joined(XOR, wires), gates.gate(LOAD, place)])
    return gates
