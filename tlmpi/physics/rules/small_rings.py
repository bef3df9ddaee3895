"""Rings so small that all their configurations can be listed."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.rules.language import Language
from tlmpi.physics.rules.process import WILD, Cells, Process, matching

MOST_SOLVED = 2**10  # configurations, in a master equation


@dataclass(frozen=True, eq=False)
class Rings:
    """All configurations of one length, and the moves between them."""

    cells: Cells  # [ring, cell]
    totals: IntArray  # [ring, field]
    source: IntArray  # of each move
    target: IntArray
    rate: Array

    def classes(self, connection: str) -> IntArray:
        """For each ring, the number of its "weak" or "strong" component."""
        from scipy.sparse import coo_array, csgraph  # slow to import, and lane models do without

        moves = np.ones(len(self.source), bool), (self.source, self.target)
        graph = coo_array(moves, shape=(len(self.cells),) * 2)
        return csgraph.connected_components(graph, connection=connection)[1]


def lengths(language: Language, shortest: int, most: int) -> list[int]:
    """Those from `shortest` on with at most so many configurations, the longest first."""
    tried = range(3 * max(shortest, 5) + 1, shortest - 1, -1)
    return [sites for sites in tried if language.count_words(sites) <= most]


def all_rings(process: Process, language: Language, sites: int) -> Rings:
    """No rule may lead out of the language."""
    words, lanes = language.words(sites), process.lanes
    cells = np.asfortranarray(words[language.allows(words)])
    codes, places = language.code_of(cells), language.base ** np.arange(sites * lanes)[::-1]
    padding = [(0, 0), (0, 0), (0, (sites - process.width) * lanes)]
    patterns, moves = np.pad(process.patterns, padding, constant_values=WILD), []
    for site in range(sites):
        turned = np.roll(patterns, site * lanes, axis=-1)
        for before, after, rate in zip(turned[0], turned[1], process.rates, strict=True):
            rows = matching(cells, before)
            targets = np.searchsorted(codes, codes[rows] + (after - before) @ places)
            moves.append((rows, targets, np.full(len(rows), rate)))
    numbers = [(cells[:, lane::lanes] == state).sum(axis=1) for lane, state in process.species]
    totals = (process.fields @ np.array(numbers)).T
    return Rings(cells, totals, *map(np.concatenate, zip(*moves, strict=True)))


@lru_cache(maxsize=4)
def solved_rings(process: Process) -> tuple[Rings, Array] | None:
    """The longest that can be solved, and the logarithms of some stationary weights."""
    language = Language.full(process.sizes, 0)
    for sites in lengths(language, max(3, process.width), MOST_SOLVED)[:1]:
        rings = all_rings(process, language, sites)
        flows = np.zeros((len(rings.cells),) * 2)
        np.add.at(flows, (rings.target, rings.source), rings.rate / max(process.rates))
        weights = np.linalg.solve(np.diag(flows.sum(axis=0) + 1e-13) - flows, np.ones(len(flows)))
        return rings, np.log(np.maximum(weights, 1e-100))
    return None
