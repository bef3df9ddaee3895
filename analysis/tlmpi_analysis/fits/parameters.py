"""Which parameter tells several models apart."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.physics.model import ARRAY_FIELDS, Model, paper_model, three_lane_model
from tlmpi.physics.rules.model import Rules

Columns = dict[str, list[float]]  # a parameter's value in each model


def parameters_of(models: Sequence[object]) -> list[Columns]:
    """Each way to write all these models: the paper's, by a0 to d2, by arrays, or as rules."""
    if len(lanes := [one for one in models if isinstance(one, Model)]) == len(models):
        ways = [list(map(way, lanes)) for way in (_paper, _three_lanes, _arrays)]
        return [{key: [row[key] for row in rows] for key in rows[0]} for rows in ways if all(rows)]
    rules = [one for one in models if isinstance(one, Rules)]
    if len(rules) < len(models):
        return [{}]
    named = [{k: x for k, x in one.parameters.items() if k not in one.site_values} for one in rules]
    written = list(map(_as_written, rules))
    shared = (
        [key for key in rows[0] if all(key in row for row in rows)] for rows in (named, written)
    )
    pairs = zip((named, written), shared, strict=True)
    return [{key: [row[key] for row in rows] for rows, keys in pairs for key in keys}]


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
