"""Which parameters tell several runs apart."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from tlmpi.config.model_table import read_model
from tlmpi.config.schema import stored_choices, stored_keys
from tlmpi.config.values import as_numbers
from tlmpi.errors import TlmpiError
from tlmpi.physics.model import ARRAY_FIELDS, Model, paper_model, three_lane_model
from tlmpi.physics.rules.model import Rules
from tlmpi_analysis.run import Run

Columns = dict[str, list[float]]  # a parameter's value in each model

SETTINGS = ("L", "warm_up", "bond")  # the keys of [run] that change what a run should find


class Scanned(NamedTuple):
    columns: Columns  # of no parameter, of one, or of the two of a grid
    notes: list[str]
    further: Columns  # others that vary, as far as they tell runs apart that those do not
    names: Sequence[str] = ()  # of the files in a folder

    def in_order(self, order: Sequence[int]) -> "Scanned":
        """For the same runs, taken from these places."""
        columns, further = (
            {name: [values[k] for k in order] for name, values in part.items()}
            for part in (self.columns, self.further)
        )
        return self._replace(columns=columns, further=further)


def scanned(runs: Sequence[Run], against: str | None, is_folder: bool = False) -> Scanned:
    """Only in a scan's folder does a setting such as L count without being named."""
    ways = [*_own_parameters(runs), *parameters_of([run.experiment.system.model for run in runs])]
    settings = {key: [getattr(run, key) for run in runs] for key in SETTINGS}
    settings = {key: values for key, values in settings.items() if None not in values}
    given = []
    if is_folder:
        chosen = {key for run in runs for key in stored_choices(run.result.plan.config_text)}
        given = [key for key in varying(settings) if key not in chosen]

    def candidates(way: Columns) -> list[str]:
        return varying(way) + given

    names = candidates(ways[0])[:1] if against is None else _named(against)
    if not names:
        return Scanned({}, [], {})
    if len(names) > 2 or len(set(names)) < len(names):
        raise TlmpiError(f"against = {against!r} will not do; give one name, or two for a map")
    way = next((way for way in ways if set(names) <= set(varying(way | settings))), None)
    if way is None:
        known = list(dict.fromkeys(name for way in (*ways, settings) for name in varying(way)))
        way_out = f"give one of {', '.join(known)}, or two for a map" if known else "leave it out"
        raise TlmpiError(f"against = {against!r} does not vary between these runs; {way_out}")
    columns, others = way | settings, [name for name in candidates(way) if name not in names]
    if len(names) == 1:
        names += [name for name in others if _span_a_plane(columns[names[0]], columns[name])][:1]
    others = [name for name in others if name not in names]
    note = (
        f"The scan is shown against {' and '.join(names)}, but these vary too: "
        f"{', '.join(others)}. --against chooses another."
    )
    shown = {name: columns[name] for name in names}
    further: Columns = {}
    for name in others:
        if _points(shown | further | {name: columns[name]}) > _points(shown | further):
            further[name] = columns[name]
    note += " For a map, give the files of one plane." * (len(shown) == 2 and bool(further))
    return Scanned(shown, [note] * bool(others), further)


def _points(columns: Columns) -> int:
    return len(set(zip(*columns.values(), strict=True)))


def _named(against: object) -> list[str]:
    return [name.strip() for name in against.split(",")] if isinstance(against, str) else [""]


