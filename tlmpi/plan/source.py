"""A seed's configurations, and all else that shapes their random streams."""

import math
from dataclasses import dataclass
from typing import NamedTuple

GROUPS = 32  # the most that a run has
STREAMS_VERSION = 4  # rises whenever a seed comes to give other bits
STAGE = 10**12  # a seed's configurations are numbered from stage * STAGE on

Span = tuple[int, int]  # the configurations numbered first .. stop - 1


class Origins(NamedTuple):
    """A lag is measured from the times i * stride * tau, for i < number."""

    lag: float
    stride: int
    number: int


@dataclass(frozen=True)
class Source:
    """One stage of a seed: its configurations 0 .. P - 1, and what shapes their random streams.

    Configuration c is in batch c // batch. A batch is cut into `parts` groups, a power of two.
    Epochs last `epoch` at most. While lag i is under way, shifts are shifts[i] apart at most.
    While no lag below `paired_from` is, hops are paired, and epochs last `paired_epoch` at most.
    It measures the lags in `origins`, with its own `tau`; with none listed, all the experiment's.
    Stage 0 has the run's P, and a later one as many as its lags need.
    """

    seed: int
    P: int
    batch: int
    parts: int
    tile: int
    epoch: float
    shifts: tuple[float, ...]
    streams_version: int = STREAMS_VERSION
    paired_from: float = math.inf
    paired_epoch: float = math.inf
    stage: int = 0
    tau: float = 0.0
    origins: tuple[Origins, ...] = ()

    @property
    def span(self) -> Span:
        return self.stage * STAGE, self.stage * STAGE + self.P

    @property
    def batches(self) -> int:
        return -(-self.P // self.batch)

    @property
    def groups(self) -> int:
        return min(GROUPS, (self.P - 1) * self.parts // self.batch + 1)

    def group(self, configuration: int) -> int:
        return configuration * self.parts // self.batch % GROUPS
