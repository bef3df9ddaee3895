"""The sums of a checkpoint: all lags in one array, so that their number costs no time."""

import json
from collections.abc import Iterator

import h5py
import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.grids import Grid
from tlmpi.storage.description import put, text
from tlmpi.storage.lag_groups import GRID_FIELDS

BLOCK = 2**18  # numbers: small rows are gathered up to this many for one read or write


def write(file: h5py.File, result: Result) -> None:
    grids, tally, group = result.experiment.grids, result.tally, file.create_group("packed")
    for name in GRID_FIELDS:
        put(group, name, [getattr(grid, name) for grid in grids])
    put(group, "shapes", text(json.dumps([dict(grid.shapes) for grid in grids])))
    put(group, "samples", tally.samples)
    put(group, "crc32", list(map(tally.checksum, range(len(grids)))))
    blocks = list(_blocks(tally))
    sums = group.create_dataset("sums", (blocks[-1][0].stop,), np.int64)
    for place, rows in blocks:
        if rows:
            sums[place] = np.concatenate(rows)


def read_grids(file: h5py.File) -> tuple[tuple[Grid, ...], IntArray, list[int]]:
    """(the grids, samples[lag, group], each lag's checksum)."""
    group = file["packed"]
    columns = [group[name][()].tolist() for name in GRID_FIELDS]
    shapes = [
        tuple((name, tuple(shape)) for name, shape in named.items())
        for named in json.loads(group["shapes"][()])
    ]
    grids = tuple(Grid(*row) for row in zip(*columns, shapes, strict=True))
    return grids, group["samples"][()], group["crc32"][()].tolist()


def read_sums(file: h5py.File, tally: Tally) -> None:
    sums = file["packed/sums"]
    for place, rows in _blocks(tally):
        block, start = sums[place], 0
        for row in rows:
            row[:], start = block[start : start + row.size], start + row.size


def _blocks(tally: Tally) -> Iterator[tuple[slice, list[IntArray]]]:
    """(where they lie in the file, some rows that follow each other)."""
    start = stop = 0
    rows: list[IntArray] = []
    for row in (row for lag in range(len(tally.samples)) for row in tally.rows(lag)):
        rows.append(row)
        stop += row.size
        if stop - start >= BLOCK:
            yield slice(start, stop), rows
            start, rows = stop, []
    yield slice(start, stop), rows
