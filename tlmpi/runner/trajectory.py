"""The one driver: a batch taken from its start through a schedule, in short steps."""

from collections.abc import Iterable, Iterator
from itertools import islice

from tlmpi.batch import Batch
from tlmpi.plan.schedule import Stop
from tlmpi.seams import Start

EVENTS_IN_A_STEP = 1e7  # some hundredths of a second


class Trajectory:
    """To take up a saved one, thaw its batch and set `stops_done` and `next_epoch`."""

    def __init__(self, batch: Batch, start: Start, schedule: Iterable[Stop]) -> None:
        self.batch, self.start, self.schedule = batch, start, schedule
        self.stops_done, self.next_epoch, self.time = 0, 0, 0.0

    def steps(self) -> Iterator[Stop | None]:
        """Yield each stop on reaching it, and None at pauses, which leave no mark on the bits."""
        batch = self.batch
        if self.stops_done == self.next_epoch == 0:
            self.start.fill(batch)
        for stop in islice(self.schedule, self.stops_done, None):
            end, first_shift = stop.epochs.stop, stop.epochs.start + stop.first_shift
            at_once = max(
                1, int(EVENTS_IN_A_STEP / (batch.L * (batch.rate * stop.epoch + 1) + 100))
            )
            for first in range(max(self.next_epoch, stop.epochs.start), end, at_once):
                count = min(at_once, end - first)
                batch.advance(first, count, stop.epoch, stop.shift_every, stop.paired, first_shift)
                self.next_epoch = first + count
                self.time = stop.time - (end - self.next_epoch) * stop.epoch
                yield None
            self.stops_done += 1
            yield stop
