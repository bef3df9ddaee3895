"""A rank at work: steps, checkpoints, and words with the other ranks, until all end together."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from tlmpi.cluster.mpi import World
from tlmpi.cluster.signals import Signals
from tlmpi.cluster.timer import Timer
from tlmpi.runner.worker import Worker

POLL = 0.1  # seconds between words with the other ranks
IDLE_POLL = 0.025  # the same for a rank that has finished
LENT_POLL = 0.05  # and for one that never had work, whose core another may be using


class News(NamedTuple):
    """What a rank tells the others. It hears back the largest value of each field."""

    working: float
    unfinished: float
    stopping: float
    evicted: float  # the folder of checkpoints is no longer this job's
    signal: float
    share_left: float
    allowed: float  # rank 0's word on `Timer.allowed`


class WorkLoop:
    """Rank 0's `oversee` gets the slowest rank's share left. If it raises, no rank saves."""

    def __init__(
        self,
        world: World,
        worker: Worker,
        timer: Timer,
        signals: Signals,
        oversee: Callable[[float], None],
    ) -> None:
        self.world, self.worker, self.timer, self.signals = world, worker, timer, signals
        self.oversee = oversee
        self._steps = worker.steps()
        self._unfinished, self._stopping, self._evicted = True, False, False
        self._failure: Exception | None = None
        self._polled = 0.0

    def run(self) -> News:
        """Collective. Returns the last news. An error on one rank lets the others save first."""
        with self.signals.unsaved():
            while self._step():
                if time.monotonic() - self._polled >= POLL:
                    self._exchange(working=True)
        while (news := self._exchange(working=False)) is None or news.working:
            time.sleep(IDLE_POLL if self.worker.share else LENT_POLL)
        self.world.from_all(self._raise_failure)
        return news

    def _step(self) -> bool:
        """Returns whether there will be another."""
        if self._evicted:
            return False
        try:
            self._unfinished = next(self._steps, StopIteration) is None
            self._stopping |= self._unfinished and self.timer.out_of_time()
            self._stopping |= self._unfinished and bool(self.signals.received)
            working = self._unfinished and not self._stopping
            if not working or self.timer.checkpoint_due():
                with self.timer.saving(), self.signals.unbroken():
                    self.worker.save()
            return working
        except Exception as error:
            self._failure, self._stopping = error, True
            return False

    def _exchange(self, working: bool) -> News | None:
        self._polled, signal = time.monotonic(), self.signals.received
        mine = News(
            working, self._unfinished, self._stopping or bool(signal), self._evicted, signal,
            self.worker.share_left, -math.inf if self.world.rank else self.timer.allowed,
        )  # fmt: skip
        heard = self.world.poll(list(mine))
        if heard is None:
            return None
        news = News(*heard.tolist())
        self._stopping |= bool(news.stopping)
        self._evicted |= bool(news.evicted)
        if self.world.rank:
            self.timer.allowed = news.allowed
        elif not self._evicted:
            try:
                self.oversee(news.share_left)
            except Exception as error:
                self._failure, self._evicted = error, True
        return news

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure
