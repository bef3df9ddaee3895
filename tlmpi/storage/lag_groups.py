"""The sums of a result: an HDF5 group for each lag, which any program can read."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

import h5py
import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.grids import Grid, S, Shape
from tlmpi.storage.entries import Entries, Sums

GRID_FIELDS = ("lag", "width", "first", "bins", "stride", "origins")


def entries_of(result: Result, checksums: Sequence[int]) -> Entries:
    experiment = result.plan.experiment
    entries: Entries = {}
    for index, grid in enumerate(experiment.grids):
        samples = entries[f"lags/{index}/samples"] = result.tally.samples[grid.lag]
        entries[f"lags/{index}/centres"] = experiment.centres(grid.width)
        entries |= {f"lags/{index}@{name}": getattr(grid, name) for name in GRID_FIELDS}
        entries[f"lags/{index}@crc32"] = int(checksums[index])
        for name, shape in grid.shapes:
            entries[_place(index, name)] = Sums((int(np.count_nonzero(samples)), *shape))
    return entries


def write_sums(datasets: Mapping[str, h5py.Dataset], tally: Tally, mine: Container[float]) -> None:
    for index, (lag, named) in enumerate(tally.sums.items()):
        if lag in mine and len(used := np.flatnonzero(tally.samples[lag])):
            for name, array in named.items():
                rows = array[: len(used)] if used[-1] < len(used) else array[used]
                datasets[_place(index, name)][...] = rows


def read_grids(entries: Entries) -> tuple[tuple[Grid, ...], IntArray, list[int]]:
    """(the grids, samples[lag, group], each lag's checksum)."""
    shapes: dict[str, list[tuple[str, Shape]]] = defaultdict(list)
    for key, sums in entries.items():
        if isinstance(sums, Sums) and key.startswith("lags/"):
            _, index, *observed, name = key.split("/")
            shapes[f"lags/{index}"].append((name if observed else S, sums.shape[1:]))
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
    for index, (lag, named) in enumerate(tally.sums.items()):
        for name, array in named.items():
            array[tally.samples[lag] > 0] = file[_place(index, name)][()]


def _place(index: int, name: str) -> str:
    """Other programs look for S under the plain name."""
    return f"lags/{index}/" + ("sums" if name == S else f"observed/{name}")
