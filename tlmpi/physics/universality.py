"""From velocities and G to each mode's universality class, by mode-coupling theory.

The rules are those of Popkov, Schadschneider, Schmidt and Schütz, as summarised in docs/theory.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tlmpi.arrays import Array, number_array, usual_numerics
from tlmpi.errors import TlmpiError, require_number
from tlmpi.physics.blocks import Blocks, coupling_sizes, find_blocks, is_nonlinear, refuse_blocks

DIFFUSIVE, KPZ, MODIFIED_KPZ, LEVY = "diffusive", "KPZ", "modified KPZ", "Levy"
DEGENERATE = "degenerate"

GOLDEN = (1 + math.sqrt(5)) / 2
C_PS = 0.389813591413728  # the integral of f_PS^2, from Prähofer and Spohn, cond-mat/0212519
M2_PS = 0.510523264188212  # the second moment of f_PS, from the same source
# Mode coupling takes a KPZ driver as Gaussian, and its squared field then has the correlation
# 2 C_PS (lambda t)^(-2/3). The sum rule for the driver's second moment gives 16/9 M2_PS instead.
# The ratio, 1.164, is very probably van Beijeren's own prediction (arXiv:1106.3298). That
# identification rests only on a match of five digits with the a_h that the paper quotes from him.
SUM_RULE_FACTOR = 8 * M2_PS / (9 * C_PS)
A_S = 2**1.5  # lambda / |G[a][a][a]|

# Both fixed-point maps below shrink errors to 2/3 or less in a round.
_ROUNDS = 120

Numbers = TypeVar("Numbers", float, Array)


@dataclass(frozen=True)
class Mode:
    """What theory predicts for one eigenmode. None stands where it predicts nothing.

    `kind` is "diffusive", "KPZ", "modified KPZ", "Levy" or "degenerate". The shapes are

        KPZ:  S(x, t) = (scale t)^(-2/3) f_PS((x - v t) (scale t)^(-2/3))
        Levy: S(p, t) = exp(-i p v t - scale t |p|^z (1 + i asymmetry sgn(p) tan(pi z / 2)))

    with S(p) = int S(x) exp(-i p x) dx. Asymmetry +1 puts the heavy tail on the right.
    """

    velocity: float
    kind: str  # DIFFUSIVE, KPZ, MODIFIED_KPZ, LEVY or DEGENERATE
    z: float | Any  # None only with degenerate=True: in a block, or where a block's z decides it
    scale: float | None
    asymmetry: float | None
    drivers: tuple[int, ...]  # the modes b whose G[a][b][b] sets the exponent, or may set it
    sum_rule_scale: float | None = None  # of a Levy mode whose drivers are all KPZ
    block: tuple[int, ...] = ()  # all modes of this velocity, if there are several
    velocity_error: float = 0.0  # these three are 0 unless the theory is measured
    scale_error: float = 0.0
    asymmetry_error: float = 0.0


@usual_numerics
def classify(
    velocities: Array, G: Array, zero: float = 0.0, *, degenerate: bool = False
) -> tuple[Mode, ...]:
    """The class of every mode. A coupling G[a][b][b] counts as zero up to the size `zero`.

    A G that was computed holds rounding errors where it should hold zeros, so it needs zero > 0.
    Equal velocities raise TlmpiError, unless `degenerate` asks for a block of that class.
    """
    velocities, G = _finite_array("velocities", velocities), _finite_array("G", G)
    if velocities.ndim != 1 or G.shape != velocities.shape * 3 or not G.size:
        raise TlmpiError(
            f"velocities has shape {velocities.shape} and G {G.shape}, but N modes need (N,) and "
            "(N, N, N); give G[a][b][c] for every three modes"
        )
    blocks = find_blocks(velocities)
    if not degenerate:
        refuse_blocks(blocks, velocities)
    return modes_of(velocities, G, require_zero(zero), blocks)


def modes_of(velocities: Array, G: Array, zero: float, blocks: Blocks) -> tuple[Mode, ...]:
    """Beside a block, a mode keeps what holds whatever the block's exponent may be."""
    numbers = range(len(velocities))
    block_of = {a: block for block in blocks for a in block}
    couplings = np.einsum("abb->ab", coupling_sizes(G, blocks))
    coupled = couplings > zero
    coupled[list(block_of)] = False
    # A block with a quadratic current of its own spreads faster than by diffusion.
    slowest = {a: 2 - 1e-6 * is_nonlinear(G, block, zero) for a, block in block_of.items()}
    z, highest = exponent_bounds(coupled, slowest)
    # A self-coupled mode has z = 3/2, which a diffusive mode (1 + 1/2) attains as well.
    reaches = (1 + 1 / highest < highest[:, None] + 1e-9) | np.eye(len(z), dtype=bool)
    drivers = [tuple(np.flatnonzero(row).tolist()) for row in coupled & reaches]
    kinds = [DEGENERATE if a in block_of else _kind(a, drivers[a]) for a in numbers]
    z = np.where(highest - z < 1e-9, z, math.nan)
    scales, asymmetries = _scales(velocities, couplings, kinds, z, drivers)
    by_kpz = [kinds[a] == LEVY and all(kinds[b] == KPZ for b in drivers[a]) for a in numbers]
    return tuple(
        Mode(
            float(velocities[a]),
            kinds[a],
            _known(z[a]),
            _known(scales[a]),
            _known(asymmetries[a]),
            drivers[a],
            float(SUM_RULE_FACTOR * scales[a]) if by_kpz[a] else None,
            block_of.get(a, ()),
        )
        for a in numbers
    )


