"""A trajectory with its recorders, which can be saved between any two steps."""

import time
from collections.abc import Iterator, Sequence

from tlmpi.batch import Batch, stream_key
from tlmpi.limits import FULL_BATCH
from tlmpi.observables.probe import Probe
from tlmpi.observables.recorder import Sampling
from tlmpi.observables.recorders import recorders_of
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.dealing import spans_left
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import stops
from tlmpi.plan.stage import Span
from tlmpi.runner.trajectory import Trajectory
from tlmpi.storage.hdf5 import Frozen, Piece
from tlmpi.team import Team


class Recording:
    """Of the configurations in `span`, which lie in one batch."""

    def __init__(
        self, plan: Plan, span: Span, kernel: str, team: Team, probes: Sequence[Probe] = ()
    ) -> None:
        self.plan, self.span = plan, span
        experiment, system, stage = plan.experiment, plan.experiment.system, plan.stages[span.stage]
        index, first = divmod(span.first, stage.batch)
        size, skipped = first + span.size, first - first % FULL_BATCH
        key = stream_key(stage.seed, index, stage.number)
        dynamics, earlier = system.dynamics, index * stage.batch
        self.batch = Batch(
            dynamics, system.L, key, stage.tile, size, kernel, team, skipped, earlier
        )
        members = range(first - skipped, size - skipped)
        parting = bool(dynamics.ground) or not system.start.stationary
        self.trajectory = Trajectory(self.batch, system.start, stops(stage, parting))
        self.tally = Tally.empty(experiment.grids_of(stage), plan.groups)
        self.sampling = Sampling(stage, self.batch, self.tally, members, span.first - members.start)
        self.recorders = recorders_of(experiment, stage, probes)
        self._duration = stage.duration

    @property
    def progress(self) -> float:
        return self.trajectory.time / (self._duration or 1.0)

    def steps(self) -> Iterator[None]:
        started = time.perf_counter()
        for stop in self.trajectory.steps():
            if stop:
                self.sampling.record(stop, self.recorders)
            self.tally.core_seconds += (time.perf_counter() - started) * self.batch.team.threads
            yield
            started = time.perf_counter()

    def freeze(self) -> Piece:
        """Views, not copies: they hold until the next step."""
        memories = {one.name: (one.memory, one.mark) for one in self.recorders}
        done = self.trajectory.stops_done, self.trajectory.next_epoch
        state, offsets, flows = self.batch.frozen()
        frozen = Frozen(*done, state, offsets, flows, memories)
        tally = self.tally.among(self.plan.experiment.grids)
        return Piece(Result(self.plan, tally), [self.span], self.progress, frozen)

    def thaw(self, piece: Piece) -> None:
        frozen, trajectory = piece.frozen, self.trajectory
        assert frozen
        trajectory.stops_done, trajectory.next_epoch = frozen.stops_done, frozen.epochs_done
        trajectory.time = piece.progress * self._duration
        self.batch.thaw(frozen.state, frozen.offsets, frozen.flows)
        for recorder in self.recorders:
            recorder.restore(*frozen.memories.get(recorder.name, ({}, "")))
        self.tally.add(piece.result.tally)


def record(
    plan: Plan, kernel: str, team: Team | None = None, probes: Sequence[Probe] = ()
) -> Result:
    """A whole run in this process, with no MPI, checkpoint or file."""
    total = Tally.empty(plan.experiment.grids, plan.groups)
    for span in (span for stage in plan.stages for span in spans_left(stage)):
        recording = Recording(plan, span, kernel, team or Team(), probes)
        for _ in recording.steps():
            pass
        total.add(recording.tally)
    return Result(plan, total)
