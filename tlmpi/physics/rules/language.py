"""The words of cells that a stationary state may hold, as a graph.

Cells are read lane by lane and site by site. A *node* is the last `memory` cells, with the lane
that comes next. An *edge* adds one cell, and so is a word of memory + 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.rules.process import Cells

MOST_WORDS = 2**20  # that are listed at once
FORBIDDEN = -1


@dataclass(frozen=True, eq=False)
class Language:
    sizes: tuple[int, ...]  # the states of each lane
    memory: int
    codes: IntArray  # of the edges, ascending: the last cell's lane, then the cells, as digits

    @classmethod
    def full(cls, sizes: tuple[int, ...], memory: int) -> "Language":
        """Nothing is forbidden."""
        codes = []
        for lane in range(len(sizes)):
            own = np.array([lane])
            for cell in range(lane - memory, lane + 1):
                own = (own[:, None] * max(sizes) + np.arange(sizes[cell % len(sizes)])).ravel()
            codes.append(own)
        return cls(sizes, memory, np.concatenate(codes))

    @property
    def lanes(self) -> int:
        return len(self.sizes)

    @property
    def base(self) -> int:
        return max(self.sizes)

    @property
    def is_full(self) -> bool:
        return len(self.codes) == count_edges(self.sizes, self.memory)

    @cached_property
    def lane(self) -> IntArray:
        """Of each edge's last cell."""
        return self.codes // self.base ** (self.memory + 1)

    @cached_property
    def state(self) -> IntArray:
        """Of each edge's last cell."""
        return self.codes % self.base

    @cached_property
    def nodes(self) -> IntArray:
        """Their codes. Those that lane 0 follows come first."""
        return np.unique(self.codes // self.base)

    @cached_property
    def node_lane(self) -> IntArray:
        return self.nodes // self.base**self.memory

    @cached_property
    def tail(self) -> IntArray:
        """The node that each edge leaves, ascending."""
        return np.searchsorted(self.nodes, self.codes // self.base)

    @cached_property
    def head(self) -> IntArray:
        span = self.base**self.memory
        return np.searchsorted(self.nodes, (self.lane + 1) % self.lanes * span + self.codes % span)

    @cached_property
    def first_edges(self) -> IntArray:
        """Of each node, and then the number of all."""
        return np.searchsorted(self.tail, np.arange(len(self.nodes) + 1))

    def matrix(self, weights: Array) -> Array:
        """[tail, head]: the sum of the edges' weights."""
        count = len(self.nodes)
        sums: np.ndarray = np.bincount(self.tail * count + self.head, weights, count**2)
        return sums.reshape(count, count)

    def codes_in(self, cells: Cells) -> IntArray:
        """[row, place], for rows that begin with lane 0."""
        places = cells.shape[1] - self.memory
        codes = np.tile((self.memory + np.arange(places)) % self.lanes, (len(cells), 1))
        for cell in range(self.memory + 1):
            codes *= self.base
            codes += cells[:, cell : cell + places]
        return codes

    def edges_in(self, cells: Cells) -> IntArray:
        """[row, place]: the edge, or FORBIDDEN."""
        codes = self.codes_in(cells)
        edges = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return np.where(self.codes[edges] == codes, edges, FORBIDDEN)

    def edges_round(self, rings: Cells) -> IntArray:
        """The same for rows whose ends are joined."""
        return self.edges_in(rings.take(range(rings.shape[1] + self.memory), axis=1, mode="wrap"))

    def allows(self, rings: Cells) -> np.ndarray:
        return (self.edges_round(rings) != FORBIDDEN).all(axis=1)

    def count_words(self, sites: int) -> float:
        """Infinite if their codes would not fit 64 bits."""
        if sites * self.lanes * math.log2(max(2, self.base)) > 62:
            return math.inf
        counts = (self.node_lane == self.memory % self.lanes).astype(float)
        for _ in range(sites * self.lanes - self.memory):
            counts = np.bincount(self.head, counts[self.tail], len(counts))
        return float(counts.sum())

    def words(self, sites: int) -> Cells:
        """All allowed ones of this many sites, in ascending order."""
        nodes = np.flatnonzero(self.node_lane == self.memory % self.lanes)
        cells = np.zeros((len(nodes), sites * self.lanes), np.int8)
        cells[:, : self.memory] = self.cells_of(self.nodes[nodes], self.memory)
        for cell in range(self.memory, cells.shape[1]):
            ways = np.diff(self.first_edges)[nodes]
            rows = np.repeat(np.arange(len(nodes)), ways)
            edges = np.arange(len(rows)) + (self.first_edges[nodes] - np.cumsum(ways) + ways)[rows]
            cells, nodes = cells[rows], self.head[edges]
            cells[:, cell] = self.state[edges]
        return cells

    def code_of(self, cells: Cells) -> IntArray:
        """One number for each row."""
        codes = np.zeros(len(cells), np.int64)
        for column in cells.T:
            codes = codes * self.base + column
        return codes

    def cells_of(self, codes: IntArray, count: int) -> Cells:
        """The last `count` cells of each code."""
        return (codes[:, None] // self.base ** np.arange(count)[::-1] % self.base).astype(np.int8)


def count_edges(sizes: tuple[int, ...], memory: int) -> int:
    """Of the full language."""
    return sum(
        math.prod(sizes[cell % len(sizes)] for cell in range(lane - memory, lane + 1))
        for lane in range(len(sizes))
    )
