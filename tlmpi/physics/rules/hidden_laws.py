"""Whether rules freeze, or conserve more than the totals of their fields.

Hydrodynamics assumes that they do neither. Laws that are linear in the occupations are found
exactly, and any others as far as they show on rings whose configurations can be listed.
"""

from functools import lru_cache

import numpy as np

from tlmpi.physics.rules.language import Language
from tlmpi.physics.rules.process import Process
from tlmpi.physics.rules.small_rings import Rings, all_rings, lengths

MOST_RINGS = 2**16
SHORTEST_RING = 5  # on which the order of two species shows


@lru_cache(maxsize=16)
def further_law(process: Process, language: Language) -> str | None:
    """What else a process conserves in this stationary state, in words. None if that is unknown."""
    if linear := _linear_law(process):
        return linear
    tried = lengths(language, max(SHORTEST_RING, process.width), MOST_RINGS)[:2]
    for sites in tried:  # one length alone may fit the rules by chance
        if not _splits(all_rings(process, language, sites)):
            return ""
    if not tried:
        return None
    return (
        f"on a ring of {tried[0]} sites, configurations with the same particle numbers do not "
        "all reach each other, so the rules freeze or conserve more than those numbers"
    )


def fate(process: Process, densities: np.ndarray) -> str:
    """What becomes of a small ring near these densities of the fields, if it is not ergodic."""
    language = Language.full(process.sizes, 0)
    if linear := _linear_law(process):
        return linear
    for sites in lengths(language, max(SHORTEST_RING, process.width), MOST_RINGS)[:1]:
        rings = all_rings(process, language, sites)
        distance = abs(rings.totals - sites * densities).sum(axis=1)
        sector = (rings.totals == rings.totals[distance.argmin()]).all(axis=1)
        classes = rings.classes("strong")
        left = classes[rings.source][classes[rings.source] != classes[rings.target]]
        ends = np.setdiff1d(classes[sector], left)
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


def _splits(rings: Rings) -> bool:
    """Whether any totals have several classes. Those at the end of a field's range do not count."""
    classes = rings.classes("weak")
    examples = rings.totals[np.unique(classes, return_index=True)[1]]
    sectors, counts = np.unique(examples, axis=0, return_counts=True)
    known, unit = set(map(tuple, sectors.tolist())), np.eye(sectors.shape[1], dtype=int)
    return any(
        known.issuperset(map(tuple, np.vstack([sector + unit, sector - unit]).tolist()))
        for sector in sectors[counts > 1]
    )
