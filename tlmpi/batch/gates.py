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

LOAD, MASK, NOT, AND, OR, XOR = "load", "mask", "not", "and", "or", "xor"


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

    LOAD reads a place, and MASK a column of `masks`, which is [level, mask].
    """

    masks: np.ndarray
    wires: dict[tuple[str, int, int], int] = field(default_factory=dict)  # in order
    stores: dict[int, int] = field(default_factory=dict)  # each changed place's new value

    def gate(self, kind: str, one: int, other: int = -1) -> int:
        return self.wires.setdefault((kind, max(one, other), min(one, other)), len(self.wires))

    def joined(self, kind: str, wires: Iterable[int]) -> int:
        return reduce(lambda one, other: self.gate(kind, one, other), wires)

    def any_of(self, products: list[frozenset[int]]) -> int:
        """The OR of these ANDs, with the commonest factors taken out. None implies another."""
        parts = []
        while products:
            factor = Counter(wire for one in products for wire in sorted(one)).most_common(1)[0][0]
            having = [one for one in products if factor in one]
            products = [one for one in products if factor not in one]
            common = frozenset.intersection(*having)
            rest = [self.any_of([one - common for one in having])] if len(having) > 1 else []
            parts.append(self.joined(AND, [*sorted(common), *rest]))
        return self.joined(OR, parts)


def gates_of(terms: list[Term], active: np.ndarray) -> Gates:
    """All rules at once. `active` is [level, rule]."""
    masks, columns = np.unique(active, axis=1, return_inverse=True)
    gates, alike = Gates(masks), defaultdict(list)

    def literal(place: int, bit: int) -> int:
        return gates.gate(LOAD, place) if bit else gates.gate(NOT, gates.gate(LOAD, place))

    for term, column in zip(terms, columns.ravel().tolist(), strict=True):
        cells = (gates.joined(AND, [literal(*one) for one in cell]) for cell in term.cells)
        alike[term.flips].append(frozenset([*cells, gates.gate(MASK, column)]))
    flipping = defaultdict(list)
    for flips, products in alike.items():
        matches = gates.any_of(products)
        for place in flips:
            flipping[place].append(matches)
    for place, wires in sorted(flipping.items()):
        gates.stores[place] = gates.gate(XOR, gates.gate(LOAD, place), gates.joined(OR, wires))
    return gates
