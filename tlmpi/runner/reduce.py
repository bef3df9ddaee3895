"""From every rank's sums to the result file."""

import os
from pathlib import Path

import numpy as np

from tlmpi.cluster.mpi import World
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Result, Tally
from tlmpi.storage import hdf5
from tlmpi.storage.atomic import NO_SPACE, draft_of, identity, publish, writing


def reduce_sums(world: World, result: Result, together: bool = False) -> range:
    """Add up the ranks' tallies in place. Return the lags whose totals this rank now has."""
    tally, writers = result.tally, world.size if together else 1
    world.barrier()
    for lag in range(len(tally.sums)):
        for sums in tally.arrays(lag).values():
            world.reduce(sums, lag % writers)
    counts = np.append(tally.samples, round(1e6 * tally.core_seconds))
    world.reduce(counts, 0)
    counts = world.from_root(lambda: counts)
    tally.samples, tally.core_seconds = (
        counts[:-1].reshape(tally.samples.shape),
        int(counts[-1]) / 1e6,
    )
    return range(world.rank if world.rank < writers else len(tally.sums), len(tally.sums), writers)


def write_sums(
    world: World,
    result: Result,
    mine: range,
    output: Path,
    folder: Path,
    replaces: tuple[int, int] | None,
    together: bool = False,
) -> None:
    """Write a draft in `folder`, read it back, and only then give it the name `output`."""
    if any(share != 1 for share in result.completeness()):
        raise RuntimeError(f"the samples do not add up to the plan: {result.completeness()}")
    draft = world.from_root(lambda: draft_of(Path("result"), folder))
    written = together and _write_together(world, result, mine, draft, output)
    if together and not written:
        _gather(world, result.tally, mine)

    def finish() -> None:
        with writing(output, draft):
            if not written:
                draft.unlink(missing_ok=True)  # other nodes may still cache parts of that file
                hdf5.write_result(draft, result)
                hdf5.read_result(draft)
            if identity(output) != replaces:
                raise TlmpiError(
                    f"{output} appeared or changed during the run, and will not be replaced; move "
                    "it away and give the same command again, which only writes the file"
                )
            publish(draft, output)

    world.from_root(finish)


def _write_together(world: World, result: Result, mine: range, draft: Path, output: Path) -> bool:
    """Return whether it reads back whole: where nodes cache a file, their writes can collide."""
    tally = result.tally
    checksums = np.zeros(len(tally.sums), np.int64)
    checksums[mine] = list(map(tally.checksum, mine))
    world.reduce(checksums, 0)
    everyone = world.from_root(checksums.tolist)
    sums = [array for lag in range(len(checksums)) for array in tally.arrays(lag).values()]
    world.from_root(lambda: _reserve(draft, output, sums))
    with writing(output):
        hdf5.write_result_together(draft, result, mine, everyone, world.communicator)
    world.barrier()

    def is_whole() -> bool:
        try:
            hdf5.read_result(draft)
        except TlmpiError:
            return False
        return True

    return world.from_root(is_whole)


def _gather(world: World, tally: Tally, mine: range) -> None:
    """Bring each lag's totals to rank 0."""
    for lag in range(len(tally.sums)):
        for sums in tally.arrays(lag).values():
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
