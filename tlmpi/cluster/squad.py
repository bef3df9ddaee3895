"""Some ranks of a job that work by themselves, and yet stop and fail with all the others."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from tlmpi.arrays import Array
from tlmpi.cluster.mpi import World
from tlmpi.cluster.signals import Signals

_IDLE_POLL = 0.025  # seconds


class Squad(World):
    def __init__(self, whole: World, number: int, signals: Signals) -> None:
        """Collective, for the whole."""
        super().__init__(whole.mpi, whole.absence)
        self._whole, self._signals = whole, signals
        share, on_node = whole.core_shares[whole.rank], len(whole.from_node(None))
        self.communicator = whole.communicator.Split(number, whole.rank)
        self.rank, self.size = self.communicator.rank, self.communicator.size
        self.core_shares, ours = self.from_all(lambda: share), self.from_node(share)
        self.cores_on_node, self.crowding = sum(ours), on_node / len(ours)

    @property
    def is_alone(self) -> bool:
        return False

    def poll(self, values: list[float]) -> Array | None:
        self.hear_others(working=True)
        return super().poll(values)

    def hear_others(self, working: bool) -> bool:
        """Pass on any signal. Returns False once no rank of the whole is working."""
        if (news := self._whole.poll([working, self._signals.received])) is None:
            return True
        if news[1] and not self._signals.received:
            self._signals.note(int(news[1]))
        return bool(news[0])

    def fail(self, message: str) -> NoReturn:
        self._whole.fail(message)

    def _hear_failures(self) -> None:
        self._whole._hear_failures()


@contextmanager
def squad_of(whole: World, count: int, signals: Signals) -> Iterator[tuple[int, World]]:
    """Collective. This rank's squad among so many, and its number. They leave together."""
    if count == 1:
        yield 0, whole
        return
    number = whole.rank * count // whole.size
    squad = Squad(whole, number, signals)
    yield number, squad
    while squad.hear_others(working=False):
        time.sleep(_IDLE_POLL)
    squad.communicator.Free()
