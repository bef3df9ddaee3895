"""The part of a file that says what was run: the config, the model and the random streams."""

import json
from dataclasses import fields
from typing import Any

import h5py
import numpy as np

from tlmpi.observables.tally import Result
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import Grid
from tlmpi.plan.source import Origins, Source

FORMAT_VERSION = 3

# The format that brought each field of a Source. Its default says what older files meant.
_SINCE = {"paired_from": 2, "paired_epoch": 2, "stage": 3, "tau": 3, "origins": 3}


def put(file: h5py.Group, name: str, values: Any, fill: bool = True) -> None:
    """With parallel HDF5 every rank creates a dataset, and only one fills it."""
    array = np.asarray(values)
    created = file.create_dataset(name, array.shape, array.dtype)
    if fill:
        created[...] = array


def text(words: str) -> np.bytes_:
    """Of fixed length: parallel HDF5 cannot write a dataset of variable-length strings."""
    return np.bytes_(words.encode(errors="replace") or b"\n")


def write(file: h5py.File, kind: str, result: Result, fill: bool) -> None:
    experiment, model = result.experiment, result.experiment.model
    file.attrs.update(
        format=kind,
        format_version=FORMAT_VERSION,
        program_version=result.program_version,
        name=result.name.encode(errors="replace")[:4096].decode(errors="ignore"),
        core_seconds=result.tally.core_seconds,
    )
    put(file, "config", text(result.config_text), fill)
    for name in ARRAY_FIELDS:
        put(file, f"model/{name}", getattr(model, name), fill)
    put(file, "model/particles", model.particles(experiment.L), fill)
    file["model"].attrs["m"] = model.m
    columns: dict[str, Any] = {
        field.name: [getattr(source, field.name) for source in result.sources]
        for field in fields(Source)
    }
    columns["shifts"] = _padded(columns["shifts"], ())
    columns["origins"] = _padded(columns["origins"], (len(Origins._fields),))
    for name, column in columns.items():
        put(file, f"run/{name}", column, fill)
    put(file, "run/lags", np.array(experiment.lags, float), fill)
    put(file, "run/observables", text(json.dumps(dict(experiment.observables))), fill)
    file["run"].attrs.update(
        L=experiment.L,
        M=experiment.M,
        tau=experiment.tau,
        resolution=experiment.resolution or "auto",
    )


def read(file: h5py.File, grids: tuple[Grid, ...]) -> tuple[Experiment, tuple[Source, ...]]:
    arrays = {name: file["model"][name][()] for name in ARRAY_FIELDS}
    model, run = Model(**arrays, m=int(file["model"].attrs["m"])), file["run"]
    version = file.attrs["format_version"]
    names = [field.name for field in fields(Source) if _SINCE.get(field.name, 1) <= version]
    columns = {name: run[name][()].tolist() for name in names}
    columns["shifts"] = [tuple(t for t in row if not np.isnan(t)) for row in columns["shifts"]]
    observables = {}
    if version >= 3:
        columns["origins"] = [
            tuple(Origins(lag, int(step), int(n)) for lag, step, n in row if not np.isnan(lag))
            for row in columns["origins"]
        ]
        observables = json.loads(run["observables"][()])
    resolution = None if run.attrs["resolution"] == "auto" else int(run.attrs["resolution"])
    L, M, tau = (run.attrs[name].item() for name in ("L", "M", "tau"))
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return (
        Experiment(model, L, M, tau, resolution, grids, tuple(observables.items())),
        tuple(Source(**row) for row in rows),
    )


def _padded(rows: list[Any], entry: tuple[int, ...]) -> np.ndarray:
    """Rows of unequal length, filled up with NaN."""
    array = np.full((len(rows), max(1, *map(len, rows)), *entry), np.nan)
    for padded, row in zip(array, rows, strict=True):
        padded[: len(row)] = np.reshape(row, (-1, *entry))
    return array
