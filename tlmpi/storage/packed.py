"""The sums of a checkpoint: all lags in one array, so that their number costs no time."""

import json
from collections.abc import Iterator, Mapping

import h5py
import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.observables.tally import Result, Tally
from tlmpi.plan.grids import Grid
from tlmpi.storage.entries import Entries, Sums, text
from tlmpi.storage.lag_groups import GRID_FIELDS

CHUNK = 2**18  # numbers: small rows are gathered up to this many for one read or write


def entries_of(result: Result) -> Entries:
    grids, tally = result.plan.experiment.grids, result.tally
    return {
        **{f"packed/{name}": [getattr(grid, name) for grid in grids] for name in GRID_FIELDS},
        "packed/shapes": text(json.dumps([dict(grid.shapes) for grid in grids])),
        "packed/samples": tally.counts(),
        "packed/crc32": list(map(tally.checksum, tally.sums)),
        "packed/sums": Sums((max(place.stop for place, _ in _chunks(tally)),)),
    }


def write_sums(datasets: Mapping[str, h5py.Dataset], tally: Tally) -> None:
    for place, rows in _chunks(tally):
        if rows:
            datasets["packed/sums"][place] = np.concatenate(rows)


def read_grids(entries: Entries) -> tuple[tuple[Grid, ...], IntArray, list[int]]:
    """(the grids, samples[lag, group], each lag's checksum)."""
    columns = [entries[f"packed/{name}"].tolist() for name in GRID_FIELDS]
    shapes = [
        tuple((name, tuple(shape)) for name, shape in named.items())
        for named in json.loads(entries["packed/shapes"])
    ]
    grids = tuple(Grid(*row) for row in zip(*columns, shapes, strict=True))
    return grids, entries["packed/samples"], entries["packed/crc32"].tolist()


def read_sums(file: h5py.File, tally: Tally) -> None:
    sums = file["packed/sums"]
    for place, rows in _chunks(tally):
        chunk, start = sums[place], 0
        for row in rows:
            row[:], start = chunk[start : start + row.size], start + row.size


def _chunks(tally: Tally) -> Iterator[tuple[slice, list[IntArray]]]:
    """(where they lie in the file, some rows that follow each other)."""
    start = stop = 0
    rows: list[IntArray] = []
    for row in (row for lag in tally.sums for row in tally.rows(lag)):
        rows.append(row)
        stop += row.size
        if stop - start >= CHUNK:
            yield slice(start, stop), rows
            start, rows = stop, []
    yield slice(start, stop), rows
