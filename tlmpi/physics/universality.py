"""From velocities and G to each mode's universality class, by mode-coupling theory.

The rules are those of Popkov, Schadschneider, Schmidt and Schütz, as summarised in docs/theory.md.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError

DIFFUSIVE, KPZ, MODIFIED_KPZ, LEVY = "diffusive", "KPZ", "modified KPZ", "Levy"

GOLDEN = (1 + math.sqrt(5)) / 2
C_PS = 0.389813591413728  # the integral of f_PS^2, from Prähofer and Spohn, cond-mat/0212519
A_S = 2**1.5  # lambda / |G[a][a][a]|

# Both fixed-point maps below shrink errors to 2/3 or less in a round.
_ROUNDS = 120

Numbers = TypeVar("Numbers", float, Array)


@dataclass(frozen=True)
class Mode:
    """What theory predicts for one eigenmode. None stands where it predicts nothing.

    KPZ:  S(x, t) = (scale t)^(-2/3) f_PS((x - v t) (scale t)^(-2/3)).
    Levy: S(p, t) = exp(-i p v t - scale t |p|^z (1 + i asymmetry sgn(p) tan(pi z / 2))),
          for S(p) = int S(x) exp(-i p x) dx. Asymmetry +1 puts the heavy tail on the right.
    """

    velocity: float
    kind: str  # DIFFUSIVE, KPZ, MODIFIED_KPZ or LEVY
    z: float
    scale: float | None
    asymmetry: float | None
    drivers: tuple[int, ...]  # the modes b whose G[a][b][b] sets the exponent


def classify(velocities: Array, G: Array, zero: float = 0.0) -> tuple[Mode, ...]:
    """The class of every mode. A coupling G[a][b][b] counts as zero up to the size `zero`.

    A G that was computed holds rounding errors where it should hold zeros, so it needs zero > 0.
    """
    velocities, G = np.asarray(velocities, dtype=float), np.asarray(G, dtype=float)
    if velocities.ndim != 1 or G.shape != velocities.shape * 3:
        raise TlmpiError(
            f"velocities has shape {velocities.shape} and G {G.shape}, but N modes need (N,) and "
            "(N, N, N); give G[a][b][c] for every three modes"
        )
    require_distinct(velocities)
    couplings = np.einsum("abb->ab", G)
    coupled = abs(couplings) > zero
    z = exponents(coupled)
    numbers = range(len(z))
    # A self-coupled mode has z = 3/2, which a diffusive mode (1 + 1/2) attains as well.
    drivers = [
        tuple(b for b in numbers if coupled[a, b] and (a == b or abs(1 + 1 / z[b] - z[a]) < 1e-9))
        for a in numbers
    ]
    kinds = [_kind(a, drivers[a]) for a in numbers]

    # NaN marks a scale that theory lacks, and spreads to every mode that depends on it.
    scales = np.array([1.0 if kind == LEVY else math.nan for kind in kinds])
    for a in numbers:
        if kinds[a] == KPZ:
            scales[a] = A_S * abs(couplings[a, a])
    asymmetries = np.full(len(z), math.nan)
    for _ in range(_ROUNDS if LEVY in kinds else 0):
        previous = scales.copy()
        for a in (a for a in numbers if kinds[a] == LEVY):
            gaps = [velocities[b] - velocities[a] for b in drivers[a]]
            terms = [
                levy_term(couplings[a, b], gap, kinds[b], z[b], scales[b])
                for b, gap in zip(drivers[a], gaps, strict=True)
            ]
            scales[a] = sum(terms)
            sides = np.sign(gaps)
            one_sided = abs(sides.sum()) == len(sides)
            asymmetries[a] = sides[0] if one_sided else sides @ terms / scales[a]
        if not np.any(abs(scales - previous) > 1e-15 * scales) and np.array_equal(
            np.isnan(scales), np.isnan(previous)
        ):
            break
    asymmetries[abs(asymmetries) < 1e-12] = 0.0
    return tuple(
        Mode(float(v), kind, float(exponent), _known(scale), _known(asymmetry), driving)
        for v, kind, exponent, scale, asymmetry, driving in zip(
            velocities, kinds, z, scales, asymmetries, drivers, strict=True
        )
    )


def exponents(coupled: np.ndarray) -> Array:
    """z[a] = 2 with no coupling, 3/2 with a self-coupling, else the least 1 + 1/z[b]."""
    z = np.full(len(coupled), 2.0)
    for _ in range(_ROUNDS):
        previous = z
        z = np.where(coupled.diagonal(), 1.5, np.where(coupled, 1 + 1 / z, 2.0).min(axis=1))
        if np.array_equal(z, previous):
            break
    return z


def levy_term(coupling: Numbers, gap: Numbers, kind: str, z: float, scale: float) -> Numbers:
    """What a mode of this kind, z and scale, moving `gap` faster, adds to another's Lévy scale.

    2 G^2 W Gamma(1 - 1/z) |gap|^(1/z - 1) sin(pi / 2z), where int S(x, t)^2 dx = W t^(-1/z).
    """
    if kind == KPZ:
        W = C_PS * scale ** (-1 / z)
    else:
        W = math.gamma(1 + 1 / z) / math.pi * (2 * scale) ** (-1 / z)
    strength = 2 * coupling**2 * W * math.gamma(1 - 1 / z)
    return strength * abs(gap) ** (1 / z - 1) * math.sin(math.pi / (2 * z))


def require_distinct(velocities: Array, scale: float = 0.0) -> None:
    """Refuse velocities that agree to 1e-9 of the largest one, or of `scale`."""
    order = np.argsort(velocities)
    for a, b in pairwise(order):
        if velocities[b] - velocities[a] <= 1e-9 * max(scale, abs(velocities).max()):
            raise TlmpiError(
                f"modes {a} and {b} have equal velocities ({round(velocities[a], 9) + 0.0:.6g}), "
                "so mode-coupling theory does not apply: it needs modes that move apart, so that "
                "their cross-correlations die out. Change a density or a rate to part them. "
                "The model can still be simulated"
            )


def exponent_name(z: float) -> str:
    """'5/3' for a ratio of Fibonacci numbers, 'golden' for their limit."""
    low, high = 1, 2
    while low < 1000:
        if abs(high / low - z) < 1e-9:
            return f"{high}/{low}" if low > 1 else str(high)
        low, high = high, low + high
    return "golden" if abs(z - GOLDEN) < 1e-9 else f"{z:.6g}"


def _kind(mode: int, drivers: tuple[int, ...]) -> str:
    if not drivers:
        return DIFFUSIVE
    if mode not in drivers:
        return LEVY
    return KPZ if len(drivers) == 1 else MODIFIED_KPZ


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
