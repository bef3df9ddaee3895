"""The master equation for a measure that gives each edge of a language a weight.

A ring's weight is the product of its edges'. It is stationary if every ring's inflow, over its own
weight, equals its outflow. Both are sums of local terms. Their difference vanishes on all rings
exactly if it *telescopes*: if its term at site x is phi(x + 1) - phi(x) for some local phi.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.rules.language import FORBIDDEN, Language
from tlmpi.physics.rules.process import WILD, Cells, Process, matching, overwritten

ROUNDING = 1e-12  # of the rates: an imbalance up to this counts as none
FINEST = 1e-3  # of the slowest rule, which that must not hide

Terms = dict[tuple[tuple[int, int], ...], float]  # products of (cell, state), with their factors


@dataclass(frozen=True, eq=False)
class Flows:
    """Into and out of some words. Each term of the inflow has a row in all but `out`."""

    out: Array  # [word]
    word: IntArray
    rate: Array
    earlier: IntArray  # [term, place]: the edges of the word that it comes from
    now: IntArray

    def inflows(self, log_weights: Array) -> Array:
        """[term]."""
        return self.rate * np.exp((log_weights[self.earlier] - log_weights[self.now]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Balance:
    """A process, seen through windows that hold a rule and all the edges that it changes."""

    process: Process
    language: Language

    @cached_property
    def patterns(self) -> Cells:
        """[before or after, rule, cell], each rule as far left as its window allows."""
        lanes, memory, placed = self.process.lanes, self.language.memory, []
        for both in self.process.patterns.swapaxes(0, 1):
            read, changed = np.flatnonzero(both[0] != WILD), np.flatnonzero(both[0] != both[1])
            first = min(read[0], changed[0] - memory) // lanes * lanes
            placed.append(
                (both[:, read], read - first, max(read[-1], changed[-1] + memory) - first)
            )
        sites = max(last for _, _, last in placed) // lanes + 1
        found = np.full((2, len(placed), sites * lanes), WILD, np.int8)
        for rule, (states, cells, _) in enumerate(placed):
            found[:, rule, cells] = states
        return found

    @property
    def sites(self) -> int:
        """Of a window."""
        return self.patterns.shape[-1] // self.process.lanes

    @property
    def shortest_ring(self) -> int:
        """On which no edge holds cells that a rule changes at both of its ends."""
        before, after = self.patterns
        longest = max(np.ptp(np.flatnonzero(row)) for row in before != after)
        return int(longest + self.language.memory) // self.process.lanes + 1

    def outcomes(self, words: Cells) -> Iterator[Cells]:
        """What each rule makes of the words that it matches."""
        words = np.asfortranarray(words)
        for before, after in self.patterns.swapaxes(0, 1):
            yield overwritten(words[matching(words, before)], after)

    def flows(self, words: Cells) -> Flows:
        words = np.asfortranarray(words)
        edges_in, out, terms = self.language.edges_in, np.zeros(len(words)), []
        for before, after, rate in zip(*self.patterns, self.process.rates, strict=True):
            out[matching(words, before)] += rate
            rows = matching(words, after)
            earlier = edges_in(overwritten(words[rows], before))
            allowed = (earlier != FORBIDDEN).all(axis=1)
            rows, earlier = rows[allowed], earlier[allowed]
            terms.append((rows, np.full(len(rows), rate), earlier, edges_in(words[rows])))
        return Flows(out, *map(np.concatenate, zip(*terms, strict=True)))

    def telescopes(self, log_weights: Array) -> bool:
        """The proof that they are stationary, up to rounding. No rule may leave the language."""
        rates = self.process.rates
        if (tolerance := ROUNDING * sum(rates)) > FINEST * min(rates):
            return False
        if self.language.memory == 0:
            return self._as_polynomial(log_weights, tolerance)
        return self._word_by_word(log_weights, tolerance)

    def _word_by_word(self, log_weights: Array, tolerance: float) -> bool:
        """Build phi along a tree through the words, and try it on all the others."""
        language, lanes = self.language, self.process.lanes
        words = language.words(self.sites)
        flows = self.flows(words)
        imbalance = np.bincount(flows.word, flows.inflows(log_weights), len(words)) - flows.out
        ends = language.code_of(words[:, :-lanes]), language.code_of(words[:, lanes:])
        left, right = np.unique(ends, return_inverse=True)[1].reshape(2, -1)
        phi = np.full(1 + max(left.max(), right.max()), np.nan)
        phi[left[0]] = 0.0
        while (new := ~np.isnan(phi[left]) & np.isnan(phi[right])).any():
            phi[right[new]] = phi[left[new]] + imbalance[new]
        return bool((abs(phi[right] - phi[left] - imbalance) <= tolerance).all())

    def _as_polynomial(self, log_weights: Array, tolerance: float) -> bool:
        """For independent cells, whose words may be far too many to list.

        The imbalance is a polynomial in the cells' states, other than the first of each lane. It
        telescopes if all terms that are shifts of one another cancel.
        """
        lanes, sizes = self.process.lanes, self.process.sizes
        weights = np.split(log_weights, np.cumsum(sizes))
        terms: Terms = defaultdict(float)
        for before, after, rate in zip(*self.patterns, self.process.rates, strict=True):
            cells = np.flatnonzero(before != WILD).tolist()
            old, new = (tuple(zip(cells, x[cells].tolist(), strict=True)) for x in (before, after))
            gain = sum(weights[c % lanes][before[c]] - weights[c % lanes][after[c]] for c in cells)
            terms[old] -= rate
            terms[new] += rate * float(np.exp(gain))

        anchored: dict[tuple[int, int], Terms] = defaultdict(lambda: defaultdict(float))
        while any(terms):
            cell, terms, parts = _expanded(terms, sizes)
            for state, part in enumerate(parts):
                for product, factor in part.items():
                    shifted = tuple((c - cell // lanes * lanes, s) for c, s in product)
                    anchored[cell % lanes, state][shifted] += factor

        pending, seen = [terms, *anchored.values()], set()
        while pending:
            terms = {product: x for product, x in pending.pop().items() if abs(x) > tolerance}
            if len(terms) == 1:
                return False
            if terms and (key := frozenset(terms.items())) not in seen:
                seen.add(key)
                _, rest, parts = _expanded(terms, sizes)
                pending += [rest, *parts]
        return True


def _expanded(terms: Terms, sizes: tuple[int, ...]) -> tuple[int, Terms, list[Terms]]:
    """(the first cell that they read, their sum if that is in state 0, what other states add)."""
    cell = min(product[0][0] for product in terms if product)
    rest: Terms = defaultdict(float)
    parts: list[Terms] = [defaultdict(float) for _ in range(1, sizes[cell % len(sizes)])]
    for product, factor in terms.items():
        if not product or product[0][0] != cell:
            rest[product] += factor
        elif state := product[0][1]:
            parts[state - 1][product[1:]] += factor
        else:
            rest[product[1:]] += factor
            for part in parts:
                part[product[1:]] -= factor
    return cell, rest, parts
