"""The sums of a result: an HDF5 group for each lag, which any program can read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import h5py
import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.observables.tally import OF_S, Result, Tally
from tlmpi.plan.grids import Grid, Shape
from tlmpi.storage.entries import Entries, Sums

GRID_FIELDS = ("lag", "width", "first", "bins", "stride", "origins")


def entries_of(result: Result, checksums: Sequence[int]) -> Entries:
    experiment, tally = result.experiment, result.tally
    entries: Entries = {}
    for lag, (grid, samples) in enumerate(zip(experiment.grids, tally.samples, strict=True)):
        entries[f"lags/{lag}/samples"] = samples
        entries[f"lags/{lag}/centres"] = experiment.centres(grid.width)
        entries |= {f"lags/{lag}@{name}": getattr(grid, name) for name in GRID_FIELDS}
        entries[f"lags/{lag}@crc32"] = int(checksums[lag])
        for name, array in tally.arrays(lag).items():
            entries[_place(lag, name)] = Sums((int(np.count_nonzero(samples)), *array.shape[1:]))
    return entries


def write_sums(datasets: Mapping[str, h5py.Dataset], tally: Tally, lags: Iterable[int]) -> None:
    for lag in lags:
        used = np.flatnonzero(tally.samples[lag])
        for name, array in tally.arrays(lag).items():
            if (dataset := datasets[_place(lag, name)]).size:
                dataset[...] = array[: len(used)] if used[-1] < len(used) else array[used]


def read_grids(entries: Entries) -> tuple[tuple[Grid, ...], IntArray, list[int]]:
    """(the grids, samples[lag, group], each lag's checksum)."""
    shapes: dict[str, list[tuple[str, Shape]]] = defaultdict(list)
    for key, sums in entries.items():
        group, observed, name = key.partition("/observed/")
        if observed:
            shapes[group].append((name, sums.shape[1:]))
    groups = [f"lags/{lag}" for lag in range(len(entries["run/lags"]))]
    grids = tuple(
        Grid(
            **{name: entries[f"{group}@{name}"].item() for name in GRID_FIELDS},
            shapes=tuple(shapes[group]),
        )
        for group in groups
    )
    samples = np.array([entries[f"{group}/samples"] for group in groups])
    return grids, samples, [int(entries[f"{group}@crc32"]) for group in groups]


def read_sums(file: h5py.File, tally: Tally) -> None:
    for lag, samples in enumerate(tally.samples):
        for name, array in tally.arrays(lag).items():
            array[samples > 0] = file[_place(lag, name)][()]


def _place(lag: int, name: str) -> str:
    return f"lags/{lag}/" + ("sums" if name == OF_S else f"observed/{name}")
