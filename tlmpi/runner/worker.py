"""One rank's share of a run: its batches, and the checkpoints that hold them."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.limits import WIDEST_BATCH
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.dealing import Task, deal, load
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Span
from tlmpi.runner.recording import Recording
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.checkpoints import Entry
from tlmpi.storage.hdf5 import Piece


def shares_left(
    plan: Plan,
    entries: Sequence[Entry],
    done: Iterable[Span],
    ranks: int,
    widest: int = WIDEST_BATCH,
) -> list[list[Task]]:
    """The tasks of each rank that will be busy. Every rank finds the same."""
    finished = [*done, *(span for entry in entries if entry.finished for span in entry.spans)]
    begun = {entry.spans[0]: entry.progress for entry in entries if not entry.finished}
    return deal(plan, ranks, finished, begun, widest)


class Worker:
    def __init__(
        self,
        plan: Plan,
        share: list[Task],
        entries: Iterable[Entry],
        done_file: Path,
        recording: Callable[[Span], Recording],
    ) -> None:
        self.plan, self.share, self.done_file, self._recording = plan, share, done_file, recording
        self._begun = {entry.spans[0]: entry.path for entry in entries if not entry.finished}
        self.tally = Tally.empty(plan.experiment.grids, plan.groups)  # of the finished spans
        self.finished: list[Span] = []
        self._saved = 0  # how many of them are in `done_file`
        self._current: Recording | None = None
        self._total = self._left = load(share)

    @property
    def share_left(self) -> float:
        if len(self.finished) == len(self.share):
            return 0.0
        task = self.share[len(self.finished)]
        gained = max(0.0, self._current.progress - task.progress) if self._current else 0.0
        return max(0.0, self._left - gained * task.effort) / max(self._total, 1e-12)

    def steps(self) -> Iterator[None]:
        for task in self.share:
            try:
                self._current = self._open(task)
                yield from self._current.steps()
            except Exception:  # this batch is in no known state, but the finished ones are
                self._current = None
                with contextlib.suppress(TlmpiError):
                    self.save()
                raise
            self.tally.add(self._current.tally)
            self._current = None
            self.finished.append(task.span)
            self._left -= load([task])

    def save(self) -> None:
        """Write what is new. A batch's older piece goes only once its successor is on disk."""
        if self._saved < len(self.finished):
            checkpoints.save(self.done_file, Piece(Result(self.plan, self.tally), self.finished))
            for span in self.finished[self._saved :]:
                self._file(span).unlink(missing_ok=True)
            self._saved = len(self.finished)
        if current := self._current:
            checkpoints.save(self._file(current.span), current.freeze())

    def _file(self, span: Span) -> Path:
        return self._begun.get(span) or checkpoints.batch_path(self.done_file.parent, span)

    def _open(self, task: Task) -> Recording:
        """Go by what all ranks agreed on: a network file system may still show a file set aside."""
        recording = self._recording(task.span)
        if task.progress:
            recording.thaw(hdf5.read_piece(self._file(task.span), state=True))
        return recording
