"""Which sums a lag keeps for its long waves, beside S. See docs/long-waves.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import IntArray, read_only

NAME = "long_waves"
REACH = 2  # windows: how far the sums go on beyond either end of S's window
KNOT = 8  # bins between the knots of a coarse sum
EQUAL_TIME, COARSE = ("near", "far"), ("far", "left", "right")


@dataclass(frozen=True)
class Layout:
    """The parts of one lag's long-wave sums, which lie end to end along the last axis.

    They belong to a closed ring of bins: if the bins do not tile the ring, the last one takes up
    the difference. S's window is the displacements first .. first + window - 1, in bins.
    """

    L: int
    width: int
    first: int
    window: int

    @property
    def ring(self) -> int:
        """The bins of the closed ring."""
        return max(1, (self.L + self.width // 2) // self.width)

    @property
    def surplus(self) -> int:
        """The sites that the last bin has more than the others, of either sign."""
        return self.L - self.ring * self.width

    @property
    def whole(self) -> bool:
        """Whether the sums go all round the ring."""
        return self.ring <= (2 * REACH + 1) * self.window

    @cached_property
    def displacements(self) -> dict[str, IntArray]:
        """Those that each part covers, in bins. The coarse parts run outwards.

        "near" and "far" are of the equal-time correlation, and the others of that across the lag.
        "inside" is S's own window, which need not be kept twice if the bins tile the ring.
        """
        window = min(self.window, self.ring)
        spare, near = self.ring - window, window // 2 + 1
        left = min(REACH * window, spare // 2)
        right = min(REACH * window, spare - left)
        parts = {
            "near": np.arange(near),
            "far": np.arange(near, min(near + REACH * window, (self.ring + 1) // 2)),
            "left": self.first - 1 - np.arange(left),
            "right": self.first + np.arange(window, window + right),
            "inside": self.first + np.arange(window if self.surplus else 0),
        }
        return {part: read_only(x) for part, x in parts.items()}  # layouts are shared

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part lies among the sums."""
        places, start = {}, 0
        for part, x in self.displacements.items():
            places[part] = slice(start, start + len(kept(part, x)))
            start = places[part].stop
        return places

    @property
    def size(self) -> int:
        return self.places["inside"].stop

    def totals(self, particles: Sequence[int], centres: IntArray) -> IntArray:
        """What each species' counts, less their centres, add up to on the closed ring.

        The last bin has a centre of its own, so that its mean is within 1/2 of the others'.
        """
        pairs = zip(particles, centres.tolist(), strict=True)
        excesses = [self.width * number - centre * self.L for number, centre in pairs]
        return np.array([(2 * self.ring * excess + self.L) // (2 * self.L) for excess in excesses])


def kept(part: str, values: np.ndarray) -> np.ndarray:
    """What is stored of a part's values: all of them, or only their sums about each knot.

    Knot j holds sum_i max(0, KNOT - |i - j KNOT|) values[..., i].
    """
    *lead, length = values.shape
    if not (part in COARSE and length):
        return values
    stretches = -(-length // KNOT)
    padded = np.zeros((*lead, stretches, KNOT), values.dtype)
    padded.reshape(*lead, -1)[..., :length] = values
    rising = np.arange(KNOT)
    knots = np.zeros((*lead, stretches + 1), values.dtype)
    knots[..., :-1] = padded @ (KNOT - rising)
    knots[..., 1:] += padded @ rising
    return knots
