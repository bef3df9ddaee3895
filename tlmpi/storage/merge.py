"""Adding independent runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate, combinations
from pathlib import Path

from tlmpi.config.lags import close_lags, same_lags
from tlmpi.config.schema import stored_choices
from tlmpi.errors import TlmpiError
from tlmpi.observables.fingerprint import CHANGED, compared, unchecked_note, with_answers
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan import witnesses
from tlmpi.plan.experiment import Experiment, Plan, check_overflow
from tlmpi.plan.grids import Grid
from tlmpi.plan.old_plans import doubtful_errors
from tlmpi.plan.stage import GROUPS
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.compatibility import differences

Described = tuple[Path, Plan]


def merge(paths: Sequence[Path], same_observables: bool = False) -> tuple[Result, list[str]]:
    """The exact sum of finished runs, whatever their order, and notes on it.

    Only two are in memory at a time. `same_observables` vouches for answers that differ.
    """
    for path in paths:
        if not os.path.exists(path) and os.path.isdir(checkpoints.folder_of(path)):
            raise TlmpiError(f"{path} is unfinished; resume it before you merge it")
    results = {path: hdf5.read_result(path, sums=False) for path in paths}
    _check_independent([(path, results[path].plan) for path in paths])
    lags = same_lags(lag for result in results.values() for lag in result.plan.experiment.lags)
    described = [(path, _with_lags(result.plan, lags)) for path, result in results.items()]
    described.sort(key=lambda pair: pair[1].seeds[0])
    for other in described[1:]:
        _check_alike(described[0], other)
    unchecked = [] if same_observables else _check_answers(described)
    experiment, notes = _joined(described)
    notes += unchecked
    notes += [
        f"the lags {one!r} and {other!r} are nearly equal, and stay apart with their own samples"
        for one, other in close_lags(experiment.lags)
    ]
    notes += [f"{path}: {doubt}" for path, plan in described for doubt in doubtful_errors(plan)]
    notes += [
        f"{path} has an unfinished {kind}; this took the finished result"
        for path, plan in described
        if (kind := checkpoints.pending(path, plan))
    ]
    stages = (stage for _, plan in described for stage in plan.stages)
    in_order = tuple(sorted(stages, key=lambda stage: (stage.seed, stage.number)))
    merged = replace(described[0][1], experiment=experiment, stages=in_order)
    check_overflow(merged)

    # Each run's groups follow on from the last one's, so that small runs do not share a group.
    groups = [results[path].tally.groups for path, _ in described]
    total = Tally.empty(experiment.grids, min(GROUPS, sum(groups)))
    for (path, plan), shift in zip(described, accumulate(groups, initial=0), strict=False):
        total.add(_cut(hdf5.read_result(path).tally, plan.experiment, experiment), shift)
    return Result(merged, total), notes


def _with_lags(plan: Plan, lags: Mapping[float, float]) -> Plan:
    """Each lag spelled as all the runs agree to.

    An old run may have one lag in two spellings, with the same samples. Only one of them joins.
    """
    own = plan.experiment.lags
    joining = {lags[lag]: lag for lag in own} | {lag: lag for lag in own if lags[lag] == lag}
    lags = {lag: lag for lag in own} | {lag: agreed for agreed, lag in joining.items()}
    grids = tuple(replace(grid, lag=lags[grid.lag]) for grid in plan.experiment.grids)
    stages = tuple(
        replace(stage, timings=tuple(one._replace(lag=lags[one.lag]) for one in stage.timings))
        for stage in plan.stages
    )
    return replace(plan, experiment=replace(plan.experiment, grids=grids), stages=stages)


def _check_alike(first: Described, other: Described) -> None:
    both, keys = f"{first[0]} and {other[0]}", ("L", "resolution", "ensemble", "warm_up")
    if changed := differences(first[1], other[1], keys):
        only_rings = all(change.split()[0] in ("L", "ensemble") for change in changed)
        cure = _ring_to_share(first, other) if only_rings else ""
        measured = {plan.experiment.system.measurement for _, plan in (first, other)}
        if (
            len(measured - {None}) > 1
            and first[1].experiment.system.model == other[1].experiment.system.model
        ):
            cure = (
                ". Each has its sizes from a measurement of its own, so repeat the second with "
                f'hydrodynamics = "{first[0]}"'
            )
        raise TlmpiError(
            f"{both} are not the same experiment: they have a different {'; '.join(changed)}. "
            f"Runs may differ only in seed, precision, P, batch, M, tau and lags{cure}"
        )


def _ring_to_share(*runs: Described) -> str:
    """A further sentence, if tlmpi chose the ring of either."""
    if not any("L" in stored_choices(plan.config_text) for _, plan in runs):
        return ""
    (_, longer), (shorter, _) = sorted(runs, key=lambda run: -run[1].experiment.L)
    ring = longer.experiment.system
    return (
        f". tlmpi chose a ring for the lags, so repeat the run of {shorter} "
        f'with L = {ring.L} and ensemble = "{ring.ensemble}"'
    )


def _check_answers(described: Sequence[Described]) -> list[str]:
    """Return notes on what cannot be checked. Each two runs may have other lags in common."""
    distinct = {
        (one.observables, *((grid.lag, grid.answers) for grid in one.grids)): (path, one)
        for path, one in ((path, plan.experiment) for path, plan in described)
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
    first = reduce(with_answers, (plan.experiment for _, plan in described))
    grids: dict[float, tuple[Path, Grid]] = {}
    lost: dict[str, set[float]] = {}
    for path, plan in described:
        for grid in plan.experiment.grids:
            holder, known = grids.setdefault(grid.lag, (path, grid))
            shared = known.shared(grid)
            unshared = dict(grid.shapes + known.shapes).keys() - dict(shared.shapes).keys()
            if grid.width != known.width or unshared & set(dict(first.observables)):
                raise TlmpiError(
                    f"{holder} and {path} are not the same experiment: at lag {grid.lag:g} they "
                    "have other bins, or an observable of another shape"
                )
            if unequal := set(grid.steps) ^ set(known.steps):
                name, _ = min(unequal)
                raise TlmpiError(
                    f"{holder} and {path} round observable {name} to other steps at lag "
                    f"{grid.lag:g}, so their sums do not add; repeat one with the other's code"
                )
            for name in unshared:
                lost.setdefault(name, set()).add(grid.lag)
            grids[grid.lag] = holder, shared
    notes = [
        f"at {len(lags)} lag(s) not every run has the sums called {name}, so the merged file "
        "lacks them there; S is whole"
        for name, lags in lost.items()
        if name not in map(witnesses.name_of, dict(first.observables))  # only the worth is lost
    ]
    systems = (plan.experiment.system for _, plan in described)
    finest = min(systems, key=lambda one: one.measurement.precision if one.measurement else 0)
    joined = tuple(grids[lag][1] for lag in sorted(grids))
    return replace(first, system=finest, grids=joined), notes


def _cut(tally: Tally, own: Experiment, joined: Experiment) -> Tally:
    """What `joined` keeps of a run's tally, with the lags spelled as in `own`."""
    pairs = zip(own.grids, tally.sums.values(), strict=True)
    sums = {grid.lag: grid.cut(named, joined.grid_at[grid.lag]) for grid, named in pairs}
    return Tally(sums, dict(zip(sums, tally.samples.values(), strict=True)), tally.core_seconds)


def _check_independent(described: Sequence[Described]) -> None:
    """Every run starts at its seed's first batch, so two overlap exactly if they share a seed."""
    holders: dict[int, Path] = {}
    for path, plan in described:
        for seed in plan.seeds:
            if seed in holders:
                raise TlmpiError(
                    f"{holders[seed]} and {path} overlap: both hold the random streams of seed "
                    f"{seed}, which would count twice and give false error bars; leave one out. "
                    "To give a run more lags, repeat its command with all of them listed"
                )
            holders[seed] = path
