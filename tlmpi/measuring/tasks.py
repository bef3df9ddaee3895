"""The two things that a batch does on a small ring. Neither depends on where it is done.

A task's `read` makes its result again from the `flat` numbers that ranks send and files keep.
"""

import hashlib
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.batch import Batch
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.measured.states import States
from tlmpi.physics.rules.ground import Profile, ground_of
from tlmpi.physics.rules.levels import RuleDynamics, rule_dynamics
from tlmpi.physics.rules.process import Process
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.team import Team
from tlmpi.version import __version__

STREAMS = 2**40  # begins every spawn key, and is no part of a run's
HARMONICS = 3  # the longest waves of a ring, whose covariances are measured
_GAP = 16  # ticks between shifts. Closer ones gain nothing, and much wider ones add noise.
_EVENTS_IN_A_STEP = 1e7
_PHASE_UNIT = 2**20  # whole phases make the sums over sites exact, in any order

Pause = Callable[[], None]  # is called often, and may raise


class Relaxation(NamedTuple):
    half_life: float  # of the longest wave's correlation; infinity if it outlasted the trial
    time: float  # for which it was tried
    variance: float  # of the fields' longest waves, over that of random sites
    frozen: bool


class Sums(NamedTuple):
    fits: Array  # [early or late, fit, term, column], over the task's intervals
    frozen: bool


@dataclass(frozen=True, eq=False)
class Task:
    states: States
    numbers: IntArray  # [configuration, state]
    seed: int
    number: int  # no two tasks of a seed have the same

    @cached_property
    def name(self) -> str:
        """A hash of all that decides its result."""
        digest = hashlib.sha256(f"{__version__} {self.states.process}".encode())
        for value in (getattr(self, one.name) for one in fields(self)[1:]):
            digest.update(np.asarray(value).tobytes())
        return digest.hexdigest()[:32]

    @property
    def L(self) -> int:
        return int(self.numbers[0, self.states.lanes[0]].sum())


@dataclass(frozen=True, eq=False)
class Trial(Task):
    """How long does the longest wave last? It is held against itself at twice its age."""

    longest: float  # half life that is worth knowing
    effort = 1.0  # it is not known beforehand

    @staticmethod
    def read(numbers: Array) -> Relaxation:
        half_life, time, variance, frozen = numbers.tolist()
        return Relaxation(half_life, time, variance, bool(frozen))

    def do(self, kernel: str, pause: Pause) -> Relaxation:
        walker = _Walker(self, kernel, pause)
        first, earlier = self.L * walker.tick / 16, deque[np.ndarray](maxlen=3)
        fields, step = self.states.process.fields, 0
        while True:
            walker.advance(first * 2 ** (step / 2) - walker.time)
            earlier.append(walker.look()[0][:, 0])
            relaxed = len(earlier) == 3 and _memory(earlier[0], earlier[2]) < 0.5
            if relaxed or (len(earlier) == 3 and walker.time > 2 * self.longest):
                break
            step += 1
        waves = earlier[2] @ fields.T
        variance = np.linalg.solve(_of_random_sites(self.states), (waves.conj().T @ waves).real)
        return Relaxation(
            walker.time / 2 if relaxed else math.inf,
            walker.time,
            float(f"{np.trace(variance) / len(fields) / FULL_BATCH:.6g}"),
            _any_frozen(*earlier),
        )


@dataclass(frozen=True, eq=False)
class Sample(Task):
    """After a warm-up: the currents, each harmonic's covariance, and the species' densities."""

    weights: Array  # of `Stencil`
    warm_up: float
    interval: float
    intervals: int  # in each half

    @property
    def effort(self) -> float:
        return self.L * (self.warm_up + 2 * self.intervals * self.interval)

    def read(self, numbers: Array) -> Sums:
        return Sums(numbers[:-1].reshape(2, *self.weights.shape[:2], -1), bool(numbers[-1]))

    def do(self, kernel: str, pause: Pause) -> Sums:
        walker, fields, halves = _Walker(self, kernel, pause), self.states.process.fields, []
        walker.advance(self.warm_up)
        seen = [walker.look()[0][:, 0]]
        for _ in range(2):
            before = walker.batch.ring.flows.copy()
            K = np.zeros((FULL_BATCH, HARMONICS, len(fields), len(fields)))
            densities = np.zeros((FULL_BATCH, fields.shape[1]))
            for _ in range(self.intervals):
                walker.advance(self.interval)
                waves, now = walker.look()
                own = np.einsum("fs,cns->cnf", fields, waves)
                K += (own[..., None] * own.conj()[:, :, None]).real
                densities += now
            currents = (walker.batch.ring.flows - before) / self.interval
            halves.append(np.hstack([currents, K.reshape(FULL_BATCH, -1), densities]))
            seen.append(waves[:, 0])
        return Sums(np.einsum("ftc,hcx->hftx", self.weights, halves), _any_frozen(*seen))


