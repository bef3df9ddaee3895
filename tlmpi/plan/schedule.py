"""The times at which a batch stops to be measured, and the epochs in between."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from tlmpi.plan.independence import usual_gap
from tlmpi.plan.stage import Stage

MOST_EPOCHS = 2**50
TIMED_SHIFTS = 4  # the first streams version whose shifts go by time, and not by epoch number
FIRST_SHIFTS = 16  # they leave one in 2^16 pairs of a batch at the same place


@dataclass(frozen=True)
class Stop:
    """Run the epochs with these numbers, each of length `epoch`, to reach `time`. Then measure."""

    time: float
    epochs: range
    epoch: float
    shift_every: int  # epochs; 0 is never
    first_shift: int = 0  # the epochs before it; there may be no shift in this stop's
    paired: bool = False
    origin: int | None = None  # the origin that lies here, if a lag uses it
    due: tuple[tuple[int, int], ...] = ()  # (lag's index, origin) of the samples that end here
    shift_within: float = math.inf  # the longest time between shifts that the lags here allow

    @property
    def shifts(self) -> range:
        """Which of this stop's epochs, counted from 0, begin with a shift."""
        return range(
            self.first_shift, len(self.epochs) * bool(self.shift_every), self.shift_every or 1
        )


def stops(stage: Stage, parting: bool = False) -> Iterator[Stop]:
    """Times are the decimals as written, so that 3 * 0.1 and 0.3 are one stop.

    Equal configurations at the same place stay equal. `parting` begins with shifts against that.
    """
    timings = stage.timings
    times = [Fraction(repr(float(time))) for time in (stage.warm_up, stage.tau, *stage.lags)]
    unit = math.lcm(*(time.denominator for time in times))
    warm_up, tau, *lags = (int(time * unit) for time in times)

    def marks(index: int, ends: bool) -> Iterator[tuple[int, int, int]]:
        _, stride, origins, _ = timings[index]
        for origin in range(0, origins * stride, stride):
            yield origin * tau + lags[index] * ends, index if ends else -1, origin

    everything = heapq.merge(*(marks(i, ends) for i in range(len(lags)) for ends in (False, True)))
    previous, done, unshifted = -warm_up, 0, 0.0  # times count from origin 0
    if parting and warm_up:
        yield Stop(0.0, range(done := FIRST_SHIFTS), 0.0, 1)
    for time, grouped in groupby(everything, key=lambda mark: mark[0]):
        here = [mark[1:] for mark in grouped]
        under_way = [
            (one.lag, one.shift)
            for one, lag in zip(timings, lags, strict=True)
            if 0
            <= previous
            < min(previous // (one.stride * tau), one.origins - 1) * one.stride * tau + lag
        ] or [(timings[-1].lag, max(one.shift for one in timings))]
        paired, shift = stage.pairs(under_way[0][0]), min(pair[1] for pair in under_way)
        longest = stage.pairing.epoch if stage.pairing and paired else stage.epoch
        gap = (time - previous) / unit
        epochs = math.ceil(gap / min(longest, shift) * (1 - 1e-12))
        epoch = gap / max(1, epochs)
        every = 0 if shift == math.inf else max(1, int(min(shift / (epoch or shift), MOST_EPOCHS)))
        first = -done % (every or 1)
        if every and epochs and stage.streams_version >= TIMED_SHIFTS:
            first = max(0, int(min(epochs, (shift - unshifted) / epoch + 1e-9)))
        if parting and not (time or warm_up):
            epochs, every, first = FIRST_SHIFTS, 1, 0
        origin, due = here[0][1] if here[0][0] < 0 else None, tuple(m for m in here if m[0] >= 0)
        numbers = range(done, done + epochs)
        stop = Stop(
            (warm_up + time) / unit, numbers, epoch, every, first, paired, origin, due, shift
        )
        yield stop
        previous, done = time, numbers.stop
        unshifted = (epochs - stop.shifts[-1]) * epoch if stop.shifts else unshifted + gap


def stops_afresh(first_epoch: int, time: float, longest: float, tick: float | None) -> list[Stop]:
    """For a batch that has just been placed, and runs for `time` in epochs up to `longest`.

    A batch of several configurations gives its `tick`, and begins with parting shifts.
    """
    parting = range(first_epoch, first_epoch + FIRST_SHIFTS)
    epochs = math.ceil(time / min(longest, usual_gap(time, tick) if tick else math.inf)) or 1
    running = Stop(time, range(parting.stop, parting.stop + epochs), time / epochs, int(bool(tick)))
    return [Stop(0.0, parting, 0.0, 1), running] if tick else [running]
