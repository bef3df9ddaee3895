"""A model's whole theory: its hydrodynamics, its modes and their caveats."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmpi import display
from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.blocks import Blocks, coupling_sizes, find_blocks, refuse_blocks
from tlmpi.physics.caveats import dropped_couplings, gaps_in_theory, late_answers
from tlmpi.physics.crossovers import Spreading, spreading
from tlmpi.physics.hydrodynamics import Hydrodynamics, channel_rate, hydrodynamics
from tlmpi.physics.model import Model, require_model
from tlmpi.physics.universality import DIFFUSIVE, KPZ, Mode, exponent_name, modes_of, require_zero

PRODUCT, MARKOV, UNKNOWN = "product", "markov", "unknown"  # stationary measures
ARRAYS = ("R", "G", "currents", "K", "J", "hessians", "velocities")  # that a user is shown

ZERO_SHARE = 1e-6  # of a channel's event rate: the default for what counts as a zero coupling
ROUNDING_SHARE = 1e-12  # below this share, a coupling is rounding error and not worth a word
LONGEST_RUN = 1e8  # events on a bond of one channel; the paper's longest lag has 2e5


@dataclass(frozen=True, eq=False, repr=False)
class Theory(Hydrodynamics):
    """What `theory` returns: `modes`, `blocks`, `notes`, `warnings`, `zero` and `measure`, and as
    arrays `fields`, `densities`, `currents`, `K`, `J`, `hessians`, `R`, `velocities` and `G`.
    """

    modes: tuple[Mode, ...]
    zero: float  # couplings up to this size counted as zero
    notes: tuple[str, ...]  # where theory has no answer
    warnings: tuple[str, ...]  # where its answer is out of any run's reach
    spreading: Spreading  # rough sizes at finite times, for planning
    blocks: Blocks  # of modes with one velocity
    measure: str  # the stationary one: PRODUCT or MARKOV, or UNKNOWN if the theory is measured
    fields: IntArray  # [field, species]: the combinations that are conserved
    densities: Array  # of the species

    def shifts_of(self, quantity: Callable[["Theory"], Array | float]) -> Array:
        """[shift, ...]: independent changes of a function of it, whose squares add to its variance.

        Only a measured theory has any.
        """
        return np.zeros((0, *np.shape(quantity(self))))

    def __repr__(self) -> str:
        return "\n".join(["Theory", *display.text_table(mode_rows(self.modes)), *self._remarks()])

    def _repr_html_(self) -> str:
        return display.html_table("Theory", mode_rows(self.modes), self._remarks())

    def _remarks(self) -> list[str]:
        notes = [f"note: {note}" for note in self.notes]
        return notes + [f"warning: {warning}" for warning in self.warnings]


@usual_numerics
def theory(
    model: Model, L: int | None = None, zero: float | None = None, *, degenerate: bool = False
) -> Theory:
    """`tlmpi.theory` for a lane model."""
    clock = channel_rate(require_model(model))
    if not 1e-50 < clock < 1e50:
        raise TlmpiError(
            f"the rates are of size {clock:.2g}, and the theory's powers of them would leave the "
            "range of floating point; choose a unit of time that puts them between 1e-50 and 1e50"
        )
    asked, realised = hydrodynamics(model), model if L is None else model.on_ring(L)
    fluid = asked if L is None else hydrodynamics(realised)
    fields, densities = np.eye(model.lanes, dtype=np.int64), np.array(realised.densities)
    state = {"measure": PRODUCT, "fields": fields, "densities": densities}
    return theory_of(asked, fluid, clock, zero, degenerate, (), **state)


def theory_of(
    asked: Hydrodynamics,
    fluid: Hydrodynamics,
    clock: float,
    zero: float | None,
    degenerate: bool,
    notes: Sequence[str],
    **state: Any,
) -> Theory:
    """From the hydrodynamics at the densities asked for, and at those realised."""
    noise = ROUNDING_SHARE * clock
    zero = max(ZERO_SHARE * clock if zero is None else require_zero(zero), noise)
    blocks = find_blocks(asked.velocities, fluid.velocities, rate=clock)
    if not degenerate:
        refuse_blocks(blocks, fluid.velocities)
    realised = coupling_sizes(fluid.G, blocks)
    G = np.where(np.minimum(coupling_sizes(asked.G, blocks), realised) > zero, fluid.G, 0.0)
    modes = modes_of(fluid.velocities, G, zero, blocks)
    sizes = _spreading(fluid, G, modes)
    notes = (
        *notes,
        *gaps_in_theory(modes, fluid, zero),
        *dropped_couplings(modes, fluid.G, G, noise, zero),
    )
    return Theory(
        **{name: array.copy() for name, array in vars(fluid).items()},
        **state,
        modes=modes,
        zero=zero,
        notes=notes,
        warnings=late_answers(modes, G, sizes, math.log10(LONGEST_RUN / clock)),
        spreading=sizes,
        blocks=blocks,
    )


def mode_rows(modes: Sequence[Mode]) -> display.Rows:
    """One row a mode under a heading. A dash stands where theory predicts nothing."""
    noise = 1e-12 * max(abs(mode.velocity) for mode in modes)
    rows = [("mode", "velocity", "class", "z", "scale", "asymmetry", "driven by", "sum-rule scale")]
    for a, mode in enumerate(modes):
        symbol = "lambda" if mode.kind == KPZ else "E"
        velocity = mode.velocity if abs(mode.velocity) > noise else 0.0
        share = mode.scale_error / (mode.scale or 1.0)
        by_sum_rule = mode.sum_rule_scale
        rows.append(
            (
                str(a),
                shown(velocity, mode.velocity_error, " .6g"),
                mode.kind,
                exponent_name(mode.z),
                "-" if mode.scale is None else f"{symbol} = {shown(mode.scale, mode.scale_error)}",
                "-"
                if mode.asymmetry is None
                else shown(mode.asymmetry, mode.asymmetry_error, " .4g"),
                ", ".join(map(str, mode.drivers)) or "-",
                "-" if by_sum_rule is None else f"E = {shown(by_sum_rule, share * by_sum_rule)}",
            )
        )
    return rows if any(mode.sum_rule_scale for mode in modes) else [row[:-1] for row in rows]


def shown(value: float, error: float, form: str = ".6g") -> str:
    """With its error if it has one, and else in that form."""
    if not error:
        return format(value, form)
    text = display.with_error(value, error)
    return " " * (form[0] == " " and text[0] != "-") + text


def _spreading(fluid: Hydrodynamics, G: Array, modes: tuple[Mode, ...]) -> Spreading:
    """A mode with no exponent stands in as diffusive and uncoupled."""
    known = np.array([mode.z is not None for mode in modes])
    kinds = [DIFFUSIVE if mode.z is None else mode.kind for mode in modes]
    G = G * known[:, None, None] * (known | known[:, None])
    z = [mode.z or 2.0 for mode in modes]
    return spreading(fluid.velocities, G, fluid.bare_diffusion, kinds, z)
