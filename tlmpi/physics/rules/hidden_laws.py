"""Whether rules freeze, or conserve more than the totals of their fields.

Hydrodynamics assumes that they do neither. Laws that are linear in the occupations are found
exactly, and any others as far as they show on rings whose configurations can be listed.
"""

from functools import lru_cache

import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.physics.rules.language import Language
from tlmpi.physics.rules.process import Process
from tlmpi.physics.rules.small_rings import Rings, all_rings, lengths

MOST_RINGS = 2**16
SHORTEST_RING = 5  # on which the order of two species shows
MOST_LENGTHS = 6


@lru_cache(maxsize=16)
def further_law(process: Process, language: Language) -> str | None:
    """What else a process conserves in this stationary state, in words. None if that is unknown."""
    if linear := _linear_law(process):
        return linear
    # A law may show only on lengths that fit its density, and one alone may fit by chance.
    sizes, tried, split = lengths(language, max(SHORTEST_RING, process.width), MOST_RINGS), [], []
    for sites in sizes[:2] + [one for one in sizes[2:MOST_LENGTHS] if one >= 2 * process.width]:
        rings = all_rings(process, language, sites)
        examples = np.unique(rings.classes("weak"), return_index=True)[1]
        sectors, classes = np.unique(rings.totals[examples], axis=0, return_counts=True)
        if (inner := _inner(sectors)).any():
            tried.append(sites)
        if (classes[inner] > 1).any():
            split.append(sites)
    if not tried or len(split) < min(2, len(tried)):
        return "" if tried else None
    return (
        f"on a ring of {split[0]} sites, configurations with the same particle numbers do not "
        "all reach each other, so the rules freeze or conserve more than those numbers"
    )


@lru_cache(maxsize=16)
def has_rivals(process: Process, language: Language) -> bool:
    """Whether a small ring can stay outside this language for ever, at totals that it allows."""
    full = Language.full(process.sizes, 0)
    for sites in lengths(full, max(SHORTEST_RING, process.width), MOST_RINGS)[:1]:
        rings = all_rings(process, full, sites)
        inside, (classes, ends) = language.allows(rings.cells), _ends(rings)
        sectors = np.unique(rings.totals[inside], axis=0)
        rivals = rings.totals[np.isin(classes, ends) & ~inside]
        return not _as_set(rivals).isdisjoint(_as_set(sectors[_inner(sectors)]))
    return False


def fate(process: Process, densities: np.ndarray) -> str:
    """What becomes of a small ring near these densities of the fields, if it is not ergodic."""
    language = Language.full(process.sizes, 0)
    if linear := _linear_law(process):
        return linear
    for sites in lengths(language, max(SHORTEST_RING, process.width), MOST_RINGS)[:1]:
        rings = all_rings(process, language, sites)
        distance = abs(rings.totals - sites * densities).sum(axis=1)
        sector = (rings.totals == rings.totals[distance.argmin()]).all(axis=1)
        classes, ends = _ends(rings)
        ends = np.intersect1d(classes[sector], ends)
        frozen, ring = (
            np.bincount(classes)[ends] == 1,
            f"a ring of {sites} sites at these densities",
        )
        if frozen.any() and sector.sum() > 1:
            return f"{ring} {'always freezes' if frozen.all() else 'can be frozen'} in the end"
        if len(ends) > 1:
            return f"{ring} has several stationary states, so the rules conserve more than numbers"
    return ""


def _linear_law(process: Process) -> str:
    """A field with the weight z^x at site x, for some root of unity z; or one with the weight x."""
    changes, x = process.changes[..., process.independent], np.arange(process.width)

    def lacking(matrix: np.ndarray) -> int:
        return matrix.shape[1] - int(np.linalg.matrix_rank(matrix, 1e-9))

    for period in range(2, 4 * process.width):
        if lacking(np.exp(2j * np.pi * x / period) @ changes):
            return (
                "the rules conserve more than particle numbers: they keep a number on sites that "
                f"are {period} apart"
            )
    total = changes.sum(axis=1)
    moments = (x @ process.changes) @ process.fields.T
    if len(process.fields) and lacking(np.hstack([total, moments])) > lacking(total):
        return "the rules conserve more than particle numbers: they keep a centre of mass"
    return ""


def _ends(rings: Rings) -> tuple[IntArray, IntArray]:
    """Each ring's class of those that reach each other, and the classes that no move leaves."""
    classes = rings.classes("strong")
    left = classes[rings.source][classes[rings.source] != classes[rings.target]]
    return classes, np.setdiff1d(classes, left)


def _inner(sectors: IntArray) -> np.ndarray:
    """Which of these totals are at the end of no field's range."""
    known, unit = _as_set(sectors), np.eye(sectors.shape[1], dtype=int)
    return np.array([known >= _as_set(np.vstack([x + unit, x - unit])) for x in sectors], bool)


def _as_set(rows: IntArray) -> set[tuple[int, ...]]:
    return set(map(tuple, rows.tolist()))
