"""A stage: some of a seed's configurations, their lags, and all else that shapes their bits."""

from dataclasses import dataclass
from typing import NamedTuple

GROUPS = 32  # the most that a run has
STREAMS_VERSION = 4  # rises whenever a seed comes to give other bits


class Span(NamedTuple):
    """The configurations first .. stop - 1 of the stage with that number."""

    stage: int
    first: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.first


class Timing(NamedTuple):
    """A lag is measured from the times warm_up + i * stride * tau, for i < origins."""

    lag: float
    stride: int
    origins: int
    shift: float  # the longest time between shifts while it is under way

    def uses(self, origin: int) -> bool:
        return origin % self.stride == 0 and origin // self.stride < self.origins

    def is_early(self, origin: int) -> bool:
        """Whether it lies in the first half of the origins."""
        return origin // self.stride < self.origins // 2


class Pairing(NamedTuple):
    """Hops are paired while no lag below `first_lag` is under way, in epochs up to `epoch` long."""

    first_lag: float
    epoch: float


@dataclass(frozen=True)
class Stage:
    """Configuration c is in batch c // batch. A batch is cut into `parts` groups, a power of two.

    A seed's stage number 0 has the run's P, and a later one as many as its lags need.
    """

    seed: int
    number: int
    P: int
    batch: int
    parts: int
    tau: float
    timings: tuple[Timing, ...]  # by ascending lag
    tile: int
    epoch: float  # the longest of single hops
    pairing: Pairing | None
    streams_version: int = STREAMS_VERSION
    warm_up: float = 0.0  # the time of origin 0

    @property
    def lags(self) -> tuple[float, ...]:
        return tuple(timing.lag for timing in self.timings)

    @property
    def duration(self) -> float:
        """The time for which each configuration runs."""
        ends = ((one.origins - 1) * one.stride * self.tau + one.lag for one in self.timings)
        return self.warm_up + max(ends)

    @property
    def span(self) -> Span:
        return Span(self.number, 0, self.P)

    @property
    def batches(self) -> int:
        return -(-self.P // self.batch)

    @property
    def groups(self) -> int:
        return min(GROUPS, (self.P - 1) * self.parts // self.batch + 1)

    def group(self, configuration: int) -> int:
        return configuration * self.parts // self.batch % GROUPS

    def pairs(self, lag: float) -> bool:
        """Whether hops are paired while this is the shortest lag under way."""
        return self.pairing is not None and lag >= self.pairing.first_lag
