"""What the structure function and every other observable share: taking a batch's samples."""

import threading
from abc import ABC, abstractmethod
from itertools import groupby

from tlmpi.arrays import Words
from tlmpi.batch import Batch
from tlmpi.observables.tally import Memory, Tally
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import Stop
from tlmpi.team import cut


class Recorder(ABC):
    """Measures one observable on a batch of a one-stage plan, and adds it to `tally`.

    `members` are the configurations to measure, as the batch counts them, and the stage counts
    them from `start` further on. `memory` holds what is kept of each origin with a lag to come.
    """

    name: str
    mark = ""  # changes with the meaning of `memory`, if that can be told

    def __init__(self, plan: Plan, batch: Batch, tally: Tally, members: range, start: int) -> None:
        self.experiment, self.batch, self.tally = plan.experiment, batch, tally
        self.members = members
        self.memory: Memory = {}
        self.lock = threading.Lock()  # of the tally
        grouped = groupby(members, key=lambda member: plan.source.group(start + member))
        runs = [(group, list(run)) for group, run in grouped]
        pieces = -(-batch.team.threads // len(runs))
        self.jobs = [  # (group, first, stop): enough of them for all threads
            (group, low, high)
            for group, run in runs
            for low, high in cut(run[0], run[-1] + 1, pieces)
        ]

    @abstractmethod
    def measure(self, stop: Stop, rows: Words) -> None:
        """Keep what is needed of this stop's origin, and add the samples that end here."""

    def restore(self, memory: Memory, mark: str) -> None:
        """Go on with what a checkpoint kept."""
        self.memory = memory

    def own(self, first: int, stop: int) -> slice:
        """Where these members lie in an array of `memory`."""
        return slice(first - self.members.start, stop - self.members.start)
