"""In words: where theory has no answer, and where its answer is beyond the reach of any run."""

import math
from collections.abc import Iterator

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.blocks import block_name
from tlmpi.physics.crossovers import Spreading
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY, MODIFIED_KPZ, Mode, exponent_name


def gaps_in_theory(modes: tuple[Mode, ...], fluid: Hydrodynamics, zero: float) -> Iterator[str]:
    for a in range(len(modes)):
        if note := _from_blocks(a, modes, fluid.G, zero) or _gap_in_theory(a, modes, fluid, zero):
            yield note


def late_answers(
    modes: tuple[Mode, ...], G: Array, sizes: Spreading, horizon: float
) -> tuple[str, ...]:
    """What holds only after t = 10^horizon."""
    return (*_late_partings(modes, sizes, horizon), *_late_crossovers(modes, G, sizes, horizon))


def _from_blocks(a: int, modes: tuple[Mode, ...], G: Array, zero: float) -> str:
    mode = modes[a]
    if mode.block[:1] == (a,):
        return (
            f"{block_name(mode.block)} have equal velocities and never part, so mode coupling "
            "predicts no z, scale or shape for them. The trace of S over this block depends on no "
            "basis, and can be measured. Velocities, R, G and the sum rules still hold"
        )
    blocks = sorted({other.block for other in modes if other.block})
    felt = [block for block in blocks if np.linalg.norm(G[a][np.ix_(block, block)]) > zero]
    if mode.kind == KPZ and felt:
        return (
            f"mode {a} is KPZ provided that {' and '.join(map(block_name, felt))}, to which it is "
            "coupled, spread faster than by diffusion, as their own couplings imply"
        )
    unknown = [b for b in mode.drivers if modes[b].z is None]
    if not unknown:
        return ""
    named = block_name(unknown) if len(unknown) > 1 else f"mode {unknown[0]}"
    if mode.z is None:
        return (
            f"mode {a} has no predicted z or scale: z is the least 1 + 1/z of its drivers, and "
            f"theory lacks the z of {named}"
        )
    if mode.kind == MODIFIED_KPZ and len(unknown) == len(mode.drivers) - 1:
        return (
            f"mode {a} has z = 3/2 and no predicted scale: it is coupled to {named}, and is "
            "modified KPZ if that coupling is to a diffusive field, but plain KPZ if not"
        )
    return ""


def effective_cubic(fluid: Hydrodynamics, a: int) -> float:
    """The coefficient of phi_a^3 in the current of mode a, once the other modes have adjusted.

    Mode b follows phi_a^2 with amplitude G[b][a][a] / (v_a - v_b), and acts back by G[a][a][b].
    """
    v, G = fluid.velocities, fluid.G
    others = (b for b in range(len(v)) if b != a)
    return float(fluid.cubic[a] + sum(2 * G[a, a, b] * G[b, a, a] / (v[a] - v[b]) for b in others))


def _gap_in_theory(a: int, modes: tuple[Mode, ...], fluid: Hydrodynamics, zero: float) -> str:
    mode = modes[a]
    if mode.kind == MODIFIED_KPZ:
        return f"mode {a} is modified KPZ: no scaling function or scale is known"
    if mode.kind == LEVY and mode.scale is None:
        lacking = (b for b in mode.drivers if modes[b].scale is None)
        named = " and ".join(f"mode {b} ({modes[b].kind})" for b in lacking)
        return f"mode {a} has a scale that follows from that of {named}, which a run must measure"
    if mode.kind != DIFFUSIVE:
        return ""
    note = f"mode {a} is diffusive: theory gives no D, only a fit does"
    if abs(cubic := effective_cubic(fluid, a)) > zero:
        note += (
            f"; its cubic term ({cubic:.3g}) makes D grow with a power of the logarithm of t, "
            "for which no function or scale is given here"
        )
    return note


def dropped_couplings(
    modes: tuple[Mode, ...], realised: Array, kept: Array, noise: float, zero: float
) -> Iterator[str]:
    for a, b in np.ndindex(len(kept), len(kept)):
        value = realised[a, b, b]
        if modes[a].block or modes[b].block or kept[a, b, b] or abs(value) <= noise:
            continue
        if abs(value) <= zero:
            yield f"G[{a}][{b}][{b}] = {value:.2g} is so small that it counts as zero"
        else:
            yield (
                f"G[{a}][{b}][{b}] = {value:.2g} counts as zero, since it vanishes at the "
                "densities asked for and comes only from rounding them; to be rid of it, choose "
                "L so that each density is a multiple of 1/L"
            )


def _late_partings(modes: tuple[Mode, ...], sizes: Spreading, horizon: float) -> Iterator[str]:
    for a in range(len(modes) - 1):
        if a + 1 in modes[a].block:
            continue
        gap, pair = modes[a + 1].velocity - modes[a].velocity, slice(a, a + 2)
        # Each term gives a width (c t)^(1 / power), which gap * t overtakes.
        terms, powers = (sizes.driving + sizes.rivals)[pair], sizes.powers[pair]
        terms, powers = terms[terms > 0], powers[terms > 0]
        decades = max((np.log10(terms) - powers * math.log10(gap)) / (powers - 1), default=horizon)
        if decades > horizon:
            yield (
                f"modes {a} and {a + 1} differ in velocity by only {gap:.2g}, so their peaks part "
                f"near t = 1e{decades:.0f}, beyond any run, and the theory holds only after that; "
                "change a density or a rate to part them"
            )


def _late_crossovers(
    modes: tuple[Mode, ...], G: Array, sizes: Spreading, horizon: float
) -> Iterator[str]:
    crossovers = sizes.crossover_decades()
    late = [a for a in range(len(modes)) if crossovers[a].max() > horizon]
    for a in late:
        mode, decades = modes[a], crossovers[a]
        b = int(decades.argmax())
        rival = f"G[{a}][{b}][{b}] = {G[a, b, b]:.2g}" if b < len(modes) else "diffusion"
        named = " and ".join(f"G[{a}][{c}][{c}] = {G[a, c, c]:.2g}" for c in mode.drivers)
        enough = 1.1 * max(abs(G[a, c, c]) for c in mode.drivers)
        yield (
            f"mode {a}: its coupling {named} is so small beside {rival} that the crossover to "
            f"z = {exponent_name(mode.z)} comes near t = 1e{decades.max():.0f}, beyond any run; "
            f"--zero {enough:.2g} shows the classes without it"
        )
    for b in late:  # the list grows, so that this follows a chain to its end
        for a in (a for a, mode in enumerate(modes) if b in mode.drivers and a not in late):
            late.append(a)
            yield (
                f"mode {a}: it is driven by mode {b}, so its exponent and scale too hold only "
                "beyond any run"
            )
