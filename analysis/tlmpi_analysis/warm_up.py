"""Whether a warm-up was long enough: do the early origins and the late ones agree?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.observables.tally import Result
from tlmpi.plan import witnesses
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import EARLY, EARLY_SAMPLES, FLOW_POWERS, NUMBERS, PROFILE, Grid, S
from tlmpi_analysis.flow import totals_of
from tlmpi_analysis.jackknife import (
    FALSE_ALARM,
    chance_of,
    effective_groups,
    jackknife_error,
    mean_rows,
)
from tlmpi_analysis.species import number_moments, species_rows

AGREE, DIFFER, UNCHECKED = "agree", "differ", "not checked"
_SHORT_SPAN = 0.25  # of the warm-up: origins within less would hardly show a slow change
_ROUNDING = 1e-12
_STRETCHES = (1, 2, 4, 8, 16)  # into which a profile is cut

Half = tuple[dict[str, IntArray], IntArray]  # sums and samples


@dataclass(frozen=True)
class Halves:
    """One quantity of one lag, from the first half of its origins and from the second."""

    lag: float
    quantity: str
    early: float
    late: float
    error: float  # of their difference
    deviation: float  # late - early, in standard errors
    groups: int


@dataclass(frozen=True)
class WarmUpCheck:
    state: str  # AGREE, DIFFER or UNCHECKED
    text: str
    comparisons: tuple[Halves, ...] = ()

    def __str__(self) -> str:
        return self.text


def check_warm_up(result: Result, names: Sequence[str]) -> WarmUpCheck:
    """`names` are those of the species."""
    experiment = result.plan.experiment
    time = experiment.system.warm_up or 0.0
    found = tuple(one for grid in experiment.grids for one in _compared(result, grid, names))
    if not found and any(halves_of(result, grid) for grid in experiment.grids):
        return WarmUpCheck(
            UNCHECKED,
            "Nothing changes between early and late origins. Either the system froze within the "
            f"warm-up of {time:.12g}, or tau is too short for any move.",
        )
    if not found:
        cure = "set M to 2 or more" if experiment.M == 1 else "let the run go on, or raise P"
        return WarmUpCheck(
            UNCHECKED,
            f"Nothing shows that the warm-up of {time:.12g} was long enough. That takes early and "
            f"late origins, with errors: {cure}.",
        )
    worst = min(found, key=lambda one: chance_of(one.deviation, one.groups))
    words = (
        f"The worst of {len(found)} comparisons is {worst.quantity} at lag {worst.lag:.12g}, which "
        f"goes from {worst.early:.4g} to {worst.late:.4g}, by {abs(worst.deviation):.1f} standard "
        "errors."
    )
    if chance_of(worst.deviation, worst.groups) * len(found) < FALSE_ALARM:
        verdict = f"The warm-up of {time:.12g} is too short: early and late origins differ."
        return WarmUpCheck(DIFFER, f"{verdict} {words} Raise warm_up, in a new run.", found)
    span = (experiment.M - 1) * experiment.tau
    limit = (
        "Only mean densities, mean flows and any observables of yours are compared, and a change "
        "that is much slower than the run can go unseen."
    )
    if experiment.system.has_structure_function:
        limit = "Waves too long to relax within the run keep the variance of the start."
    if span < _SHORT_SPAN * time:
        limit += f" The origins span only {span:.12g}, so a slow change would go unseen."
    verdict = f"Early and late origins agree, after a warm-up of {time:.12g}."
    return WarmUpCheck(AGREE, f"{verdict} {words} {limit}", found)


def halves_of(result: Result, grid: Grid) -> list[Half]:
    """The early origins and the late ones; nothing if either has no error.

    Of a user's observable they have only some entries.
    """
    sums = result.tally.sums[grid.lag]
    early = {name: sums[EARLY[name]] for name in EARLY if name in sums}
    late = {name: sums[name] - early[name] for name in early}
    for name in dict(result.plan.experiment.observables):
        if (own := sums.get(witnesses.early_name_of(name))) is not None:
            flat = sums[name].reshape(len(own), -1)
            early[name], late[name] = own, flat[:, witnesses.entries_of(flat.shape[1])] - own
    samples = sums[EARLY_SAMPLES][:, 0] if EARLY_SAMPLES in sums else early[NUMBERS][:, 0, 0]
    both = [(early, samples), (late, result.tally.samples[grid.lag] - samples)]
    return both * all(np.count_nonzero(samples) > 1 for _, samples in both)


def _compared(result: Result, grid: Grid, names: Sequence[str]) -> Iterator[Halves]:
    if not (both := halves_of(result, grid)):
        return
    weights = result.tally.samples[grid.lag]
    experiment = result.plan.experiment
    means = ((quantity, rows, 0.0) for quantity, rows in _quantities(experiment, grid, both, names))
    for quantity, rows, doubt in chain(means, _peaks(experiment, grid, both, names)):
        change = rows[1] - rows[0]
        error = math.hypot(jackknife_error(change[0], change[1:], weights), doubt)
        rounding = _ROUNDING * max(1.0, float(abs(rows[:, 0]).max()))
        if error > rounding or abs(change[0]) > rounding:
            deviation, groups = float(change[0]) / max(error, rounding), effective_groups(weights)
            early, late = rows[:, 0].tolist()
            yield Halves(grid.lag, quantity, early, late, error, deviation, round(groups))


def _quantities(
    experiment: Experiment, grid: Grid, both: list[Half], names: Sequence[str]
) -> Iterator[tuple[str, Array]]:
    """Each in words, and as [half, row]."""
    if grid.has(PROFILE):
        yield from _densities(both, names, experiment.L)
    else:
        extra = np.array([number_moments(*half)[:, 0, 1:] for half in both])
        densities = (extra + experiment.system.particles) / experiment.L
        yield from ((f"the density of {name}", densities[..., a]) for a, name in enumerate(names))
    if grid.has(FLOW_POWERS):
        totals = ((totals_of(sums[FLOW_POWERS][:, :, 0]), samples) for sums, samples in both)
        flows = np.array([mean_rows(sums.astype(float), samples) for sums, samples in totals])
        yield from ((f"the flow of {name}", flows[..., a]) for a, name in enumerate(names))
    for name in (name for name in dict(experiment.observables) if name in both[0][0]):
        rows = np.array([mean_rows(sums[name].astype(float), samples) for sums, samples in both])
        entries = witnesses.entries_of(math.prod(dict(grid.shapes)[name])).tolist()
        rows = rows * np.ravel(grid.step(name))[entries]
        for column, entry in enumerate(entries):
            yield f"entry {entry} of " * (len(entries) > 1) + name, rows[..., column]


def _densities(both: list[Half], names: Sequence[str], L: int) -> Iterator[tuple[str, Array]]:
    """Over all sites, and over each of 2, 4, ... stretches."""
    for count in (count for count in _STRETCHES if count <= L):
        for low, high in pairwise(np.arange(count + 1) * L // count):
            totals = ((sums[PROFILE][..., low:high].sum(axis=-1), n) for sums, n in both)
            rows = np.array([mean_rows(*half) for half in totals]) / (high - low)
            where = f" on sites {low} to {high - 1}" * (count > 1)
            for a, name in enumerate(names):
                yield f"the density of {name}{where}", rows[..., a]


def _peaks(
    experiment: Experiment, grid: Grid, both: list[Half], names: Sequence[str]
) -> Iterator[tuple[str, Array, float]]:
    """Each S[a][b] over 1, 2, 4, ... bins where it is largest.

    The place is chosen by all samples together, which tell nothing of the halves' difference.
    The number is what it may drift by however long the warm-up, if the start has a measured K.
    """
    if not grid.has(S):
        return
    equilibrium = experiment.system.sampled_equilibrium
    doubt = (
        np.linalg.norm(equilibrium.doubts.mass, axis=0).max()
        if equilibrium and equilibrium.doubts
        else 0.0
    )
    rows, bins = np.array([species_rows(experiment, grid, *half) for half in both]), 1
    shares = np.array([samples.sum() for _, samples in both])
    while rows.shape[-1] > 1:
        for a, b in np.ndindex(rows.shape[2:4]):
            place = int(abs(shares @ rows[:, 0, a, b]).argmax())
            low, high = grid.x[[place * bins, place * bins + bins - 1]]
            where = f"at x = {low}" if low == high else f"over x = {low} to {high}"
            yield (
                f"S[{names[a]}][{names[b]}] {where}",
                rows[:, :, a, b, place],
                doubt * abs(rows[:, 0]).max(),
            )
        even = rows.shape[-1] // 2 * 2
        rows, bins = (rows[..., 0:even:2] + rows[..., 1:even:2]) / 2, 2 * bins
