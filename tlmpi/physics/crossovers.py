"""How fast each peak spreads at finite times, term by term: sizes only, never predictions.

In its own frame mode a decays as exp(-t sum_k c[a, k] |p|^power[a, k]). The term of lowest power
sets the class; the others are its rivals. Where theory has no scale, a rough one stands in.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.universality import A_S, DIFFUSIVE, GOLDEN, KPZ, MODIFIED_KPZ, levy_term

_ROUNDS = 24  # for a golden loop, whose error shrinks to 0.62 in each; a chain is exact after N
_TINY = 1e-200  # in place of 0, which has no logarithm and no negative power


def term_width(coefficient: Array, power: Array, t: float | Array) -> Array:
    """1/p at which exp(-coefficient t |p|^power) has fallen to 1/e. Every width comes from this."""
    return (coefficient * t) ** (1 / power)


@dataclass(frozen=True, eq=False)
class Spreading:
    """Column b < N is the term from G[a][b][b], column N diffusion. Leading axes list models."""

    z: Array  # [N]
    powers: Array  # [N, N + 1]
    driving: Array  # [..., N, N + 1], the terms of power z; zero elsewhere
    rivals: Array  # [..., N, N + 1], the terms of higher power; zero elsewhere

    @property
    def scales(self) -> Array:
        return self.driving.sum(axis=-1) + _TINY

    def widths(self, t: float | Array) -> Array:
        """Of the leading term alone."""
        return term_width(self.scales, self.z, t)

    def corrections(self, t: float | Array) -> Array:
        """The rivals' sum over the leading term, at p = 1 / width. `t` may differ between modes."""
        return t * (self.rivals * self.widths(t)[..., None] ** -self.powers).sum(axis=-1)

    def crossover_decades(self) -> Array:
        """log10 of the time from which the leading term exceeds each rival; -inf for no rival."""
        z, scales = self.z[:, None], np.log10(self.scales)[..., None]
        present = self.rivals > 0
        # They are equal at p = (scale / rival)^(1 / (power - z)), and t = 1 / (scale p^z).
        excess = np.log10(self.rivals + _TINY) - scales
        decades = z / np.where(present, self.powers - z, 1.0) * excess - scales
        return np.where(present, decades, -np.inf)


def spreading(
    velocities: Array, G: Array, bare_diffusion: Array, kinds: Sequence[str], z: Sequence[float]
) -> Spreading:
    """The terms of modes with these classes. Couplings that the classes forbid are left out.

    A KPZ peak counts as exp(-|G[a][a][a]| t |p|^(3/2)), which has about the right width.
    D is the bare one plus sum_{b != c} 2 G[a][b][c]^2 / |v_b - v_c|, from peaks that cross.
    """
    N, exponents = len(kinds), np.array(z, dtype=float)
    own = np.eye(N, dtype=bool)
    gaps = np.where(own, 1.0, abs(velocities[..., None, :] - velocities[..., :, None]) + _TINY)
    couplings = np.einsum("...abb->...ab", G)
    self_coupling = abs(np.einsum("...aa->...a", couplings))
    D = bare_diffusion + np.einsum("...abc,...bc->...a", G**2, 2 * ~own / gaps)

    powers = np.column_stack([np.where(own, 1.5, 1 + 1 / exponents), np.full(N, 2.0)])
    leads = abs(powers - exponents[:, None]) < 1e-9
    trails = ~leads & (powers > exponents[:, None])
    burgers = np.isin(kinds, (KPZ, MODIFIED_KPZ))
    diffusive = np.isin(kinds, DIFFUSIVE)
    shapes = [KPZ if kind == MODIFIED_KPZ else kind for kind in kinds]
    at_unit_scale = np.stack(
        [levy_term(couplings[..., b], gaps[..., b], shapes[b], z[b], 1.0) for b in range(N)], -1
    )
    known = np.where(diffusive, D, A_S * self_coupling)
    scales = np.where(burgers | diffusive, known, D)
    for _ in range(_ROUNDS if np.any(abs(exponents - GOLDEN) < 1e-9) else N + 1):
        terms = at_unit_scale * (scales[..., None, :] + _TINY) ** (-1 / exponents)
        scales = np.where(burgers | diffusive, known, (terms * (leads[:, :N] & ~own)).sum(axis=-1))
    terms = np.where(own, (self_coupling * burgers)[..., None], terms)
    terms = np.concatenate([terms, D[..., None]], axis=-1)
    return Spreading(exponents, powers, terms * leads, terms * trails)
