"""The part of a file that says what was run: the config, the model and the random streams."""

import json
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tlmpi.observables.tally import Result
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import Grid
from tlmpi.plan.source import Origins, Source
from tlmpi.storage.entries import Entries, text

FORMAT_VERSION = 4

# The format that brought each field of a Source. Its default says what older files meant.
_SINCE = {"paired_from": 2, "paired_epoch": 2, "stage": 3, "tau": 3, "origins": 3}


def entries_of(kind: str, result: Result) -> Entries:
    experiment, model = result.experiment, result.experiment.model
    columns: dict[str, Any] = {
        field.name: [getattr(source, field.name) for source in result.sources]
        for field in fields(Source)
    }
    columns["shifts"] = _padded(columns["shifts"], ())
    columns["origins"] = _padded(columns["origins"], (len(Origins._fields),))
    return {
        "@format": kind,
        "@format_version": FORMAT_VERSION,
        "@program_version": result.program_version,
        "@name": result.name.encode(errors="replace")[:4096].decode(errors="ignore"),
        "@core_seconds": result.tally.core_seconds,
        "config": text(result.config_text),
        **{f"model/{name}": getattr(model, name) for name in ARRAY_FIELDS},
        "model/particles": experiment.particles,
        "model@m": model.m,
        **{f"run/{name}": column for name, column in columns.items()},
        "run/lags": np.array(experiment.lags, float),
        "run/observables": text(json.dumps(dict(experiment.observables))),
        "run/answers": text(json.dumps([dict(grid.answers) for grid in experiment.grids])),
        **{f"run@{name}": getattr(experiment, name) for name in ("L", "M", "tau", "ensemble")},
        "run@resolution": experiment.resolution or "auto",
    }


def read(entries: Entries, grids: tuple[Grid, ...]) -> tuple[Experiment, tuple[Source, ...]]:
    arrays = {name: entries[f"model/{name}"] for name in ARRAY_FIELDS}
    model, version = Model(**arrays, m=int(entries["model@m"])), entries["@format_version"]
    names = [field.name for field in fields(Source) if _SINCE.get(field.name, 1) <= version]
    columns = {name: entries[f"run/{name}"].tolist() for name in names}
    columns["shifts"] = [tuple(t for t in row if not np.isnan(t)) for row in columns["shifts"]]
    observables, ensemble = {}, CANONICAL
    if version >= 3:
        columns["origins"] = [
            tuple(Origins(lag, int(step), int(n)) for lag, step, n in row if not np.isnan(lag))
            for row in columns["origins"]
        ]
        observables = json.loads(entries["run/observables"])
    if version >= 4:
        pairs = zip(grids, json.loads(entries["run/answers"]), strict=True)
        grids = tuple(replace(grid, answers=tuple(answers.items())) for grid, answers in pairs)
        ensemble = entries["run@ensemble"]
    resolution = None if entries["run@resolution"] == "auto" else int(entries["run@resolution"])
    L, M, tau = (entries[f"run@{name}"].item() for name in ("L", "M", "tau"))
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return (
        Experiment(model, L, M, tau, resolution, grids, tuple(observables.items()), ensemble),
        tuple(Source(**row) for row in rows),
    )


def _padded(rows: list[Any], entry: tuple[int, ...]) -> np.ndarray:
    """Rows of unequal length, filled up with NaN."""
    array = np.full((len(rows), max(1, *map(len, rows)), *entry), np.nan)
    for padded, row in zip(array, rows, strict=True):
        padded[: len(row)] = np.reshape(row, (-1, *entry))
    return array
