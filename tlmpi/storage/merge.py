"""Adding independent runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.experiment import check_overflow
from tlmpi.plan.source import GROUPS
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.compatibility import differences
from tlmpi.version import __version__


def merge(paths: Sequence[Path]) -> Result:
    """The exact sum of finished runs, whatever their order. Only two are in memory at a time."""
    for path in paths:
        if not path.exists() and checkpoints.folder_of(path).is_dir():
            raise TlmpiError(f"{path} is unfinished; resume it before you merge it")
    described = [(path, hdf5.read_result(path, sums=False)) for path in paths]
    _check_independent(described)
    described.sort(key=lambda pair: pair[1].sources[0].seed)
    first_path, first = described[0]
    for path, result in described[1:]:
        changed = differences(first, result.experiment, result.config_text)
        if changed or result.experiment != first.experiment:
            raise TlmpiError(
                f"{first_path} and {path} are not the same experiment: they have a different "
                f"{'; '.join(changed) or 'choice of bins or origins'}. Runs may differ only in "
                "seed, P and batch"
            )
    check_overflow(first.experiment, sum(result.P for _, result in described))

    # Each run's groups follow on from the last one's, so that small runs do not share a group.
    total = Tally.empty(
        first.experiment, min(GROUPS, sum(result.tally.groups for _, result in described))
    )
    shift = 0
    for path, result in described:
        total.add(hdf5.read_result(path).tally, shift)
        shift += result.tally.groups
    sources = sorted(
        (source for _, result in described for source in result.sources), key=lambda s: s.seed
    )
    return replace(first, sources=tuple(sources), tally=total, program_version=__version__)


def _check_independent(described: Sequence[tuple[Path, Result]]) -> None:
    """Every run starts at its seed's first batch, so two overlap exactly if they share a seed."""
    holders: dict[int, Path] = {}
    for path, result in described:
        for source in result.sources:
            if source.seed in holders:
                raise TlmpiError(
                    f"{holders[source.seed]} and {path} overlap: both hold the random streams of "
                    f"seed {source.seed}, which would count twice and give false error bars; leave "
                    "one out"
                )
            holders[source.seed] = path
