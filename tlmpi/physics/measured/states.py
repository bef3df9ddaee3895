"""The shares of all states of a model, empty sites included, and how they move with the fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.rules.densities import Shares
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.process import Process


@dataclass(frozen=True, eq=False)
class States:
    """They are numbered lane by lane."""

    process: Process
    shares: Array  # [state]

    @classmethod
    def of(cls, model: Rules) -> "States":
        process = model.process()
        pairs = zip(model.require_shares(), process.states, strict=True)
        return cls(process, np.array([shares[state] for shares, own in pairs for state in own]))

    @cached_property
    def lanes(self) -> list[IntArray]:
        """The states of each."""
        return np.split(np.arange(len(self.shares)), np.cumsum(self.process.sizes)[:-1])

    @cached_property
    def species(self) -> IntArray:
        """The state of each."""
        return np.array([self.lanes[lane][number] for lane, number in self.process.species])

    @cached_property
    def fields(self) -> Array:
        """[field, state]."""
        return self.process.fields @ np.eye(len(self.shares))[self.species]

    @cached_property
    def room(self) -> Array:
        """[state, state]: the ellipsoid of changes whose relative sizes have squares of sum 1."""
        squares = self.shares**2
        found = np.diag(squares)
        for own in self.lanes:
            found[np.ix_(own, own)] -= np.outer(squares[own], squares[own]) / squares[own].sum()
        return found

    @property
    def field_room(self) -> Array:
        """[field, field]: that ellipsoid's shadow."""
        return self.fields @ self.room @ self.fields.T

    @property
    def response(self) -> Array:
        """[state, field]: the change of the fields that changes the shares least, relatively."""
        return self.room @ self.fields.T @ np.linalg.inv(self.field_room)

    def tables(self, shares: Array) -> list[Shares]:
        """shares[state], by the names of each lane's states."""
        lanes = zip(self.process.states, self.lanes, strict=True)
        return [dict(zip(names, shares[own].tolist(), strict=True)) for names, own in lanes]

    def filling(self, numbers: IntArray, sites: int | IntArray) -> IntArray:
        """numbers[..., state], with each lane's commonest state on what is left of the sites."""
        numbers = numbers.copy()
        for own in self.lanes:
            numbers[..., own[self.shares[own].argmax()]] += sites - numbers[..., own].sum(axis=-1)
        return numbers

    def in_order(self, numbers: IntArray) -> np.ndarray:
        """[lane, site]: for each row of numbers[row, state], so many sites of each state."""
        kinds = (np.tile(own.astype(np.int16), len(numbers)) for own in self.lanes)
        counts = (numbers[:, own].ravel() for own in self.lanes)
        return np.array([np.repeat(*pair) for pair in zip(kinds, counts, strict=True)])

    def occupations(self, sites: np.ndarray) -> np.ndarray:
        """n[..., species, site], from the state of each [..., lane, site]."""
        lanes = [lane for lane, _ in self.process.species]
        return sites[..., lanes, :] == self.species[:, None].astype(sites.dtype)
