"""One batch taken through the schedule, in short steps between which it can be saved."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from tlmpi.batch import Batch
from tlmpi.limits import FULL_BATCH
from tlmpi.observables.chunks import Chunks
from tlmpi.observables.probe import Probe
from tlmpi.observables.structure_function import StructureFunction
from tlmpi.observables.tally import Frozen, Tally
from tlmpi.plan.dealing import spans_left
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import Stop, stops
from tlmpi.plan.source import Span
from tlmpi.team import Team

EVENTS_IN_A_STEP = 1e7  # some hundredths of a second


class Trajectory:
    """The history of the configurations in `span`, which lie in one batch of one stage."""

    def __init__(
        self, plan: Plan, span: Span, path: str, team: Team, probes: Sequence[Probe] = ()
    ) -> None:
        self.plan, self.span = plan.stage_of(span), span
        experiment, source = self.plan.experiment, self.plan.source
        index, first = divmod(span[0] - source.span[0], source.batch)
        size, skipped = first + span[1] - span[0], first - first % FULL_BATCH
        start = index * source.batch + skipped
        # Batches are numbered like configurations, so that no two stages share a random stream.
        number = source.span[0] + index
        self.batch = Batch(
            experiment.model, experiment.L, source, number, size, path, team, skipped
        )
        self.tally = Tally.empty(experiment, source.groups)
        members = range(first - skipped, size - skipped)
        where = self.plan, self.batch, self.tally, members, start
        self.recorders = [StructureFunction(*where), *(Chunks(one, *where) for one in probes)]
        groups = [source.group(start + member) for member in members]
        self._samples = np.bincount(groups, minlength=source.groups)
        self.stops_done = self.epochs_done = 0
        self.progress = 0.0  # the share of the stage's duration that lies behind

    def freeze(self) -> Frozen:
        """Views, not copies: they hold until the next step."""
        memories = {one.name: one.memory for one in self.recorders}
        marks = {one.name: one.mark for one in self.recorders if one.mark}
        return Frozen(self.stops_done, self.epochs_done, *self.batch.frozen(), memories, marks)

    def thaw(self, frozen: Frozen, tally: Tally, progress: float) -> None:
        self.progress = progress
        self.stops_done, self.epochs_done = frozen.stops_done, frozen.epochs_done
        self.batch.thaw(frozen.state, frozen.offsets)
        for recorder in self.recorders:
            recorder.restore(frozen.memories[recorder.name], frozen.marks.get(recorder.name, ""))
        self.tally.add(tally)

    def measure(self, stop: Stop) -> None:
        rows = self.batch.rows()
        for recorder in self.recorders:
            recorder.measure(stop, rows)
        for lag, _ in stop.due:
            self.tally.samples[lag] += self._samples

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
            self.batch.draw(experiment.ensemble)
        schedule = stops(self.plan)
        end = sum(stop.epochs for stop in islice(schedule, self.stops_done))
        for stop in schedule:
            first_shift, end = end + stop.first_shift, end + stop.epochs
            events = self.batch.rate * experiment.L * stop.epoch + experiment.L + 100
            while self.epochs_done < end:
                epochs = min(end - self.epochs_done, max(1, int(EVENTS_IN_A_STEP / events)))
                self.batch.advance(
                    self.epochs_done, epochs, stop.epoch, stop.shift_every, stop.paired, first_shift
                )
                self.epochs_done += epochs
                self.progress = (
                    stop.time - (end - self.epochs_done) * stop.epoch
                ) / experiment.duration
                yield
            self.measure(stop)
            self.stops_done += 1
            yield


def simulate(
    plan: Plan, path: str, team: Team | None = None, probes: Sequence[Probe] = ()
) -> Tally:
    """A whole run in this process, with no MPI, checkpoint or file."""
    total = Tally.empty(plan.experiment, plan.groups)
    for span in (span for source in plan.sources for span in spans_left(source)):
        trajectory = Trajectory(plan, span, path, team or Team(), probes)
        for _ in trajectory.steps():
            pass
        total.add(trajectory.tally)
    return total
