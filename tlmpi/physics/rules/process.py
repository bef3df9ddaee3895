"""Rules as numbers, and what each does to the counts of the species.

A *cell* is one lane of one site. Cells are numbered site * lanes + lane, and a pattern is a row of
their states' numbers, with WILD for any.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tlmpi.arrays import Array, IntArray, read_only
from tlmpi.physics.rules.notation import ANY, EMPTY, Rule, species_names

Cells = NDArray[np.int8]
WILD = -1


@dataclass(frozen=True)
class Process:
    states: tuple[str, ...]  # for each lane, with 0 first if the lane has it
    rules: tuple[Rule, ...]  # sorted, so that no bit depends on their order in a config
    rates: tuple[float, ...]  # all above 0; on the fastest site, where they differ

    @property
    def lanes(self) -> int:
        return len(self.states)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.states))

    @cached_property
    def species(self) -> tuple[tuple[int, int], ...]:
        """(lane, the state's number), in the order of `Rules.species`."""
        return tuple(
            (lane, number)
            for lane, states in enumerate(self.states)
            for number, state in enumerate(states)
            if state != EMPTY
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the species."""
        states = [(lane, self.states[lane][number]) for lane, number in self.species]
        return species_names(states, self.lanes)

    @cached_property
    def patterns(self) -> Cells:
        """[before or after, rule, cell], without the sites at either end that no rule looks at."""
        found, used = self._untrimmed
        return read_only(found[:, :, used[0] : used[-1] + 1].reshape(2, len(self.rules), -1))

    @property
    def margin(self) -> int:
        """The sites that `patterns` leave out on the left."""
        return int(self._untrimmed[1][0])

    @cached_property
    def _untrimmed(self) -> tuple[Cells, IntArray]:
        """([before or after, rule, site, lane], the sites that some rule looks at)."""
        width = max(rule.width for rule in self.rules)
        found = np.full((2, len(self.rules), width, self.lanes), WILD, np.int8)
        for number, rule in enumerate(self.rules):
            for side, lanes in enumerate(rule.inside):
                for lane, text in enumerate(lanes):
                    find = self.states[lane].index
                    states = [WILD if sign == ANY else find(sign) for sign in text]
                    found[side, number, : len(text), lane] = states
        return found, np.flatnonzero((found != WILD).any(axis=(0, 1, 3)))

    @property
    def width(self) -> int:
        """In sites."""
        return self.patterns.shape[-1] // self.lanes

    @cached_property
    def changes(self) -> IntArray:
        """[rule, site, species]: the particles that a rule adds there."""
        lanes, numbers = np.transpose(self.species)
        sites = self.patterns.reshape(2, len(self.rules), self.width, self.lanes)
        before, after = (sites[..., lanes] == numbers).astype(np.int64)
        return read_only(after - before)

    @cached_property
    def independent(self) -> list[int]:
        """The species, without the last of each lane that is never empty: the others fix that."""
        return [
            index
            for index, (lane, number) in enumerate(self.species)
            if EMPTY in self.states[lane] or number + 1 < len(self.states[lane])
        ]

    @cached_property
    def fields(self) -> IntArray:
        """[field, species]: a basis of the combinations whose total no rule changes."""
        basis = _null_space(self.changes.sum(axis=1)[:, self.independent])
        fields = np.zeros((len(basis), len(self.species)), np.int64)
        fields[:, self.independent] = basis
        return read_only(fields)

    @property
    def conserves_species(self) -> bool:
        return len(self.fields) == len(self.independent)

    @cached_property
    def transports(self) -> Array:
        """[field, rule]: the amount that a rule carries to the right, times the distance."""
        moments = np.einsum("x,rxs->sr", np.arange(self.width), self.changes)
        return read_only((self.fields @ moments).astype(float))

    def with_empty_sites(self, lanes: IntArray) -> "Process":
        """For a start that leaves a site of these lanes empty, though no rule may."""
        pairs = enumerate(self.states)
        states = (EMPTY + own.replace(EMPTY, "") if lane in lanes else own for lane, own in pairs)
        return replace(self, states=tuple(states))


def matching(cells: Cells, pattern: Cells) -> IntArray:
    """The rows of `cells` that begin with this pattern. It is fastest on contiguous columns."""
    first, *others = np.flatnonzero(pattern != WILD)
    rows = np.flatnonzero(cells[:, first] == pattern[first])
    for cell in others:
        if len(rows):
            rows = rows[cells[rows, cell] == pattern[cell]]
    return rows


def overwritten(cells: Cells, pattern: Cells) -> Cells:
    return np.where(pattern == WILD, cells, pattern)


def _null_space(matrix: IntArray) -> IntArray:
    """Rows of small whole numbers that span it, by elimination in exact arithmetic."""
    rows, count = np.unique(matrix, axis=0).astype(object), matrix.shape[1]
    basis = np.eye(count, dtype=np.int64).astype(object)
    for row in rows:
        used = np.flatnonzero(row)
        changes = basis[:, used] @ row[used]
        if len(used) and len(changed := np.flatnonzero(changes)):
            pivot, *others = changed
            for other in others:
                combined = basis[other] * changes[pivot] - basis[pivot] * changes[other]
                basis[other] = combined // np.gcd.reduce(combined)
            basis = np.delete(basis, pivot, axis=0)
    signed = [row if row[np.flatnonzero(row)[0]] > 0 else -row for row in basis]
    signed.sort(key=lambda row: np.flatnonzero(row).tolist())
    return np.array(signed, np.int64).reshape(len(signed), count)
