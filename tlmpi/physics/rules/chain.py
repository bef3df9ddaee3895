"""A Markov chain of cells, and the means and correlations that its transfer matrix gives."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.rules.language import Language
from tlmpi.physics.rules.process import WILD, Cells

FORGOTTEN = 1e-15  # a correlation that has fallen to this share is left out


@dataclass(frozen=True, eq=False)
class Chain:
    """A ring's probability is in proportion to the product of its edges' chances."""

    language: Language
    chances: Array  # of each edge, given its tail

    @classmethod
    def weighted(cls, language: Language, log_weights: Array) -> "Chain":
        """The chain that gives rings these weights."""
        weights = np.exp(log_weights - log_weights.max())
        for _ in range(2):  # the second round regains the digits that uneven weights cost
            values, vectors = np.linalg.eig(language.matrix(weights))
            right = abs(vectors[:, values.real.argmax()])
            weights = weights * np.maximum(right, 1e-100)[language.head]
            weights /= np.bincount(language.tail, weights)[language.tail]
        return cls(language, weights)

    def tilted(self, tilt: Array) -> "Chain":
        """With each edge's weight times exp(tilt)."""
        return Chain.weighted(self.language, np.log(np.maximum(self.chances, 1e-300)) + tilt)

    @cached_property
    def visits(self) -> Array:
        """The chance of each node, among those of its lane."""
        count = len(self.language.nodes)
        system = np.eye(count) - self.language.matrix(self.chances).T + 1
        return self.language.lanes * np.linalg.solve(system, np.ones(count))

    @property
    def frequencies(self) -> Array:
        """Of each edge, for each site."""
        return self.visits[self.language.tail] * self.chances

    @cached_property
    def transfer(self) -> Array:
        """Across one site, between the nodes that lane 0 follows."""
        return self._across_a_site(np.zeros((0, len(self.chances))))[0]

    @cached_property
    def correlation_length(self) -> float:
        """In sites. It is 0 if all correlations end after a few."""
        rest = self.transfer - self.visits[: len(self.transfer)]
        for _ in range(len(rest).bit_length()):
            if abs(rest := rest @ rest).max() < 1e-30:
                return 0.0
        slowest = np.sort(abs(np.linalg.eigvals(self.transfer)))[-2]
        return -1 / math.log(min(slowest, 1 - 1e-15))

    @property
    def is_product(self) -> bool:
        """Whether the sites are independent, though their lanes need not be."""
        language = self.language
        starts = np.flatnonzero(language.node_lane == 0)
        if language.memory == 0 or not language.is_full:
            return language.memory == 0
        columns = np.array(list(np.ndindex(language.sizes)), np.int8)
        chances = [self._chances_after(start, columns) for start in starts.tolist()]
        return bool(np.ptp(chances, axis=0).max() < 1e-12)

    @property
    def reach(self) -> int:
        """The distance beyond which two sites are independent."""
        memory = -(-self.language.memory // self.language.lanes)
        return memory + math.ceil(-math.log(FORGOTTEN) * self.correlation_length)

    def expansion(self, tilts: Array, patterns: Cells, order: int) -> Array:
        """[power, tilt, pattern]: the Taylor series in h of each pattern's chance at a site.

        The edges' weights are multiplied by exp(h tilts[tilt]).
        """
        language, chances = self.language, self.chances
        tails, heads = (np.eye(len(language.nodes))[end] for end in (language.tail, language.head))
        weights = np.array([chances * tilts**n / math.factorial(n) for n in range(order + 1)])
        usual = self.visits / language.lanes
        solver = np.linalg.inv(np.eye(len(usual)) - language.matrix(chances) + usual)

        # The largest eigenvalue and its two vectors, by perturbation theory.
        value = np.zeros((order + 1, len(tilts), 1))
        left, right = np.zeros((2, order + 1, len(tilts), len(usual)))
        value[0], left[0], right[0] = 1, usual, 1
        for n in range(1, order + 1):
            source = _times(weights, right[..., language.head])[n] @ tails - _times(value, right)[n]
            value[n, :, 0] = source @ usual
            right[n] = (source - value[n]) @ solver.T
            source = _times(weights, left[..., language.tail])[n] @ heads - _times(value, left)[n]
            left[n] = source @ solver

        left *= language.node_lane == 0
        left = _over(left, _times(left, right).sum(axis=-1, keepdims=True))
        steps, forward = _over(weights, value)[:, :, None], left[:, :, None]
        for cell, wanted in enumerate(patterns.T[:, :, None]):
            own = np.flatnonzero(language.lane == cell % language.lanes)
            fits = (wanted == WILD) | (wanted == language.state[own])
            forward = _times(forward[..., language.tail[own]], steps[..., own]) * fits @ heads[own]
        return _times(forward, right[:, :, None]).sum(axis=-1)

    def covariances(self, amounts: Array, L: int, reach: int) -> tuple[IntArray, Array]:
        """(x, [x, a, b]): the covariance of a at site x with b at site 0, on a ring of L sites.

        Each edge adds amounts[a, edge] to its site. No x is further than `reach`, or repeated.
        """
        transfer, once, twice = self._across_a_site(amounts)
        last = min(reach, L // 2)
        rests = [np.linalg.matrix_power(transfer, L - 1 - last)]  # round the back of the ring
        for _ in range(last):
            rests.append(rests[-1] @ transfer)
        total = np.trace(rests[-1] @ transfer)
        found, ahead = [np.einsum("abij,ji->ab", twice, rests[-1])], once
        for rest in rests[-2::-1]:
            found.append(np.einsum("bij,aji->ab", ahead, once @ rest))
            ahead = ahead @ transfer
        means = np.einsum("aij,ji->a", once, rests[-1]) / total
        forward = np.array(found) / total - np.outer(means, means)
        backward = forward[1 : min(last, (L - 1) // 2) + 1][::-1].swapaxes(1, 2)
        return np.arange(-len(backward), last + 1), np.concatenate([backward, forward])

    def _across_a_site(self, amounts: Array) -> tuple[Array, Array, Array]:
        """The transfer matrix; the same times each amount on the site; and times each two."""
        language, count = self.language, len(amounts)
        ends = np.flatnonzero(language.node_lane == 0)
        plain = np.eye(len(language.nodes))[ends]
        once, twice = np.zeros((count, *plain.shape)), np.zeros((count, count, *plain.shape))
        for lane in range(language.lanes):
            own = np.flatnonzero(language.lane == lane)
            tails, added = language.tail[own], amounts[:, None, own]
            step = self.chances[own, None] * np.eye(len(language.nodes))[language.head[own]]
            plain, once, twice = plain[..., tails], once[..., tails], twice[..., tails]
            twice = twice + once[:, None] * added + (once + plain * added) * added[:, None]
            plain, once, twice = plain @ step, (once + plain * added) @ step, twice @ step
        return plain[..., ends], once[..., ends], twice[..., ends]

    def _chances_after(self, node: int, columns: Cells) -> Array:
        """Of each of these sites, given the node before it."""
        language = self.language
        padding = -language.memory % language.lanes
        before = language.cells_of(language.nodes[[node]], language.memory)
        cells = np.hstack([np.pad(before, ((0, 0), (padding, 0))).repeat(len(columns), 0), columns])
        return self.chances[language.edges_in(cells)[:, padding:]].prod(axis=1)


def _times(one: Array, other: Array) -> Array:
    """Of two Taylor series along the first axis."""
    return np.array([sum(one[k] * other[n - k] for k in range(n + 1)) for n in range(len(one))])


def _over(one: Array, other: Array) -> Array:
    found = np.zeros(np.broadcast_shapes(one.shape, other.shape))
    for n in range(len(one)):
        found[n] = (one[n] - _times(found, other)[n]) / other[0]
    return found
