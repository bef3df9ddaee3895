"""One rank's share of a run: its batches, and the checkpoints that hold them."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from tlmpi.observables.tally import Result, Span, Tally
from tlmpi.plan.experiment import Plan
from tlmpi.runner.trajectory import Trajectory, spans_left
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.checkpoints import Entry
from tlmpi.storage.hdf5 import Piece
from tlmpi.team import Team


def work_left(plan: Plan, entries: list[Entry], done: int) -> Iterator[tuple[Span, float]]:
    """(span, its progress) for all that remains, in the same order on every rank.

    Batches under way come first, so that their checkpoints leave the disk soon.
    """
    begun = sorted((entry.progress, entry.spans[0]) for entry in entries if not entry.finished)
    taken = [(0, done), *(span for entry in entries for span in entry.spans)]
    fresh = ((span, 0.0) for span in spans_left(plan.source, taken))
    return chain(((span, progress) for progress, span in begun), fresh)


def share_of(work: Iterable[tuple[Span, float]], rank: int, ranks: int) -> list[tuple[Span, float]]:
    return list(islice(work, rank, None, ranks))


class Worker:
    def __init__(
        self, plan: Plan, share: list[tuple[Span, float]], done_file: Path, path: str, team: Team
    ) -> None:
        self.plan, self.share, self.done_file, self.path, self.team = (
            plan,
            share,
            done_file,
            path,
            team,
        )
        self.tally = Tally.empty(plan.experiment, plan.source.groups)  # of the finished spans
        self.finished: list[Span] = []
        self._saved = 0  # how many of them are in `done_file`
        self._current: Trajectory | None = None
        self._total = self._left = sum(1 - progress for _, progress in share)

    @property
    def share_left(self) -> float:
        if len(self.finished) == len(self.share):
            return 0.0
        begun = self.share[len(self.finished)][1]
        gained = max(0.0, self._current.progress - begun) if self._current else 0.0
        return max(0.0, self._left - gained) / max(self._total, 1e-12)

    def steps(self) -> Iterator[None]:
        for span, progress in self.share:
            self._current = self._open(span)
            yield from self._current.steps()
            self.tally.add(self._current.tally)
            self._current = None
            self.finished.append(span)
            self._left -= 1 - progress

    def save(self) -> None:
        """Write what is new. A batch's older piece goes only once its successor is on disk."""
        folder = self.done_file.parent
        if self._saved < len(self.finished):
            checkpoints.save(self.done_file, Piece(self.result(self.tally), self.finished))
            for span in self.finished[self._saved :]:
                checkpoints.batch_path(folder, span).unlink(missing_ok=True)
            self._saved = len(self.finished)
        if current := self._current:
            piece = Piece(
                self.result(current.tally), [current.span], current.progress, current.freeze()
            )
            checkpoints.save(checkpoints.batch_path(folder, current.span), piece)

    def result(self, tally: Tally) -> Result:
        plan = self.plan
        return Result(plan.experiment, (plan.source,), tally, plan.name, plan.config_text)

    def _open(self, span: Span) -> Trajectory:
        trajectory = Trajectory(self.plan, span, self.path, self.team)
        file = checkpoints.batch_path(self.done_file.parent, span)
        if file.exists():
            piece = hdf5.read_piece(file, state=True)
            assert piece.frozen is not None
            trajectory.thaw(piece.frozen, piece.result.tally, piece.progress)
        return trajectory
