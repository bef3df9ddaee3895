"""The part of a file that says what was run: its plan."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from tlmpi.observables.tally import Result
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.grids import Grid
from tlmpi.plan.stage import Pairing, Stage, Timing
from tlmpi.seams import Initial, StartArray, StartFunction, stored_system
from tlmpi.storage.entries import Entries, text

FORMAT_VERSION = 4

_FIELDS = ("seed", "P", "batch", "parts", "tau", "tile", "epoch", "streams_version")  # of a stage


def entries_of(kind: str, result: Result) -> Entries:
    plan, experiment, system = result.plan, result.plan.experiment, result.plan.experiment.system
    timings = np.full((len(plan.stages), max(len(one.timings) for one in plan.stages), 4), np.nan)
    for rows, stage in zip(timings, plan.stages, strict=True):
        rows[: len(stage.timings)] = stage.timings
    pairings = np.array([stage.pairing or (math.inf, math.inf) for stage in plan.stages])
    return {
        "@format": kind,
        "@format_version": FORMAT_VERSION,
        "@program_version": result.program_version,
        "@name": plan.name.encode(errors="replace")[:4096].decode(errors="ignore"),
        "@core_seconds": result.tally.core_seconds,
        "config": text(plan.config_text),
        **{
            f"model{'/' if np.ndim(x) or isinstance(x, bytes) else '@'}{name}": x
            for name, x in system.parameters.items()
        },
        "model/particles": system.particles,
        **{f"run/{name}": [getattr(stage, name) for stage in plan.stages] for name in _FIELDS},
        "run/stage": [stage.number for stage in plan.stages],
        "run/origins": timings[..., :3],
        "run/shifts": timings[..., 3],
        "run/paired_from": pairings[:, 0],
        "run/paired_epoch": pairings[:, 1],
        "run/lags": np.array(experiment.lags, float),
        "run/observables": text(json.dumps(dict(experiment.observables))),
        "run/answers": text(json.dumps([dict(grid.answers) for grid in experiment.grids])),
        **{
            f"run/steps/{index}/{name}": np.frombuffer(exponents, "<i2")
            for index, grid in enumerate(experiment.grids)
            for name, exponents in grid.steps
        },
        "run@L": system.L,
        "run@M": experiment.M,
        "run@tau": experiment.tau,
        "run@ensemble": system.ensemble,
        "run@resolution": experiment.resolution or "auto",
        **({} if system.warm_up is None else {"run@warm_up": system.warm_up}),
        **({} if system.bond is None else {"run@bond": system.bond}),
        **_start_entries(system.initial),
    }


def _start_entries(initial: Initial | None) -> Entries:
    if isinstance(initial, StartArray):
        return {"run/start_array": initial.n}
    if isinstance(initial, StartFunction):
        return {"run@start_function": initial.digest}
    return {} if initial is None else {"run/start": text(json.dumps(initial))}


def _start(entries: Entries) -> Initial | None:
    if "run/start_array" in entries:
        return StartArray(entries["run/start_array"])
    if "run@start_function" in entries:
        return StartFunction(str(entries["run@start_function"]))
    initial: Initial | None = json.loads(entries.get("run/start", "null"))
    return initial


def read(entries: Entries, grids: tuple[Grid, ...]) -> Plan:
    parameters = {key[len("model/") :]: x for key, x in entries.items() if key.startswith("model")}
    L, M, tau = (entries[f"run@{name}"].item() for name in ("L", "M", "tau"))
    observables = json.loads(entries["run/observables"])
    grids = tuple(
        replace(grid, answers=tuple(answers.items()), steps=_steps(entries, index, observables))
        for index, (grid, answers) in enumerate(
            zip(grids, json.loads(entries["run/answers"]), strict=True)
        )
    )
    warm_up = float(entries["run@warm_up"]) if "run@warm_up" in entries else None
    bond = int(entries["run@bond"]) if "run@bond" in entries else None
    experiment = Experiment(
        stored_system(parameters, L, entries["run@ensemble"], warm_up, _start(entries), bond),
        M,
        tau,
        None if entries["run@resolution"] == "auto" else int(entries["run@resolution"]),
        grids,
        tuple(observables.items()),
    )
    stages = tuple(_stage(entries, row) for row in range(len(entries["run/seed"])))
    config_text = entries["config"].decode(errors="replace")
    return Plan(experiment, stages, str(entries["@name"]), config_text)


def _steps(entries: Entries, index: int, names: Iterable[str]) -> tuple[tuple[str, bytes], ...]:
    found = ((name, entries.get(f"run/steps/{index}/{name}")) for name in names)
    return tuple((name, x.astype("<i2").tobytes()) for name, x in found if x is not None)


def _stage(entries: Entries, row: int) -> Stage:
    def own(name: str) -> Any:
        return entries[f"run/{name}"][row].tolist()

    timings = tuple(
        Timing(lag, int(stride), int(origins), shift)
        for (lag, stride, origins), shift in zip(own("origins"), own("shifts"), strict=True)
        if not math.isnan(lag)
    )
    pairing = Pairing(own("paired_from"), own("paired_epoch"))
    return Stage(
        number=own("stage"),
        timings=timings,
        pairing=pairing if pairing.first_lag < math.inf else None,
        warm_up=float(entries.get("run@warm_up", 0.0)),
        **{name: own(name) for name in _FIELDS},
    )
