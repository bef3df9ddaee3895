"""One rank's share of a run: its batches, and the checkpoints that hold them."""

import contextlib
import math
import threading
import time
from collections import deque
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
from tlmpi.team import Team

ROUND_SECONDS = 0.4  # for which batches move side by side, before they wait for the slowest step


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
    """Each thread of the `crew` takes one batch at a time, and moves it with a team of its own."""

    def __init__(
        self,
        plan: Plan,
        share: list[Task],
        entries: Iterable[Entry],
        done_file: Path,
        recordings: Sequence[Callable[[Span], Recording]],
        crew: Team,
        interrupted: Callable[[], object],
    ) -> None:
        self.plan, self.share, self.done_file = plan, share, done_file
        self._recordings, self._crew, self._interrupted = recordings, crew, interrupted
        self._begun = {entry.spans[0]: entry.path for entry in entries if not entry.finished}
        self.tally = Tally.empty(plan.experiment.grids, plan.groups)  # of the finished spans
        self.finished: list[Span] = []
        self._intact = True  # false once a sum has overflowed, with a batch half added
        self._saved = 0  # how many of them are in `done_file`
        self._waiting, self._lock = deque(share), threading.Lock()
        self.under_way: dict[Task, Recording] = {}
        self._total = self._left = load(share)

    @property
    def share_left(self) -> float:
        if len(self.finished) == len(self.share):
            return 0.0
        pairs = self.under_way.items()
        gained = sum(max(0.0, one.progress - task.progress) * task.effort for task, one in pairs)
        return max(0.0, self._left - gained) / max(self._total, 1e-12)

    def steps(self) -> Iterator[None]:
        """No batch moves while this waits at a yield."""
        hands = [self._steps_of(recording) for recording in self._recordings]
        try:
            if len(hands) == 1:
                yield from hands[0]
            while len(self.finished) < len(self.share):
                end = time.monotonic() + ROUND_SECONDS
                self._crew.each(self._work_until, [(hand, end) for hand in hands], math.inf)
                if len(self.finished) < len(self.share):
                    yield
        except Exception:
            with contextlib.suppress(TlmpiError):
                self.save()
            raise

    def _work_until(self, hand: Iterator[None], end: float) -> None:
        for _ in hand:
            if time.monotonic() > end or self._interrupted():
                return

    def _steps_of(self, recording: Callable[[Span], Recording]) -> Iterator[None]:
        while task := self._next_task():
            try:
                self.under_way[task] = self._open(task, recording)
                yield from self.under_way[task].steps()
            except Exception:  # this batch is in no known state, but all others are
                self.under_way.pop(task, None)
                raise
            with self._lock:
                intact, self._intact = self._intact, False
                self.tally.add(self.under_way.pop(task).tally)
                self._intact = intact
                self.finished.append(task.span)
                self._left -= load([task])

    def _next_task(self) -> Task | None:
        with self._lock:
            return self._waiting.popleft() if self._waiting else None

    def save(self) -> None:
        """Write what is new. A batch's older piece goes only once its successor is on disk."""
        if self._saved < len(self.finished) and self._intact:
            checkpoints.save(self.done_file, Piece(Result(self.plan, self.tally), self.finished))
            for span in self.finished[self._saved :]:
                self._file(span).unlink(missing_ok=True)
            self._saved = len(self.finished)
        for current in self.under_way.values():
            checkpoints.save(self._file(current.span), current.freeze())

    def _file(self, span: Span) -> Path:
        return self._begun.get(span) or checkpoints.batch_path(self.done_file.parent, span)

    def _open(self, task: Task, make: Callable[[Span], Recording]) -> Recording:
        """Go by what all ranks agreed on: a network file system may still show a file set aside."""
        recording = make(task.span)
        if task.progress:
            recording.thaw(hdf5.read_piece(self._file(task.span), state=True))
        return recording
