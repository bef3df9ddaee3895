"""From three rings to the infinite system, with the biases that show on the way.

The estimate goes one order beyond the terms that are tested: in the stencil's polynomial, in 1/L
for the currents, and in p^2 for K. A tested term that is lost in the noise thus leaves a bias far
below the noise. One that shows counts in full as an error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tlmpi.arrays import Array
from tlmpi.measuring.stencil import HIGH, LOW, PLAIN, Stencil
from tlmpi.measuring.tasks import HARMONICS
from tlmpi.physics.measured.expansion import Expansion, each, stacked
from tlmpi.physics.measured.record import NOISE, RING, STENCIL
from tlmpi.physics.measured.symmetries import Symmetry, symmetrised
from tlmpi.plan.stage import GROUPS

RATIO = 3  # between one ring and the next
# Static correlations can fall as a power of the distance, and K then nears its limit more slowly
# than as 1/L. Its error allows for a term as slow as L to the minus this.
SLOWEST_POWER = 1 / 3
FALSE_ALARM = 0.003  # the chance that noise shows as a term, or as a drift
_BITS = 32  # that are kept, since the last ones differ between machines


@dataclass(eq=False)
class Ring:
    """What its samples have added up to."""

    L: int
    half_life: float
    weights: Array  # of `Stencil`
    sums: Array = field(default_factory=lambda: np.zeros(()))  # [group, half, fit, term, column]
    intervals: int = 0  # in each half of each group
    time: float = 0.0  # that each group has been measured for

    @property
    def drifts(self) -> bool:
        """Whether the early halves of its samples differ from the late ones."""
        early, late = self.sums[:, :, PLAIN].swapaxes(0, 1)
        return bool(_shows(late - early, abs(late).mean(axis=0).max(axis=0)).any())


class Blend(NamedTuple):
    """The weights of a sum over the rings. That for K also goes over their harmonics."""

    rings: Array  # [ring]
    waves: Array  # [ring, harmonic]

    def less(self, other: "Blend") -> "Blend":
        return Blend(self.rings - other.rings, self.waves - other.waves)


def _limit(sizes: np.ndarray, *powers: float) -> Array:
    """The weights that find a series in these powers at size 0, from its values at `sizes`."""
    return np.linalg.solve(sizes ** np.array([0, *powers])[:, None], np.eye(len(sizes))[0])


def _on_longest(*weights: float) -> Array:
    """Of the longest ring's harmonics, less their term in 1/L.

    Its third harmonic is the first of the ring before it, so their difference gives that term.
    """
    return np.array([[0, 0, 0], [-1, 0, 0], [0, 0, 1]]) / (RATIO - 1) + np.outer([0, 0, 1], weights)


def _of_longest_waves(weights: Array) -> Blend:
    return Blend(weights, np.outer(weights, [1, 0, 0]))


_SIZES, _MOMENTA = float(RATIO) ** -np.arange(3), np.arange(1.0, 1 + HARMONICS)
LIMIT = Blend(_limit(_SIZES, 1, 2), _on_longest(*_limit(_MOMENTA, 2, 4)))
LAST_TERM = LIMIT.less(
    Blend(np.append(0, _limit(_SIZES[1:], 1)), _on_longest(*_limit(_MOMENTA[:2], 2), 0))
)
SLOW_LIMIT = _of_longest_waves(_limit(_SIZES, 1, SLOWEST_POWER))
SLOW_TERM = SLOW_LIMIT.less(_of_longest_waves(LIMIT.rings))
LAST_STEP = _of_longest_waves(np.array([0.0, -1.0, 1.0]))
LONGEST = Blend(np.array([0.0, 0.0, 1.0]), np.outer([0, 0, 1], [0.2, 0.4, 0.4]))


def extrapolated(
    rings: Sequence[Ring], stencil: Stencil, symmetries: list[Symmetry]
) -> tuple[Expansion, Expansion, tuple[str, ...]]:
    """The value, shifts and sources of a `Measurement`."""

    def groups(blend: Blend, fit: int) -> Expansion:
        return symmetrised(_blended(rings, stencil, blend, fit), symmetries)

    # The ring's terms are small, so a lower degree serves for them, and has far less noise.
    longest = groups(LONGEST, LOW)
    truncation = each(np.subtract, groups(LONGEST, HIGH), longest)
    best = each(np.add, groups(LIMIT, LOW), truncation)
    best = best._replace(K_slopes=longest.K_slopes)  # they only shape a run's start
    value = each(lambda x: x.mean(axis=0), best)
    noise = each(lambda x, mean: (x - mean) / math.sqrt(GROUPS * (GROUPS - 1)), best, value)
    shifts, nothing = [(NOISE, row) for row in noise.rows()], each(np.zeros_like, value)
    for source, terms in (STENCIL, truncation), (RING, groups(LAST_TERM, PLAIN)):
        for name, term, size in zip(Expansion._fields, terms, value, strict=True):
            if name != "K_slopes" and _shows(term, abs(size).max()).any():
                shifts.append((source, nothing._replace(**{name: term.mean(axis=0)})))
    slow, step = (groups(blend, PLAIN).K for blend in (SLOW_TERM, LAST_STEP))
    if (_shows(slow, abs(value.K).max()) & (slow.mean(axis=0) * step.mean(axis=0) > 0)).any():
        beyond = groups(SLOW_LIMIT.less(LIMIT), PLAIN).K.mean(axis=0)
        shifts.append((RING, nothing._replace(K=beyond)))
    sources, rows = zip(*shifts, strict=True)
    return each(_rounded, value, value), each(_rounded, stacked(list(rows)), value), sources


def correlation_range(rings: Sequence[Ring], stencil: Stencil) -> float:
    """Roughly, as twice r. If S(p) = K (1 - r^2 p^2), a short ring's longest wave tells r."""
    *shorter, longest = (
        _blended(rings, stencil, _of_longest_waves(one), PLAIN).K.mean(axis=0) for one in np.eye(3)
    )
    lacking = [abs(np.linalg.eigvals(np.linalg.solve(longest, K)) - 1).max() for K in shorter]
    ranges = [ring.L / math.pi * x**0.5 for ring, x in zip(rings, lacking, strict=False)]
    return float(f"{max(ranges):.2g}")


