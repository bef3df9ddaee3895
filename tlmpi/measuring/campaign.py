"""A measurement from start to end: which batches to run, and when to stop.

Trials find how long each of three rings takes to relax. Samples then measure a stencil of densities
on each. While a bias limits the precision, the stencil narrows or the rings grow, and after that
the samples do. Every choice follows from the seed's own results, and every limit is a count of
events, so that neither the machine nor the ranks change a number.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tlmpi.config.run_table import USUAL_PRECISION
from tlmpi.display import with_error
from tlmpi.measuring import findings
from tlmpi.measuring.aims import Aims
from tlmpi.measuring.ladder import RATIO, Ring, clear_errors, correlation_range, extrapolated
from tlmpi.measuring.stencil import Stencil
from tlmpi.measuring.tasks import Relaxation, Sample, Sums, Trial
from tlmpi.physics.measured.record import NOISE, RING, STENCIL, Measurement
from tlmpi.physics.measured.states import States
from tlmpi.physics.measured.symmetries import symmetries_of
from tlmpi.physics.rules.levels import rule_dynamics
from tlmpi.physics.rules.model import Rules
from tlmpi.plan.stage import GROUPS

WIDEST, NARROWING, NARROWEST = 0.7, 0.6, 0.1  # of the stencil
USUAL_RING = 32  # the shortest, at the usual precision. Its term in 1/L^2 goes with the precision.
HALF_LIVES = 6  # in a warm-up, and in a sample at least
SHARES = (0.05, 0.2, 0.75)  # of the events, for each ring: about what gives the least error
# Events on a batch. These two grow as 1 / precision^2, below the usual precision.
LONGEST_HALF_LIFE, MOST_EVENTS = 2e7, 3e10
TASK_EVENTS = 5e7  # about a second, unless the warm-up would then take over a sixth
LOOK_EVENTS = 3e4, 100  # between two looks at least: so many, and so many for each species' site
GROWTH = 1.5  # of the longest waves' variance from ring to ring, at which they have not settled
MOST_DOUBT = 0.1  # the share of K that may lie beyond the longest ring
ASYMMETRY_ALARM = 1e-4  # the chance that noise makes one entry of J K fail
MOST_GAIN, MARGIN = 10, 1.2  # in the work of a round: at most, and beyond what seems needed
NEAR_ENOUGH = 1.1  # times the error wanted: 32 groups know an error no better

T = TypeVar("T")


class Round(NamedTuple):
    tasks: Sequence[Trial | Sample]
    words: str = ""  # for the user


Steps = Generator[Round, list[Any], T]  # each round is answered with its tasks' results


class Campaign:
    def __init__(self, model: Rules, precision: float, seed: int) -> None:
        self.model, self.precision, self.seed = model, precision, seed
        self.states = States.of(model)
        self.stencil = Stencil(self.states, WIDEST, seed)
        self.symmetries = symmetries_of(self.states)
        self.rate = rule_dynamics(self.states.process).single.rate
        self.allowance = max(1.0, USUAL_PRECISION / precision) ** 2
        usual = USUAL_RING * math.sqrt(USUAL_PRECISION / precision)
        self.shortest = math.ceil(
            max(usual, self.stencil.shortest_ring, 4 * self.states.process.width)
        )
        while not self.stencil.resolves(self.shortest):
            self.shortest += 1 + self.shortest // 8
        self.trials: dict[int, Relaxation] = {}
        self.rings: dict[int, Ring] = {}
        self._numbers = count()

    @property
    def lengths(self) -> list[int]:
        return [self.shortest * RATIO**k for k in range(len(SHARES))]

    def steps(self) -> Steps[Measurement]:
        """Raises NoHydrodynamics."""
        yield from self._settle()
        events, words = 0.0, ""
        while True:
            rings = yield from self._sample(events, words)
            value, shifts, sources = extrapolated(rings, self.stencil, self.symmetries)
            about = self.precision, self.seed, tuple(self.lengths), rings[-1].half_life
            reach = correlation_range(rings, self.stencil)
            found = Measurement(self.model, value, shifts, sources, *about, reach)
            if any(np.linalg.eigvalsh(K)[0] <= 0 for K in (value.K, *(value.K + shifts.K))):
                if not (yield from self._lengthen()):
                    raise findings.unsettled(self.lengths, self.trials)
                continue
            aims = Aims(found)
            gap, error = aims.modes.asymmetry
            asymmetric = gap > clear_errors(ASYMMETRY_ALARM) * error
            noise, bias = aims.shortfall([NOISE]), aims.shortfall([STENCIL, RING])
            wanted = math.sqrt(max(1 - bias**2, bias**2 / 4))  # the noise that is worth reaching
            done = rings[-1].time * rings[-1].L * self.rate * GROUPS / SHARES[-1]
            events, words = 0.0, ""
            if aims.shortfall([STENCIL]) > 0.5 and (yield from self._narrow()):
                words = "the stencil was too wide"
            elif (asymmetric or aims.shortfall([RING]) > 0.5) and (yield from self._lengthen()):
                words = "the rings were too short"
            elif asymmetric:
                raise findings.asymmetric(with_error(gap, error), self.lengths)
            elif (doubt := aims.mass_error([RING])) > MOST_DOUBT:
                raise findings.still_changing(doubt, self.lengths)
            elif noise > NEAR_ENOUGH * wanted and done < MOST_EVENTS * self.allowance:
                events = done * min(MOST_GAIN, MARGIN * (noise / wanted) ** 2)
                words = f"precision {aims.shortfall() * self.precision:.2g} so far"
            else:
                return replace(found, warnings=tuple(findings.warnings(aims, self.lengths)))

    def _settle(self) -> Steps[None]:
        """Until the rings relax, and their fluctuations no longer grow."""
        yield from self._try(self.lengths)
        while not self._relax(self.lengths) or self._grow(self.lengths):
            if not (self._relax(self.lengths) and (yield from self._lengthen())):
                raise findings.unsettled(self.lengths, self.trials)

    def _try(self, lengths: list[int]) -> Steps[None]:
        new = [L for L in lengths if L not in self.trials]
        if too_long := [L for L in new if self._longest_half_life(L) * self.rate < L]:
            self.trials |= dict.fromkeys(too_long, Relaxation(math.inf, 0.0, math.nan, False))
        new = [L for L in new if L not in too_long]
        tasks = [
            Trial(
                self.states,
                self.stencil.numbers(L, False),
                self.seed,
                next(self._numbers),
                self._longest_half_life(L),
            )
            for L in new
        ]
        self.trials |= zip(new, (yield Round(tasks)), strict=True)

    def _longest_half_life(self, L: int) -> float:
        return LONGEST_HALF_LIFE * self.allowance / L / self.rate

    def _relax(self, lengths: list[int]) -> bool:
        return all(
            self.trials[L].half_life < math.inf and not self.trials[L].frozen for L in lengths
        )

    def _grow(self, lengths: list[int]) -> bool:
        return self.trials[lengths[-1]].variance > GROWTH * self.trials[lengths[-2]].variance

    def _lengthen(self) -> Steps[bool]:
        """Unless the longer rings would not relax in time."""
        longer = [L * RATIO for L in self.lengths]
        yield from self._try(longer)
        if self._relax(longer):
            self.shortest = longer[0]
        return self._relax(longer)

    def _narrow(self) -> Steps[bool]:
        narrower = replace(self.stencil, width=NARROWING * self.stencil.width)
        too_short = not narrower.resolves(self.shortest)
        if narrower.width < NARROWEST or (too_short and not (yield from self._lengthen())):
            return False
        self.stencil, self.rings = narrower, {}
        return True

    def _sample(self, events: float, words: str) -> Steps[list[Ring]]:
        """Until each ring has its share of so many events, and none freezes or drifts."""
        while True:
            for L in set(self.lengths) - set(self.rings):
                self.rings[L] = Ring(L, self.trials[L].half_life, self.stencil.weights(L))
            rings = [self.rings[L] for L in self.lengths]
            # No ring is to have less than its share of what the longest needs anyway.
            least = HALF_LIVES * rings[-1].half_life * rings[-1].L * self.rate * GROUPS
            events = max(events, least / SHARES[-1])
            work = [
                self._tasks(ring, share * events) for ring, share in zip(rings, SHARES, strict=True)
            ]
            tasks = [task for own in work for task in own]
            said = "rings of {}, {} and {} sites".format(*self.lengths) + f"; {words}" * bool(words)
            results = dict(zip(tasks, (yield Round(tasks, said)), strict=True))
            if any(sums.frozen for sums in results.values()):
                if not (yield from self._narrow()):
                    raise findings.frozen_nearby(self.stencil.width)
                events, words = 0.0, "the stencil froze at its edge"
                continue
            for ring, own in zip(rings, work, strict=True):
                _add(ring, own, [results[task] for task in own])
            if not (drifting := [ring for ring in rings if ring.drifts]):
                return rings
            for ring in drifting:
                if 2 * ring.half_life > self._longest_half_life(ring.L):
                    raise findings.drifting(ring.L, HALF_LIVES * ring.half_life)
                self.trials[ring.L] = self.trials[ring.L]._replace(half_life=2 * ring.half_life)
                del self.rings[ring.L]
            words = f"that of {drifting[0].L} had not relaxed"

    def _tasks(self, ring: Ring, events: float) -> list[Sample]:
        """That bring the ring to so many events: as many for each group, in turn."""
        rate, warm_up = ring.L * self.rate, HALF_LIVES * ring.half_life
        if (time := events / rate / GROUPS - ring.time) < 0.1 * ring.time:
            return []
        looking = LOOK_EVENTS[0] + LOOK_EVENTS[1] * ring.L * len(self.states.species)
        interval = max(ring.half_life / 2, looking / rate)
        parts = math.ceil(time / max(TASK_EVENTS / rate, 5 * warm_up))
        intervals = math.ceil(max(time / parts, warm_up) / interval / 2)
        numbers, rest = self.stencil.numbers(ring.L), (ring.weights, warm_up, interval, intervals)
        return [
            Sample(self.states, numbers, self.seed, next(self._numbers), *rest)
            for _ in range(parts * GROUPS)
        ]


def _add(ring: Ring, tasks: list[Sample], results: list[Sums]) -> None:
    for first in range(0, len(tasks), GROUPS):
        ring.sums = ring.sums + [sums.fits for sums in results[first : first + GROUPS]]
        ring.intervals += tasks[first].intervals
        ring.time += 2 * tasks[first].intervals * tasks[first].interval
