"""What the reduction, the file and a checkpoint cost at the size of the paper's run.

    mpirun -n 64 python benchmarks/scaling.py FOLDER [--huge]

The sums are made up, as only their size matters. --huge also reduces 2^28 + 2^20 integers, which
is more than 2^31 bytes, and needs that much memory on every rank.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from tlmpi.cluster.mpi import World
from tlmpi.config.schema import load_config
from tlmpi.cost.footprint import footprint
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan import make_plan
from tlmpi.plan.grids import S
from tlmpi.plan.stage import Span
from tlmpi.runner import reduce
from tlmpi.storage import checkpoints, hdf5
from tlmpi.storage.hdf5 import Frozen, Piece


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="on the file system that runs will write to")
    parser.add_argument("--huge", action="store_true")
    arguments, world = parser.parse_args(), World.start()
    plan = make_plan(load_config("example1", ["P=fill"]), world.size)
    tally = Tally.empty(plan.experiment.grids, plan.groups)
    for grid in plan.experiment.grids:
        tally.sums[grid.lag][S][:] = 1
        tally.samples[grid.lag][:] = 512 * grid.origins // tally.groups
    result = Result(plan, tally)
    folder = world.from_root(lambda: Path(tempfile.mkdtemp(dir=arguments.folder)))
    output, together = folder / "run.h5", world.size > 1 and hdf5.parallel_hdf5()

    world.barrier()
    started = time.perf_counter()
    mine = reduce.reduce_sums(world, result, together)
    reduced = time.perf_counter()
    reduce.write_sums(world, result, mine, output, folder, None, together)
    written = time.perf_counter()
    peaks = world.from_all(lambda: 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)

    def report() -> None:
        if any((x[S] != world.size).any() for x in hdf5.read_result(output).tally.sums.values()):
            raise RuntimeError("the sums in the file are wrong")
        size = footprint(plan, 1).checkpoint
        frozen = Frozen(0, 0, np.ones(size // 8, np.uint64), np.zeros(512, np.int64), 0, {})
        before = time.perf_counter()
        checkpoints.save(folder / "batch.h5", Piece(result, [Span(0, 0, 512)], 0.5, frozen))
        print(
            f"{world.size} ranks, {'parallel' if together else 'serial'} "
            f"HDF5: reduction {reduced - started:.2f} s, file {written - reduced:.2f} s, largest "
            f"rank {max(peaks) / 1e6:.0f} MB; one checkpoint of {size / 1e9:.2f} GB "
            f"{time.perf_counter() - before:.1f} s"
        )
        for path in folder.iterdir():
            path.unlink()
        folder.rmdir()

    world.from_root(report)
    if arguments.huge:
        huge = np.ones(2**28 + 2**20, np.int64)
        world.reduce(huge, 0)
        world.from_root(
            lambda: print(f"{huge.nbytes} bytes reduced; correct: {(huge == world.size).all()}")
        )


if __name__ == "__main__":
    main()