def clear_errors(chance: float) -> float:
    """The errors of a mean of the groups that noise exceeds with this chance, by Student's t."""
    from scipy.special import stdtrit  # slow to import

    return float(-stdtrit(GROUPS - 1, chance / 2))


def _blended(rings: Sequence[Ring], stencil: Stencil, blend: Blend, fit: int) -> Expansion:
    """For each group."""
    means = np.array([ring.sums[:, :, fit].mean(axis=1) / ring.intervals for ring in rings])
    means[(blend.rings == 0) & ~blend.waves.any(axis=1)] = 0  # a short ring may lack this fit
    N = stencil.fields
    currents, K, species = np.split(means, [N, N + HARMONICS * N * N], axis=-1)
    K = np.einsum("rn,rgtnx->gtx", blend.waves, K.reshape(*K.shape[:3], HARMONICS, -1))
    currents, species = (np.einsum("r,r...->...", blend.rings, x) for x in (currents, species))
    return stencil.expansion(currents, K, species)


def _shows(groups: Array, size: Array | float) -> np.ndarray:
    """For each entry, whether its mean over the groups clearly differs from zero."""
    errors = np.maximum(groups.std(axis=0) / math.sqrt(GROUPS - 1), 1e-7 * size)
    return abs(groups.mean(axis=0)) > clear_errors(FALSE_ALARM / errors.size) * errors


def _rounded(values: Array, like: Array) -> Array:
    unit = np.ldexp(1.0, int(np.frexp(abs(like).max())[1]) - _BITS)
    return np.rint(values / unit) * unit + 0.0
