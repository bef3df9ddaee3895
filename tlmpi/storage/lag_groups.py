"""The sums of a result: an HDF5 group for each lag, which any program can read."""

from collections.abc import Sequence

import h5py
import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.observables.tally import OF_S, Result, Tally
from tlmpi.plan.grids import Grid
from tlmpi.storage.description import put

GRID_FIELDS = ("lag", "width", "first", "bins", "stride", "origins")


def write(
    file: h5py.File, result: Result, mine: Sequence[int], checksums: Sequence[int], fill: bool
) -> None:
    """Create every object, and write the sums of the lags in `mine`. The rest needs `fill`."""
    experiment, tally, waiting = result.experiment, result.tally, []
    for lag, (grid, samples) in enumerate(zip(experiment.grids, tally.samples, strict=True)):
        group, used = file.create_group(f"lags/{lag}"), np.flatnonzero(samples)
        put(group, "samples", samples, fill)
        put(group, "centres", experiment.centres(grid.width), fill)
        attributes = {name: getattr(grid, name) for name in GRID_FIELDS}
        group.attrs.update(attributes, crc32=int(checksums[lag]))
        for name, array in tally.arrays(lag).items():
            dataset = group.create_dataset(_place(name), (len(used), *array.shape[1:]), np.int64)
            waiting += [(dataset, array, used)] * (lag in mine)
    for dataset, array, used in waiting:
        write_rows(dataset, array, used)


def write_rows(dataset: h5py.Dataset, array: IntArray, used: IntArray) -> None:
    if dataset.size:
        dataset[...] = array[: len(used)] if used[-1] < len(used) else array[used]


def read_grids(file: h5py.File) -> tuple[tuple[Grid, ...], IntArray, list[int]]:
    """(the grids, samples[lag, group], each lag's checksum)."""
    groups = [file[f"lags/{lag}"] for lag in range(len(file["run/lags"]))]
    grids = tuple(
        Grid(
            **{name: group.attrs[name].item() for name in GRID_FIELDS},
            shapes=tuple(
                (name, sums.shape[1:]) for name, sums in group.get("observed", {}).items()
            ),
        )
        for group in groups
    )
    samples = np.array([group["samples"][()] for group in groups])
    return grids, samples, [int(group.attrs["crc32"]) for group in groups]


def read_sums(file: h5py.File, tally: Tally) -> None:
    for lag, samples in enumerate(tally.samples):
        for name, array in tally.arrays(lag).items():
            array[samples > 0] = file[f"lags/{lag}/{_place(name)}"][()]


def _place(name: str) -> str:
    return "sums" if name == OF_S else f"observed/{name}"
