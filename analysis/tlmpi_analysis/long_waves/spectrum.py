"""S(p, t), whose relative error in 1 - |S| stays finite as p goes to 0."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.long_waves.estimator import LongWaves
from tlmpi_analysis.scaling.binned import sum_over_sites
from tlmpi_analysis.scaling.levy import ComplexArray

LEAST_SHARE, MOST_SHARE = 0.25, 0.75  # of the bins' Nyquist momentum, at which the momenta end
_DIED_OUT = 4.5  # p times a peak's standard deviation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(Estimate):
    """value[a, b, k] = sum_x S[a, b](x, lag) exp(-i p[k] x), with the bins' blur divided out.

    The momenta p are those of the ring, 2 pi n / L, from n = 1 on. A long ring has far more of
    them than the light cone can tell apart, and n then goes 1, 2, 4, ... up to a constant step.
    """

    lag: float
    basis: str
    p: Array


def spectrum(waves: LongWaves, basis: str, p_max: float) -> Spectrum:
    """All of S(p, t), between the modes, or between species that are all conserved."""
    N, L = len(waves.centres), waves.layout.L
    step = momentum_step(waves)
    fewer = 2 ** np.arange((step - 1).bit_length())
    fewer = fewer[fewer <= _highest(waves, p_max)]
    count = _highest(waves, p_max) // step
    p = 2 * np.pi / L * np.concatenate([fewer, step * np.arange(1, count + 1)])
    rows = np.empty((1 + len(waves.weights), N, N, len(p)), complex)
    for a, b in product(range(N), repeat=2):
        centre = waves.centres[[a, b]].mean()
        rows[:, a, b] = _about_centre(waves, a, b, fewer, step, count) * np.exp(-1j * p * centre)
    if basis != "modes":
        inverse = waves.equilibrium.response @ np.linalg.inv(waves.sizes.fluid.R)
        rows = np.einsum("ia,jb,gabp->gijp", inverse, inverse, rows, optimize=True)
    error = jackknife_error(rows[0], rows[1:], waves.weights)
    return Spectrum(rows[0], error, rows[1:], waves.weights.copy(), lag=waves.lag, basis=basis, p=p)


def mode_spectrum(waves: LongWaves, mode: int, p_max: float) -> tuple[Array, ComplexArray]:
    """(p, rows): a mode's S(p) about v t and over its mass, at evenly spaced 0 < p <= p_max."""
    step = momentum_step(waves)
    count = _highest(waves, p_max) // step
    p: Array = 2 * np.pi / waves.layout.L * step * np.arange(1.0, count + 1)
    return p, _about_centre(waves, mode, mode, np.arange(0), step, count) / waves.mass[mode, mode]


def momentum_step(waves: LongWaves) -> int:
    """In units of 2 pi / L. Momenta any closer would say the same."""
    if waves.layout.whole:
        return 1
    return max(1, int(waves.layout.L / (2 * max(map(waves.support, waves.centres)))))


def _highest(waves: LongWaves, p_max: float) -> int:
    """The n of the last momentum."""
    layout, share = waves.layout, 1.0
    if layout.width > 1 and waves.lag > 0:  # the bins mix in S(2 pi / width - p)
        share = min(max(2 - _DIED_OUT / np.pi / waves.deviation, LEAST_SHARE), MOST_SHARE)
    last = share * layout.ring / 2
    return math.floor(min(last, p_max * layout.L / (2 * np.pi) * (1 + 1e-12)))


def _about_centre(
    waves: LongWaves, a: int, b: int, fewer: IntArray, step: int, count: int
) -> ComplexArray:
    """Rows of S[a, b] about the two modes' mean v t, at n = `fewer`, then `count` steps from 0."""
    layout, centre = waves.layout, float(waves.centres[[a, b]].mean())
    p = 2 * np.pi / layout.L * np.concatenate([fewer, step * np.arange(1, count + 1)])
    j, rows = waves.correlation(a, b, centre)
    u, support = j * waves.spacing - centre, waves.support(centre)
    within = np.ones(len(u), bool) if layout.whole else abs(u) <= support

    first = rows[:, within] @ np.exp(-2j * np.pi / layout.ring * np.outer(j[within], fewer))
    later = sum_over_sites(rows[:, within], j[within] * step, 0.0, layout.ring, count + 1)
    S = np.hstack([first, later[:, 1:]]) * np.exp(1j * p * centre)
    if not layout.whole:
        # Beyond the light cone the wave goes on as a weight that takes in the least noise. Its
        # even part levels off along a parabola, to a constant whose sum is the known mass, and its
        # odd part falls along a line to zero.
        room = waves.reach(centre) - support
        ahead = np.where(within, 0.0, np.clip(1 - (abs(u) - support) / room, 0, 1))
        rest = waves.mass[a, b] - rows[:, within].sum(axis=1)
        bend = room / 2 * (rest - rows @ ahead**2)
        # Short waves have much noise anyway, and would only gain more from a steep parabola.
        slope = -p * np.sin(p * support) * (a == b) * abs(waves.expected(a, p)) ** 2
        S += np.outer(rest, np.cos(p * support)) + np.outer(bend, slope)
        S -= 1j * np.outer(rows @ (np.sign(u) * ahead), np.sin(p * support))
    return S / waves.blur(p, centre)
