"""One batch taken through the schedule, in short steps between which it can be saved."""

import time
from collections.abc import Iterable, Iterator
from itertools import islice

from tlmpi.batch import Batch
from tlmpi.observables.structure_function import Estimator
from tlmpi.observables.tally import Frozen, Span, Tally
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import stops
from tlmpi.plan.source import Source
from tlmpi.team import Team

EVENTS_IN_A_STEP = 1e7  # some hundredths of a second


def spans_left(source: Source, taken: Iterable[Span] = ()) -> Iterator[Span]:
    """The configurations outside `taken`, cut where batches end."""
    first = 0
    for low, high in [*sorted(taken), (source.P, source.P)]:
        while first < low:
            stop = min(low, (first // source.batch + 1) * source.batch)
            yield first, stop
            first = stop
        first = max(first, high)


class Trajectory:
    """The history of the configurations in `span`, which lie in one batch."""

    def __init__(self, plan: Plan, span: Span, path: str, team: Team) -> None:
        self.plan, self.span = plan, span
        index, first = divmod(span[0], plan.source.batch)
        model, L = plan.experiment.model, plan.experiment.L
        self.batch = Batch(model, L, plan.source, index, first + span[1] - span[0], path, team)
        self.estimator = Estimator(plan, self.batch, index, first)
        self.stops_done = self.epochs_done = 0
        self.progress = 0.0  # the share of the run's duration that lies behind

    @property
    def tally(self) -> Tally:
        return self.estimator.tally

    def freeze(self) -> Frozen:
        """Views, not copies: they hold until the next step."""
        ring = self.batch.ring
        return Frozen(
            self.stops_done, self.epochs_done, ring.state, ring.offsets, self.estimator.snapshots
        )

    def thaw(self, frozen: Frozen, tally: Tally, progress: float) -> None:
        self.progress = progress
        self.stops_done, self.epochs_done = frozen.stops_done, frozen.epochs_done
        self.batch.ring.state[:] = frozen.state
        self.batch.ring.offsets[:] = frozen.offsets
        self.estimator.snapshots = frozen.snapshots
        self.tally.add(tally)

    def steps(self) -> Iterator[None]:
        """Run to the end, pausing often. The pauses leave no mark on the bits."""
        started = time.perf_counter()
        for _ in self._steps():
            self.tally.core_seconds += (time.perf_counter() - started) * self.batch.team.threads
            yield
            started = time.perf_counter()

    def _steps(self) -> Iterator[None]:
        experiment = self.plan.experiment
        if self.stops_done == 0:
            self.batch.draw()
        schedule = stops(self.plan)
        end = sum(stop.epochs for stop in islice(schedule, self.stops_done))
        for stop in schedule:
            end += stop.epochs
            events = self.batch.rate * experiment.L * stop.epoch + experiment.L + 100
            while self.epochs_done < end:
                epochs = min(end - self.epochs_done, max(1, int(EVENTS_IN_A_STEP / events)))
                self.batch.advance(
                    self.epochs_done, epochs, stop.epoch, stop.shift_every, stop.paired
                )
                self.epochs_done += epochs
                self.progress = (
                    stop.time - (end - self.epochs_done) * stop.epoch
                ) / experiment.duration
                yield
            self.estimator.measure(stop, self.batch.rows())
            self.stops_done += 1
            yield


def simulate(plan: Plan, path: str, team: Team | None = None) -> Tally:
    """A whole run in this process, with no MPI, checkpoint or file."""
    total = Tally.empty(plan.experiment, plan.source.groups)
    for span in spans_left(plan.source):
        trajectory = Trajectory(plan, span, path, team or Team())
        for _ in trajectory.steps():
            pass
        total.add(trajectory.tally)
    return total
