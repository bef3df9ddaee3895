"""The times at which a batch stops to be measured, and the epochs in between."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from tlmpi.plan.experiment import Plan

MOST_EPOCHS = 2**50
TIMED_SHIFTS = 4  # the first streams version whose shifts go by time, and not by epoch number


@dataclass(frozen=True)
class Stop:
    """Run `epochs` epochs of length `epoch` to reach `time`, then measure."""

    time: float
    epochs: int
    epoch: float
    shift_every: int  # epochs; 0 is never
    origin: int | None  # the origin that lies here, if a lag uses it
    due: tuple[tuple[int, int], ...]  # (lag's index, origin) of the correlations that end here
    paired: bool = False
    first_shift: int = 0  # the epochs before it; there may be no shift in this stop's
    shift_within: float = math.inf  # the longest time between shifts that the lags here allow

    @property
    def shifts(self) -> range:
        """Which of this stop's epochs begin with a shift."""
        return range(self.first_shift, self.epochs * bool(self.shift_every), self.shift_every or 1)


def stops(plan: Plan) -> Iterator[Stop]:
    """Times are the decimals as written, so that 3 * 0.1 and 0.3 are one stop."""
    experiment, source = plan.experiment, plan.source
    times = [Fraction(repr(float(time))) for time in (experiment.tau, *experiment.lags)]
    unit = math.lcm(*(time.denominator for time in times))
    tau, *lags = (int(time * unit) for time in times)

    def marks(index: int, ends: bool) -> Iterator[tuple[int, int, int]]:
        grid = experiment.grids[index]
        for origin in range(0, grid.origins * grid.stride, grid.stride):
            yield origin * tau + lags[index] * ends, index if ends else -1, origin

    everything = heapq.merge(*(marks(i, ends) for i in range(len(lags)) for ends in (False, True)))
    previous, epochs_done, unshifted = 0, 0, 0.0
    for time, grouped in groupby(everything, key=lambda mark: mark[0]):
        here = [mark[1:] for mark in grouped]
        under_way = [
            (grid.lag, shift)
            for grid, lag, shift in zip(experiment.grids, lags, source.shifts, strict=True)
            if previous
            < min(previous // (grid.stride * tau), grid.origins - 1) * grid.stride * tau + lag
        ] or [(experiment.lags[-1], max(source.shifts))]
        paired, shift = under_way[0][0] >= source.paired_from, min(pair[1] for pair in under_way)
        gap, longest = (time - previous) / unit, source.paired_epoch if paired else source.epoch
        epochs = math.ceil(gap / min(longest, shift) * (1 - 1e-12))
        epoch = gap / max(1, epochs)
        every = 0 if shift == math.inf else max(1, int(min(shift / (epoch or shift), MOST_EPOCHS)))
        first = -epochs_done % (every or 1)
        if every and epochs and source.streams_version >= TIMED_SHIFTS:
            first = max(0, int(min(epochs, (shift - unshifted) / epoch + 1e-9)))
        stop = Stop(
            time / unit,
            epochs,
            epoch,
            every,
            here[0][1] if here[0][0] < 0 else None,
            tuple(mark for mark in here if mark[0] >= 0),
            paired,
            first,
            shift,
        )
        yield stop
        previous, epochs_done = time, epochs_done + epochs
        unshifted = (epochs - stop.shifts[-1]) * epoch if stop.shifts else unshifted + gap
