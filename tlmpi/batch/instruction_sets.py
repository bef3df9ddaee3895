"""Which instruction set the kernel uses, and a check that it gives the right bits here."""

import os
import warnings
from functools import cache

import numpy as np

from tlmpi.batch.driver import Batch, _counting, _dynamics, stream_key
from tlmpi.errors import TlmpiError
from tlmpi.physics.model import Model, paper_model
from tlmpi.seams import system_of
from tlmpi.team import Team

INSTRUCTION_SETS = ("avx512", "avx2", "portable")  # fastest first


def usable_instruction_sets() -> list[str]:
    """The instruction sets that this CPU can run, fastest first."""
    return [name for name in INSTRUCTION_SETS if _dynamics.available(name)]


def choose_instruction_set(wanted: str | None = None) -> str:
    """The instruction set `wanted`, else the one that TLMPI_KERNEL names, else the fastest.

    One that fails its self-check gives way to the next, with a warning.
    """
    name = str(wanted or os.environ.get("TLMPI_KERNEL") or "auto").lower()
    usable = usable_instruction_sets()
    if name != "auto" and name not in usable:
        fault = "is not one that this CPU can run" if name in INSTRUCTION_SETS else "is unknown"
        raise TlmpiError(
            f"the kernel's instruction set {name!r} {fault}; set --kernel or TLMPI_KERNEL to auto, "
            f"{', '.join(usable)}"
        )
    return next(filter(_is_sound, usable if name == "auto" else usable[usable.index(name) :]))


@cache
def _is_sound(instruction_set: str) -> bool:
    if instruction_set == "portable" or _trial(instruction_set) == _trial("portable"):
        return True
    warnings.warn(
        f"tlmpi's {instruction_set} kernel gives other bits than the portable one on this machine, "
        "so a slower one is used in its place, and the results are not affected. The fault lies "
        "in the compiler, the CPU or tlmpi: please report it, and name the first two",
        RuntimeWarning,
        stacklevel=3,
    )
    return False


def _trial(instruction_set: str) -> list[bytes]:
    """What tiny batches come to. Between them they pass through every vector loop."""
    plain = paper_model(a=0.51, b=0.47, rho=0.25, rho0=0.3)
    negative = Model([0.3], [1.0], [0.2], [[-0.5]])
    many_moves = Model([0.5], [1.0], [0.2], [[-0.2]], m=3)
    cases = [(model, size) for model in (plain, negative) for size in (1, 65, 129, 257)]
    L, results = 150, []
    for model, size in (*cases, (negative, 513), (many_moves, 2)):
        system = system_of(model, L)
        batch = Batch(system.dynamics, L, stream_key(1), 100, size, instruction_set, Team())
        system.start.fill(batch)
        batch.advance(0, 2, 3 / batch.rate, 2)
        if model.m == 1:
            batch.advance(2, 1, 60 / batch.rate, 1, paired=True)
        results.append(batch.counts(batch.rows(), 0, size, 7, 5, L // 5).tobytes())
    for size in (1, 65, 129, 257):
        system = system_of(negative, L, bond=L - 1)
        batch = Batch(system.dynamics, L, stream_key(1), 100, size, instruction_set, Team())
        system.start.fill(batch)
        batch.advance(0, 2, 3 / batch.rate, 1)
        counted = batch.ring.flows[:size], *batch.profile(batch.rows(), 0, size)
        results += [array.tobytes() for array in counted]
    spectra = np.arange(2 * 3 * 2 * 38.0).reshape(2, 3, 2, 38).view(complex)
    total = np.zeros((2, 2, 19), complex)
    _counting.add_cross_spectra(total, spectra[0], spectra[1], instruction_set)
    results.append(total.tobytes())
    ends = np.arange(2 * 2 * 3 * 40, dtype=np.int32).reshape(2, 2, 3, 40) % 7
    for size in (32, 64):  # whole numbers in place of roots of unity keep the sums exact
        sums, turns = np.zeros((size, 15), complex), np.arange(size, dtype=float) % 3 + 1j
        _counting.add_segment_spectra(sums, ends, 3, 9, 20, turns, np.empty(4096), instruction_set)
        results.append(sums.tobytes())
    return results
