"""Adding independent runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate, combinations
from pathlib import Path

from tlmpi.config.lags import close_lags, same_lags
from tlmpi.errors import TlmpiError
from tlmpi.observables.fingerprint import CHANGED, compared, unchecked_note, with_answers
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.experiment import Experiment, check_overflow
from tlmpi.plan.grids import Grid
from tlmpi.plan.long_waves import NAME as LONG_WAVES
from tlmpi.plan.old_plans import doubtful_errors
from tlmpi.plan.source import GROUPS
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.compatibility import differences

Described = tuple[Path, Result]  # without its sums


def merge(paths: Sequence[Path], same_observables: bool = False) -> tuple[Result, list[str]]:
    """The exact sum of finished runs, whatever their order, and notes on it.

    Only two are in memory at a time. `same_observables` vouches for answers that differ.
    """
    for path in paths:
        if not os.path.exists(path) and os.path.isdir(checkpoints.folder_of(path)):
            raise TlmpiError(f"{path} is unfinished; resume it before you merge it")
    described = [(path, hdf5.read_result(path, sums=False)) for path in paths]
    _check_independent(described)
    described.sort(key=lambda pair: pair[1].seeds[0])
    lags = same_lags(lag for _, result in described for lag in result.experiment.lags)
    described = [(path, _with_lags(result, lags)) for path, result in described]
    for other in described[1:]:
        _check_alike(described[0], other)
    unchecked = [] if same_observables else _check_answers(described)
    experiment, notes = _joined(described)
    notes += unchecked
    notes += [
        f"the lags {one!r} and {other!r} are nearly equal, and stay apart with their own samples"
        for one, other in close_lags(experiment.lags)
    ]
    notes += [
        f"{path}: {doubt}"
        for path, result in described
        for doubt in doubtful_errors(result.experiment, result.sources)
    ]
    notes += [
        f"{path} has an unfinished {kind}; this took the finished result"
        for path, result in described
        if (kind := checkpoints.pending(path, result))
    ]
    sources = sorted(
        (
            source if _timing(own) == _timing(experiment) else own.pinned(source)
            for own, result in ((result.experiment, result) for _, result in described)
            for source in result.sources
        ),
        key=lambda source: (source.seed, source.stage),
    )
    check_overflow(experiment, sources)

    # Each run's groups follow on from the last one's, so that small runs do not share a group.
    groups = [result.tally.groups for _, result in described]
    total = Tally.empty(experiment, min(GROUPS, sum(groups)))
    for (path, _), shift in zip(described, accumulate(groups, initial=0), strict=False):
        total.add(_cropped(_with_lags(hdf5.read_result(path), lags), experiment), shift)
    first = described[0][1]
    return Result(experiment, tuple(sources), total, first.name, first.config_text), notes


def _with_lags(result: Result, lags: Mapping[float, float]) -> Result:
    """Each lag spelled as all the runs agree to.

    An old run may have one lag in two spellings, with the same samples. Only one of them joins.
    """
    own = result.experiment.lags
    joining = {lags[lag]: lag for lag in own} | {lag: lag for lag in own if lags[lag] == lag}
    lags = {lag: lag for lag in own} | {lag: agreed for agreed, lag in joining.items()}
    grids = tuple(replace(grid, lag=lags[grid.lag]) for grid in result.experiment.grids)
    experiment = replace(result.experiment, grids=grids)
    sources = tuple(
        replace(source, origins=tuple(one._replace(lag=lags[one.lag]) for one in source.origins))
        for source in result.sources
    )
    tally = replace(result.tally, lags=experiment.lags)
    return replace(result, experiment=experiment, sources=sources, tally=tally)


def _check_alike(first: Described, other: Described) -> None:
    both, keys = f"{first[0]} and {other[0]}", ("L", "resolution", "ensemble")
    if changed := differences(first[1], other[1].experiment, other[1].config_text, keys):
        raise TlmpiError(
            f"{both} are not the same experiment: they have a different {'; '.join(changed)}. "
            "Runs may differ only in seed, P, batch, M, tau and lags"
        )


def _check_answers(described: Sequence[Described]) -> list[str]:
    """Return notes on what cannot be checked. Each two runs may have other lags in common."""
    distinct = {
        (one.observables, *((grid.lag, grid.answers) for grid in one.grids)): (path, one)
        for path, one in ((path, result.experiment) for path, result in described)
        if one.observables
    }
    unchecked = set()
    for (path, one), (other_path, other) in combinations(distinct.values(), 2):
        for name, finding in compared(one, other):
            if finding == CHANGED:
                raise TlmpiError(
                    f"{path} and {other_path} were measured with different source code for "
                    f"observable {name}, or other values in it, as its fingerprints differ; if "
                    "both measure the same, pass --same-observables"
                )
            unchecked.add(name)
    return list(map(unchecked_note, sorted(unchecked)))


def _joined(described: Sequence[Described]) -> tuple[Experiment, list[str]]:
    """The experiment with all lags. Each keeps the bins and sums that all its runs have."""
    first = reduce(with_answers, (result.experiment for _, result in described))
    grids: dict[float, tuple[Path, Grid]] = {}
    lost: dict[str, set[float]] = {}
    for path, result in described:
        for grid in result.experiment.grids:
            holder, known = grids.setdefault(grid.lag, (path, grid))
            unshared = {name for name, _ in set(grid.shapes) ^ set(known.shapes)}
            if grid.bins_key != known.bins_key:  # as by another version, for equal velocities
                unshared |= dict(known.shapes).keys() & {LONG_WAVES}
            if grid.width != known.width or unshared & set(dict(first.observables)):
                raise TlmpiError(
                    f"{holder} and {path} are not the same experiment: at lag {grid.lag:g} they "
                    "have other bins, or an observable of another shape"
                )
            for name in unshared:
                lost.setdefault(name, set()).add(grid.lag)
            low = max(grid.first, known.first)
            high = min(grid.first + grid.bins, known.first + known.bins)
            shapes = tuple(pair for pair in known.shapes if pair[0] not in unshared)
            grids[grid.lag] = (
                holder,
                replace(
                    known,
                    first=low,
                    bins=high - low,
                    shapes=shapes,
                    answers=tuple(dict(grid.answers + known.answers).items()),
                ),
            )
    notes = [
        f"at {len(lags)} lag(s) not every run has the sums called {name}, so the merged file "
        "lacks them there; S is whole"
        for name, lags in lost.items()
    ]
    return replace(first, grids=tuple(grids[lag][1] for lag in sorted(grids))), notes


def _cropped(result: Result, experiment: Experiment) -> Tally:
    wanted, tally = {grid.lag: grid for grid in experiment.grids}, result.tally
    for lag, grid in enumerate(result.experiment.grids):
        start = wanted[grid.lag].first - grid.first
        tally.sums[lag] = tally.sums[lag][..., start : start + wanted[grid.lag].bins]
    return tally


def _timing(experiment: Experiment) -> tuple[object, ...]:
    return experiment.tau, *((grid.lag, grid.stride, grid.origins) for grid in experiment.grids)


def _check_independent(described: Sequence[Described]) -> None:
    """Every run starts at its seed's first batch, so two overlap exactly if they share a seed."""
    holders: dict[int, Path] = {}
    for path, result in described:
        for seed in result.seeds:
            if seed in holders:
                raise TlmpiError(
                    f"{holders[seed]} and {path} overlap: both hold the random streams of seed "
                    f"{seed}, which would count twice and give false error bars; leave one out. "
                    "To give a run more lags, repeat its command with all of them listed"
                )
            holders[seed] = path
