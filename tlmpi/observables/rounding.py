"""The steps to which real samples are rounded, so that their sums are integers too.

A step is a power of two for each lag and entry. It depends on no seed and on no P, so that runs
can be merged and extended.
"""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from tlmpi.arrays import Array
from tlmpi.batch import Batch, stream_key
from tlmpi.observables.base import Observable
from tlmpi.observables.fingerprint import OFF_ROUND
from tlmpi.observables.trials import trial_pairs
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import Shape
from tlmpi.team import Team

TRIED = 3  # configurations in a trial batch
# A step is this far below its entry's size. That leaves 2^34 for the number of samples, times the
# factor by which one of them exceeds that size.
BITS = 28
_MOST_BATCHES, _SITES = 8, 2**17  # of the trial

Pair = tuple[np.ndarray, np.ndarray]  # earlier and later n[configuration, species, site]


def trial_batch(plan: Plan, seed: int) -> Pair:
    """A few configurations as the run starts them, and a moment later."""
    system, tile = plan.experiment.system, plan.stages[0].tile
    batch = Batch(system.dynamics, system.L, stream_key(seed), tile, TRIED, "portable", Team())
    system.start.fill(batch)
    earlier = batch.occupations()
    batch.advance(0, 1, 1 / batch.rate, 0)
    return earlier, batch.occupations()


def usual_pairs(plan: Plan) -> list[Pair]:
    """As at the shortest lags, and as at the longest."""
    system = plan.experiment.system
    count = min(_MOST_BATCHES, max(1, _SITES // (system.dynamics.species * system.L)))
    pairs = [trial_batch(plan, seed) for seed in range(count)]
    return pairs + [(earlier, np.roll(later, 1, axis=0)) for earlier, later in pairs]


def exponents_of(observable: Observable, shape: Shape, plan: Plan, usual: list[Pair]) -> np.ndarray:
    """Of each entry's step. `observable` is set up for one lag."""
    if observable.rounding_step is not None:
        return np.full(shape, math.frexp(observable.rounding_step)[1] - 1, np.int16)
    system = plan.experiment.system
    sizes = _sizes(observable, shape, usual).max(axis=0)
    seen = (sizes > 0) & system.start.stationary  # any other start says little of later times
    if not seen.all():
        varied = np.ma.masked_equal(_sizes(observable, shape, trial_pairs(system)), 0)
        typical = np.ma.filled(np.ma.median(varied, axis=0), 0)
        sizes = np.where(seen, sizes, np.maximum(sizes, typical))
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    return np.asarray(np.frexp(OFF_ROUND * sizes)[1] - BITS, np.int16)


def _sizes(observable: Observable, shape: Shape, pairs: Iterable[Pair]) -> Array:
    """|sample| as [trial, ...], and 0 where there is none."""
    rows = np.concatenate([np.zeros((1, *shape)), *_samples(observable, shape, pairs)])
    return np.where(np.isfinite(rows), abs(rows), 0)


def _samples(observable: Observable, shape: Shape, pairs: Iterable[Pair]) -> Iterator[Array]:
    """The run may never meet such a pair, so a failure on one is no fault."""
    for earlier, later in pairs:
        with (
            contextlib.suppress(Exception, SystemExit),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            origin = np.array(observable.remember(earlier.astype(observable.dtype)))
            answer = observable.measure(later.astype(observable.dtype), origin)
            yield np.asarray(answer, float).reshape(len(later), *shape)