def flat(result: Relaxation | Sums) -> Array:
    return np.concatenate([np.ravel(part) for part in result]).astype(float)


class _Walker:
    """A task's batch, from its particles in random order."""

    def __init__(self, task: Task, kernel: str, pause: Pause) -> None:
        states, L = task.states, task.L
        dynamics = _counting(states.process, L)
        tile, epoch, _ = kernel_sizes(dynamics, L)
        seeds = np.random.SeedSequence(task.seed, spawn_key=(STREAMS, task.number))
        key = seeds.generate_state(2, np.uint64).astype(np.uint64)
        self.batch = Batch(dynamics, L, key, tile, FULL_BATCH, kernel, Team())
        self.tick, self.time, self._pause = dynamics.single.tick, 0.0, pause
        self._epoch = min(epoch, _GAP * self.tick)
        sites = states.in_order(task.numbers).reshape(-1, FULL_BATCH, L).swapaxes(0, 1)
        shuffled = np.random.default_rng(seeds.spawn(1)[0]).permuted(sites, axis=-1)
        self.batch.place(states.occupations(shuffled))
        angles = 2 * np.pi / L * np.outer(np.arange(1 + HARMONICS), np.arange(L))
        self._phases = np.rint(_PHASE_UNIT * np.vstack([np.cos(angles), np.sin(angles[1:])])).T

    def advance(self, time: float) -> None:
        batch, epochs = self.batch, math.ceil(time / self._epoch)
        at_once = max(1, int(_EVENTS_IN_A_STEP / (batch.L * batch.rate * self._epoch)))
        for first in range(0, epochs, at_once):
            self._pause()
            batch.advance(batch.next_epoch, min(at_once, epochs - first), time / epochs, 1)
        self.time += time

    def look(self) -> tuple[np.ndarray, Array]:
        """Waves over the root of L, [configuration, harmonic, species], and the densities."""
        n, L = self.batch.occupations().astype(float), self.batch.L
        sums = (n @ self._phases).swapaxes(1, 2) / _PHASE_UNIT
        cosines, sines = np.split(sums[:, 1:], 2, axis=1)
        return (cosines - 1j * sines) / math.sqrt(L), sums[:, 0] / L


@lru_cache(maxsize=8)
def _counting(process: Process, L: int) -> RuleDynamics:
    """With a count of each field's flow across one bond."""
    profiles = [Profile.of(np.full(L, rate)) for rate in process.rates]
    return rule_dynamics(process, ground_of(process, profiles, 0, process.fields))


def _memory(earlier: np.ndarray, later: np.ndarray) -> float:
    """The largest correlation between any two combinations of the species, whatever its phase."""

    def directions(waves: np.ndarray) -> np.ndarray:
        vectors, sizes, _ = np.linalg.svd(waves, full_matrices=False)
        return vectors[:, sizes >= 1e-3 * sizes[0]]

    return float(np.linalg.norm(directions(earlier).conj().T @ directions(later), 2))


def _any_frozen(*waves: np.ndarray) -> bool:
    """Whether several configurations had the same waves each time. One might by chance."""
    return int((np.array(waves) == waves[0]).all(axis=(0, 2)).sum()) > 2


def _of_random_sites(states: States) -> Array:
    """K."""
    means = np.array([states.fields[:, own] @ states.shares[own] for own in states.lanes])
    return states.fields * states.shares @ states.fields.T - means.T @ means