def _span_a_plane(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether neither follows from the other."""
    return len(set(zip(first, second, strict=True))) > max(len(set(first)), len(set(second)))


def model_table(run: Run) -> dict[str, Any]:
    """[model], with a lane model's parameters and formulas, which only its config has."""
    model: Any = run.experiment.system.model
    with suppress(TlmpiError):
        table = stored_keys(run.result.plan.config_text, "model")
        if isinstance(model, Model) and "rules" not in table and read_model(table) == model:
            return {key: as_numbers(key, value) for key, value in table.items()}
    return dict(model.table())


def _own_parameters(runs: Sequence[Run]) -> list[Columns]:
    """The way in which the configs of lane models are written, if a parameter of theirs varies."""
    if not all(isinstance(run.model, Model) for run in runs):
        return []
    tables = list(map(model_table, runs))
    named = [dict(_numbers_in(table.get("parameters", {}))) for table in tables]
    if not varying(_shared(named)):
        return []
    rest = [dict(_numbers_in(table | {"parameters": {}})) for table in tables]
    return [_shared(named) | _shared(rest)]


def _numbers_in(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        yield from (pair for key, entry in value.items() for pair in _numbers_in(entry, key))
    elif isinstance(value, list | tuple):
        yield from (x for k, entry in enumerate(value) for x in _numbers_in(entry, f"{name}[{k}]"))
    elif not isinstance(value, str):
        yield name, value


def _shared(rows: Sequence[Mapping[str, float]]) -> Columns:
    return {key: [row[key] for row in rows] for key in rows[0] if all(key in row for row in rows)}


def parameters_of(models: Sequence[object]) -> list[Columns]:
    """Each way to write all these models: the paper's, by a0 to d2, by arrays, or as rules."""
    if len(lanes := [one for one in models if isinstance(one, Model)]) == len(models):
        ways = [list(map(way, lanes)) for way in (_paper, _three_lanes, _arrays)]
        return [{key: [row[key] for row in rows] for key in rows[0]} for rows in ways if all(rows)]
    rules = [one for one in models if isinstance(one, Rules)]
    if len(rules) < len(models):
        return [{}]
    named = [{k: x for k, x in one.parameters.items() if k not in one.site_values} for one in rules]
    return [_shared(named) | _shared(list(map(_as_written, rules)))]


def varying(columns: Columns) -> list[str]:
    """The names of those that vary, starting with the one that takes the most values."""
    counts = {name: len(set(values)) for name, values in columns.items()}
    return sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])


def _paper(model: Model) -> dict[str, float]:
    if not (rates := _three_lanes(model)):
        return {}
    rho, rho0, _ = model.densities
    found = {"b": rates["b2"], "a": rates["a2"] - rates["a1"], "d": rates["d2"]}
    found |= {"rho": rho, "rho0": rho0}
    with suppress(TlmpiError):
        if _same(model, paper_model(**found, m=model.m)):
            return {name: _rounded(value) for name, value in found.items()} | {"m": model.m}
    return {}


def _three_lanes(model: Model) -> dict[str, float]:
    if model.lanes != 3:
        return {}
    (a1, a0, a2), ((d1, b1, _), _, (_, b2, d2)) = model.right, model.right_coupling
    rates = {"a0": a0, "a1": a1, "a2": a2, "b1": b1, "b2": b2, "d1": d1, "d2": d2}
    with suppress(TlmpiError):
        if _same(model, three_lane_model(model.densities, **rates, m=model.m)):
            return rates | _arrays(model, ("densities",))
    return {}


def _arrays(model: Model, names: Sequence[str] = ARRAY_FIELDS) -> dict[str, float]:
    return {
        name + "".join(f"[{i}]" for i in index): _rounded(value)
        for name in names
        for index, value in np.ndenumerate(getattr(model, name))
    } | {"m": model.m}


def _as_written(model: Rules) -> dict[str, float]:
    """The densities and rates that are plain numbers. A formula follows its parameters."""
    found = dict(model.rules)
    tables = [model.densities] if isinstance(model.densities, Mapping) else model.densities or []
    for lane, table in enumerate(tables):
        found |= {f"densities{f'[{lane}]' * (model.lanes > 1)}[{x}]": table[x] for x in table}
    return {name: value for name, value in found.items() if not isinstance(value, str)}


def _same(one: Model, other: Model) -> bool:
    return _arrays(one) == _arrays(other)


def _rounded(value: float) -> float:
    """Without the last digits, in which a difference of two rates is off."""
    return float(f"{value:.12g}")
