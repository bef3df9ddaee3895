"""tlmpi.theory: exact, or measured."""

from typing import Any

from tlmpi import seams
from tlmpi.arrays import usual_numerics
from tlmpi.errors import TlmpiError, wrong_type
from tlmpi.physics.mode_coupling import Theory


@usual_numerics
def theory(
    model: seams.AnyModel,
    L: int | None = None,
    zero: float | None = None,
    *,
    degenerate: bool = False,
    measure: bool = False,
    precision: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> Theory:
    """Mode-coupling theory for `model`; with L, at the densities realised on that ring.

    A coupling G[a][b][b] counts as zero if its size is `zero` or less, at the densities asked
    for or at those realised: rounding to a multiple of 1/L does not undo a tuned zero, though
    it earns a note. Velocities that are equal at either raise TlmpiError, unless `degenerate`
    asks for those modes as a block of class "degenerate", with no z and no scale. Rules that
    have no theory raise TlmpiError, which says why.

    With `measure`, the hydrodynamics come from a simulation, to the relative `precision` of each
    mode's scale, by default 0.01. The same `seed`, by default 0, gives the same numbers on any
    `threads`. The result also has `errors`, with an array for the name of each, and `to_json()`.
    Its modes have a `velocity_error` and a `scale_error`. Under mpirun every rank makes the same
    call.
    """
    options: dict[str, Any] = {"precision": precision, "seed": seed, "threads": threads}
    if measure not in (True, False):
        raise wrong_type("measure", measure, "True or False")
    if measure:
        from tlmpi.runner.measure import measure_theory  # it needs the kernel

        return measure_theory(model, L, zero, degenerate, quiet=quiet, **options)
    if given := [name for name, value in options.items() if value is not None]:
        raise TlmpiError(f"{given[0]} belongs to a measurement; add measure=True, or leave it out")
    return seams.theory(model, L, zero, degenerate=degenerate)
