"""A model's whole theory: its modes, and the caveats that go with them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.crossovers import Spreading, spreading
from tlmpi.physics.hydrodynamics import Hydrodynamics, hydrodynamics
from tlmpi.physics.model import Model
from tlmpi.physics.moves import event_rate
from tlmpi.physics.universality import (
    DIFFUSIVE,
    LEVY,
    MODIFIED_KPZ,
    Mode,
    classify,
    exponent_name,
    require_distinct,
)

ZERO_SHARE = 1e-6  # of a channel's event rate: the default for what counts as a zero coupling
ROUNDING_SHARE = 1e-12  # below this share, a coupling is rounding error and not worth a word
LONGEST_RUN = 1e8  # events on a bond of one channel; the paper's longest lag has 2e5


@dataclass(frozen=True, eq=False)
class Theory(Hydrodynamics):
    """The hydrodynamics of a model, with each mode's class."""

    modes: tuple[Mode, ...]
    zero: float  # couplings up to this size counted as zero
    notes: tuple[str, ...]  # where theory has no answer
    warnings: tuple[str, ...]  # where its answer is out of any run's reach
    spreading: Spreading  # rough sizes at finite times, for planning


def theory(model: Model, L: int | None = None, zero: float | None = None) -> Theory:
    """Mode-coupling theory for `model`; with L, at the densities realised on that ring.

    A coupling G[a][b][b] counts as zero if its size is `zero` or less, at the densities asked
    for or at those realised: rounding to a multiple of 1/L does not undo a tuned zero, though
    it earns a note. Velocities that are equal at either raise TlmpiError.
    """
    clock = event_rate(model) / model.lanes / model.m
    if not 1e-50 < clock < 1e50:
        raise TlmpiError(
            f"the rates are of size {clock:.2g}, and the theory's powers of them would leave the "
            "range of floating point; choose a unit of time that puts them between 1e-50 and 1e50"
        )
    if zero is None:
        zero = ZERO_SHARE * clock
    if not 0 <= zero < math.inf:
        raise TlmpiError(f"zero = {zero} is the size of a coupling; give a number from 0 up")
    noise = ROUNDING_SHARE * clock
    zero = max(zero, noise)
    asked = hydrodynamics(model)
    fluid = asked if L is None else hydrodynamics(model.on_ring(L))
    for velocities in (asked.velocities, fluid.velocities):
        require_distinct(velocities, clock)
    G = np.where(np.minimum(abs(asked.G), abs(fluid.G)) > zero, fluid.G, 0.0)
    modes = classify(fluid.velocities, G)
    kinds, z = [mode.kind for mode in modes], [mode.z for mode in modes]
    sizes = spreading(fluid.velocities, G, fluid.bare_diffusion, kinds, z)

    notes = [note for a in range(len(modes)) if (note := _gap_in_theory(a, modes, fluid, zero))]
    notes += _dropped_couplings(fluid.G, G, noise, zero)
    horizon = math.log10(LONGEST_RUN / clock)
    warnings = (*_late_partings(modes, sizes, horizon), *_late_crossovers(modes, G, sizes, horizon))
    return Theory(
        **vars(fluid),
        modes=modes,
        zero=zero,
        notes=tuple(notes),
        warnings=warnings,
        spreading=sizes,
    )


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
        return f"mode {a} has no predicted scale: it needs that of {named}, which theory lacks"
    if mode.kind != DIFFUSIVE:
        return ""
    note = f"mode {a} is diffusive: theory gives no D, only a fit does"
    if abs(cubic := effective_cubic(fluid, a)) > zero:
        note += (
            f"; its cubic term ({cubic:.3g}) makes D grow with a power of the logarithm of t, "
            "for which no function or scale is given here"
        )
    return note


def _dropped_couplings(realised: Array, kept: Array, noise: float, zero: float) -> Iterator[str]:
    for a, b in np.ndindex(len(kept), len(kept)):
        value = realised[a, b, b]
        if kept[a, b, b] or abs(value) <= noise:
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
