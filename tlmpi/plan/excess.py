"""What shared clocks add to the variance of a batch's mean, beyond what its parts can show.

With an excess E, errors from the parts of one batch are 1 / sqrt(1 + E) of the scatter. Two kinds
of quantity have by far the most: the size of a peak's long waves, and its position. The forms below
follow from how configurations draw together between shifts. Their constants follow the upper edge
of what benchmarks/shared_clocks.py measures, for a wide range of models, lags and shifts.
"""

from collections.abc import Sequence

import numpy as np

from tlmpi.arrays import Array
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.dynamics import Catalyst, Gate, Move
from tlmpi.physics.hydrodynamics import Hydrodynamics, current_derivatives
from tlmpi.physics.lanes import LaneSystem
from tlmpi.physics.model import Model
from tlmpi.seams import System

# Each shift parts only half of the pairs, so two configurations stay together for a few gaps.
TOGETHER = 4
MERGING = 2.0  # one-way attempts on a bond that make two configurations half alike
MERGED, GRAINY, WANDERING, CLUMPING = 2.4, 1.8, 0.17, 3.6  # the weights of the terms
COUNTED = 1 / 6  # of the slowest tick: closer shifts leave the count of its events as common
OWN_NOISE = 5.8  # one configuration's variance of a peak's position, over deviation^3 / L
HEIGHT = 0.05  # the correlation of two configurations' S at the shortest lags


class Clocks:
    """The events of a lane model's single or paired hops, which all of a batch share."""

    def __init__(self, system: System, paired: bool) -> None:
        assert isinstance(system, LaneSystem) and system.equilibrium
        model, hops, sizes = system.model, system.dynamics.hops(paired), system.equilibrium.sizes
        moves, bonds, fluid = hops.moves, hops.bonds, sizes.fluid
        rates = np.array([move.rate for move in moves]) / bonds
        own = [move.species for move in moves]
        self.tick, self._L, self._sizes = hops.tick, system.L, sizes
        # The count of each move fluctuates, and moves a peak by sqrt(shaking t / L).
        self._shaking = velocities_by_move(model, fluid, moves).T ** 2 @ (1 / rates)
        # A move that swaps two cells keeps two configurations as unlike as they were.
        one_way = rates * [move.right != move.left for move in moves]
        self._one_way = np.bincount(own, one_way).max() / model.m
        lanes = _likeness(model, system.dynamics.single.moves)
        weights = fluid.R**2 * np.diag(fluid.K)
        self._likeness = weights @ lanes
        # A lane that is slower than the rest has seen fewer events, whatever the others have.
        self.slowest_tick = max(self.tick, bonds * _slowest_tick(model, moves))
        events = np.bincount(own, rates, model.lanes) / model.m
        self._own_ticks = np.maximum(self.tick, weights @ (1 / np.where(events, events, np.inf)))
        # Catalysts make new differences, which limits how alike the currents of a mode become. A
        # lane without any keeps its share of that, however it is mixed with others.
        limit = np.maximum(self._likeness**7, (weights @ lanes**10) ** 2)
        self._most_alike = np.minimum(1.0, bonds * limit)

    def excess(self, lag: float, gap: float, batch: int) -> tuple[float, float]:
        """Of long waves and of positions, for the worst mode, with shifts `gap` apart."""
        while lag > self.tick and self._sizes.deviations(lag).max() > self._L / 4:
            lag /= 2  # the ring has forgotten the earlier shifts
        deviations, together = self._sizes.deviations(lag), min(lag, TOGETHER * gap)
        sizes, shifts = 1 + deviations, lag / gap
        merged = self._one_way * gap / (self._one_way * gap + MERGING)

        # Between shifts all see the same noise in their currents, as far as they have merged. That
        # counts for less in a peak that spreads faster than by diffusion.
        slower = np.divide(self._sizes.deviations(together), np.maximum(deviations, 1e-150)) ** 2
        common = merged * self._most_alike * np.minimum(1, slower * lag / together) ** 2
        grain = GRAINY / sizes * max(1, COUNTED * self.slowest_tick / gap)
        waves = (MERGED * common + grain) / shifts

        # A moving peak rides on the local counts of events, and any peak on the merged currents.
        own = OWN_NOISE * sizes / (lag / sizes / sizes)  # in this order, for an absurd lag
        riding = self._sizes.fluid.velocities**2 * np.sqrt(gap * self._own_ticks) / own
        wandering = WANDERING * np.sqrt(merged * self._likeness) / shifts
        position = np.hypot(CLUMPING * self._likeness**2 * riding, wandering)

        # Configurations of different slabs are parted by every shift. No shift undoes the shaking.
        fellows = min(batch, (batch + FULL_BATCH) / 2)
        position = fellows * position + batch * self._shaking / own
        return fellows * float(waves.max()), float(position.max())


def worth(lag: float, batch: int, tick: float) -> float:
    """The share of an independent sample that a configuration of such a batch gives to S."""
    return 1 / (1 + (min(batch, FULL_BATCH) - 1) * HEIGHT / (1 + lag / tick)) if lag else 1.0


def velocities_by_move(model: Model, fluid: Hydrodynamics, moves: Sequence[Move]) -> Array:
    """[move, mode]: what each move gives to the velocity of each mode."""
    rho, m = np.array(model.densities), model.m
    drift, g = np.zeros((len(moves), model.lanes)), np.zeros((len(moves), model.lanes, model.lanes))
    for k, move in enumerate(moves):
        for gate, rate in ((move.right, move.rate / m), (move.left, -move.rate / m)):
            if isinstance(gate, Catalyst):
                drift[k, move.species] += rate * gate.must_be_empty
                g[k, move.species, gate.species] += (-rate if gate.must_be_empty else rate) / m
            else:
                drift[k, move.species] += rate * gate
    J = current_derivatives(np.broadcast_to(rho, drift.shape), drift + g @ rho, g, m)[0]
    return np.einsum("ai,kij,ja->ka", fluid.R, J, np.linalg.inv(fluid.R))


def _slowest_tick(model: Model, moves: Sequence[Move]) -> float:
    """The time after which every lane's attempts on a bond have a relative variance below 1.

    A move counts as far as its gate is open, so a fast one that seldom acts hides no slow one.
    """
    mean, variance = np.zeros((2, model.lanes))
    for move in moves:
        chance = max(_chance(model, move.right), _chance(model, move.left))
        mean[move.species] += move.rate * chance
        variance[move.species] += move.rate * chance**2
    mean[mean == 0] = np.inf  # a frozen lane has no clock
    return model.m * float((variance / mean / mean).max())


def _chance(model: Model, gate: Gate) -> float:
    """That the gate is open."""
    if not isinstance(gate, Catalyst):
        return gate
    return abs(gate.must_be_empty - model.densities[gate.species] / model.m)


def _likeness(model: Model, moves: Sequence[Move]) -> Array:
    """For each lane, the chance that a gate which is open in one configuration is so in another.

    A catalyst on the lane itself does not part them: it merges as the lane does.
    """
    one, both = np.zeros((2, model.lanes))
    for move in moves:
        for gate in (move.right, move.left):
            foreign = isinstance(gate, Catalyst) and gate.species != move.species
            one[move.species] += move.rate * _chance(model, gate)
            both[move.species] += move.rate * _chance(model, gate) ** (1 + foreign)
    return both / np.where(one > 0, one, 1.0)
