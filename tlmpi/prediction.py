"""A model's whole theory: its modes, and the caveats that go with them."""

import math
from dataclasses import dataclass

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.hydrodynamics import Hydrodynamics, hydrodynamics
from tlmpi.model import Model
from tlmpi.moves import event_rate
from tlmpi.universality import (
    DIFFUSIVE,
    KPZ,
    LEVY,
    MODIFIED_KPZ,
    Mode,
    classify,
    exponent_name,
    levy_term,
    require_distinct,
)

ZERO_SHARE = 1e-6  # of a lane's event rate: the default for what counts as a zero coupling
ROUNDING_SHARE = 1e-12  # below this share, a coupling is rounding error and not worth a word
LONGEST_RUN = 1e8  # events on a bond of one lane; the paper's longest lag has 2e5


@dataclass(frozen=True, eq=False)
class Theory(Hydrodynamics):
    """The hydrodynamics of a model, with each mode's class."""

    modes: tuple[Mode, ...]
    zero: float  # couplings up to this size counted as zero
    notes: tuple[str, ...]  # where theory has no answer
    warnings: tuple[str, ...]  # where its answer is out of any run's reach


def theory(model: Model, L: int | None = None, zero: float | None = None) -> Theory:
    """Mode-coupling theory for `model`; with L, at the densities realised on that ring.

    A coupling G[a][b][b] counts as zero if its size is `zero` or less, at the densities asked
    for or at those realised: rounding to a multiple of 1/L does not undo a tuned zero.
    Equal velocities raise TlmpiError.
    """
    clock = event_rate(model) / model.lanes / model.m
    if zero is None:
        zero = ZERO_SHARE * clock
    if not 0 <= zero < math.inf:
        raise TlmpiError(f"zero = {zero} is the size of a coupling; give a number from 0 up")
    zero = max(zero, ROUNDING_SHARE * clock)
    asked = hydrodynamics(model)
    fluid = asked if L is None else hydrodynamics(model.on_ring(L))
    require_distinct(fluid.velocities, clock)
    G = np.where(np.minimum(abs(asked.G), abs(fluid.G)) > zero, fluid.G, 0.0)
    modes = classify(fluid.velocities, G)

    notes = [note for a in range(len(modes)) if (note := _gap_in_theory(a, modes, fluid, zero))]
    couplings = np.einsum("abb->ab", asked.G)
    for a, b in np.argwhere((abs(couplings) > ROUNDING_SHARE * clock) & (abs(couplings) <= zero)):
        notes.append(f"G[{a}][{b}][{b}] = {couplings[a, b]:.2g} is so small that it counts as zero")
    warnings = []
    for a, mode in enumerate(modes):
        decades = _crossover_decades(a, modes, G, fluid)
        if decades > math.log10(LONGEST_RUN / clock):
            named = " and ".join(f"G[{a}][{b}][{b}] = {G[a, b, b]:.2g}" for b in mode.drivers)
            warnings.append(
                f"mode {a}: with a coupling as small as {named}, the crossover to z = "
                f"{exponent_name(mode.z)} comes near t = 1e{decades:.0f}, beyond any run; "
                "to see what a run would show, count the coupling as zero (--zero)"
            )
    return Theory(
        **vars(fluid), modes=modes, zero=zero, notes=tuple(notes), warnings=tuple(warnings)
    )


def _gap_in_theory(a: int, modes: tuple[Mode, ...], fluid: Hydrodynamics, zero: float) -> str:
    mode = modes[a]
    if mode.kind == MODIFIED_KPZ:
        return f"mode {a} is modified KPZ: no scaling function or scale is known"
    if mode.kind == LEVY and mode.scale is None:
        drivers = " and ".join(f"{b} ({modes[b].kind})" for b in mode.drivers)
        return (
            f"mode {a} has no predicted scale: it needs that of mode {drivers}, which theory lacks"
        )
    if mode.kind != DIFFUSIVE:
        return ""
    # Other modes follow phi_a^2 with amplitude G[b][a][a] / (v_a - v_b), and feed back on it.
    v, G = fluid.velocities, fluid.G
    others = (b for b in range(len(modes)) if b != a)
    cubic = fluid.cubic[a] + sum(2 * G[a, a, b] * G[b, a, a] / (v[a] - v[b]) for b in others)
    note = f"mode {a} is diffusive: theory gives no D, only a fit does"
    if abs(cubic) > zero:
        note += (
            f"; its cubic term ({cubic:.3g}) makes D grow with a power of the logarithm of t, "
            "for which no function or scale is given here"
        )
    return note


def _crossover_decades(
    a: int, modes: tuple[Mode, ...], G: np.ndarray, fluid: Hydrodynamics
) -> float:
    """log10 of the time at which mode a's leading term E |p|^z outgrows all its other terms.

    An order of magnitude only: bare diffusion constants and lambda stand in for unknown scales.
    """

    def rough_scale(b: int) -> float:
        if modes[b].kind == DIFFUSIVE:
            return float(fluid.bare_diffusion[b])
        return modes[b].scale or float(abs(G[b].diagonal()).max())

    def term(b: int) -> float:
        if b == a:
            return float(abs(G[a, a, a]))
        gap = modes[b].velocity - modes[a].velocity
        kind = KPZ if modes[b].kind == MODIFIED_KPZ else modes[b].kind
        return levy_term(G[a, b, b], gap, kind, modes[b].z, max(rough_scale(b), 1e-300))

    z, drivers = modes[a].z, modes[a].drivers
    if not drivers:
        return -math.inf
    leading = sum(term(b) for b in drivers)
    rivals = [(2.0, float(fluid.bare_diffusion[a]))]
    rivals += [
        (1 + 1 / modes[b].z, term(b)) for b in range(len(modes)) if G[a, b, b] and b not in drivers
    ]
    # The terms are equal at p = (leading / scale)^(1 / (power - z)), and t = 1 / (leading p^z).
    return max(
        (
            z / (power - z) * math.log10(scale / leading) - math.log10(leading)
            for power, scale in rivals
            if scale > 0
        ),
        default=-math.inf,
    )