def _scales(
    velocities: Array, couplings: Array, kinds: list[str], z: Array, drivers: list[tuple[int, ...]]
) -> tuple[Array, Array]:
    """Scales and asymmetries."""
    numbers = range(len(z))
    levy = [a for a in numbers if kinds[a] == LEVY and not math.isnan(z[a])]
    # NaN marks a scale that theory lacks, and spreads to every mode that depends on it.
    scales = np.array([1.0 if a in levy else math.nan for a in numbers])
    for a in numbers:
        if kinds[a] == KPZ:
            scales[a] = A_S * couplings[a, a]
    asymmetries = np.full(len(z), math.nan)
    for _ in range(_ROUNDS if levy else 0):
        previous = scales.copy()
        for a in levy:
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
    return scales, asymmetries


def exponent_bounds(coupled: np.ndarray, slowest: Mapping[int, float]) -> Array:
    """z[a] = 2 with no coupling, 3/2 with a self-coupling, else the least 1 + 1/z[b].

    Gives the least and the largest z, [2, mode], if mode b may have any from 3/2 to slowest[b].
    """
    bounds = np.full((2, len(coupled)), 2.0)
    for _ in range(_ROUNDS):
        previous = bounds
        driven = np.where(coupled, 1 + 1 / previous[::-1, None], 2.0).min(axis=-1)
        bounds = np.where(coupled.diagonal(), 1.5, driven)
        for b, largest in slowest.items():
            bounds[:, b] = 1.5, largest
        if np.array_equal(bounds, previous):
            break
    return bounds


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


def require_zero(zero: float) -> float:
    if not 0 <= require_number("zero", zero, "the size of a coupling") < math.inf:
        raise TlmpiError(f"zero = {zero} is the size of a coupling; give a number from 0 up")
    return float(zero)


def exponent_name(z: float | None) -> str:
    """'5/3' for a ratio of Fibonacci numbers, 'golden' for their limit, and a dash for none."""
    if z is None:
        return "-"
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


def _finite_array(name: str, values: Array) -> Array:
    array = number_array(name, values).astype(float)
    if not np.isfinite(array).all():
        raise TlmpiError(f"{name} is not all finite numbers; give ordinary ones")
    return array
