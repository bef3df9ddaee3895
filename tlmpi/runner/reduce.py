"""From every rank's sums to the result file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tlmpi.cluster.mpi import World
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result, Tally
from tlmpi.runner.checksum import linear_checksum, of_total
from tlmpi.storage import hdf5
from tlmpi.storage.atomic import NO_SPACE, draft_of, identity, publish, writing


@dataclass(frozen=True)
class Reduced:
    mine: set[float]  # the lags whose totals this rank has
    checksum: int  # that the totals must have, by the ranks' own tallies


def reduce_sums(world: World, result: Result, together: bool) -> Reduced:
    """Add up the ranks' tallies in place."""
    tally, writers = result.tally, world.size if together else 1
    # Gathered and not reduced: a faulty reduction must not vouch for itself.
    checksum = of_total(world.from_all(lambda: linear_checksum(tally)))
    writer = {lag: index % writers for index, lag in enumerate(tally.sums)}
    for lag, named in tally.sums.items():
        for sums in named.values():
            world.reduce(sums, writer[lag])
    counts = np.append(tally.counts(), round(1e6 * tally.core_seconds))
    world.reduce(counts, 0)
    counts = world.from_root(lambda: counts)
    tally.samples = dict(zip(tally.samples, counts[:-1].reshape(-1, tally.groups), strict=True))
    tally.core_seconds = int(counts[-1]) / 1e6
    return Reduced({lag for lag in writer if writer[lag] == world.rank}, checksum)


def write_sums(
    world: World,
    result: Result,
    reduced: Reduced,
    output: Path,
    folder: Path,
    replaces: tuple[int, int] | None,
    together: bool = False,
) -> None:
    """Write a draft in `folder`, prove what it holds, and only then give it the name `output`."""
    draft = world.from_root(lambda: draft_of(Path("result"), folder))
    found = _write_together(world, result, reduced.mine, draft, output) if together else None
    if together and found is None:
        _gather(world, result.tally, reduced.mine)

    def finish() -> None:
        with writing(output, draft):
            if (_write_alone(result, draft) if found is None else found) != reduced.checksum:
                raise TlmpiError(_wrong_total(world, output, folder))
            if any(share != 1 for share in result.completeness().values()):
                raise RuntimeError(
                    f"the samples do not add up to the plan: {result.completeness()}"
                )
            if identity(output) != replaces:
                raise TlmpiError(
                    f"{output} appeared or changed during the run, and will not be replaced; move "
                    "it away and give the same command again, which only writes the file"
                )
            publish(draft, output)

    world.from_root(finish)


def _wrong_total(world: World, output: Path, folder: Path) -> str:
    cause, way = "this machine's memory or disk", "again"
    if world.size > 1:
        cause, way = f"the MPI library ({world.library})", "on one process"
    return (
        f"the totals that were read back differ from the sums that the ranks held, so {output} was "
        f"not written. Most likely {cause} is at fault. All work is kept in {folder}; give the "
        f"same command {way}, which only writes the file"
    )


def _checksum_of(draft: Path) -> int:
    return linear_checksum(hdf5.read_result(draft).tally)


def _write_alone(result: Result, draft: Path) -> int:
    """Return the checksum of what reads back."""
    draft.unlink(missing_ok=True)  # other nodes may still cache parts of that file
    hdf5.write_result(draft, result)
    return _checksum_of(draft)


def _write_together(
    world: World, result: Result, mine: set[float], draft: Path, output: Path
) -> int | None:
    """The same, or None if it is damaged: where nodes cache a file, their writes can collide."""
    tally = result.tally
    checksums = np.array(
        [tally.checksum(lag) if lag in mine else 0 for lag in tally.sums], np.int64
    )
    world.reduce(checksums, 0)
    everyone = world.from_root(checksums.tolist)
    world.from_root(lambda: _reserve(draft, output, tally.arrays()))
    with writing(output):
        hdf5.write_result_together(draft, result, mine, everyone, world.communicator)
    world.barrier()

    def read_back() -> int | None:
        try:
            return _checksum_of(draft)
        except TlmpiError:
            return None

    return world.from_root(read_back)


def _gather(world: World, tally: Tally, mine: set[float]) -> None:
    """Bring each lag's totals to rank 0."""
    for lag, named in tally.sums.items():
        for sums in named.values():
            if lag not in mine:
                sums.fill(0)
            world.reduce(sums, 0)


def _reserve(draft: Path, output: Path, sums: list[np.ndarray]) -> None:
    """Try the space first: ranks that fail inside parallel HDF5 can only be aborted."""
    with writing(output, draft), open(draft, "wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, sum(array.nbytes for array in sums) + 2**16)
            except OSError as error:
                if error.errno in NO_SPACE:  # else this file system cannot reserve any
                    raise
