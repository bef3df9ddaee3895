"""The [model] table, as rules or in the three spellings of a lane model."""

import os
from pathlib import Path
from typing import Any

from tlmpi.config.lane_formulas import worked_out
from tlmpi.config.values import listed, number, require, vector, whole
from tlmpi.errors import TlmpiError
from tlmpi.key_names import KEYS, PAPER_KEYS, RATE_FIELDS, RATE_KEYS, RULE_KEYS
from tlmpi.paths import found_file
from tlmpi.physics.model import Model, paper_model, require_few_lanes, three_lane_model
from tlmpi.physics.rules.model import Rules


def read_model(table: dict[str, Any], folder: Path | None = None) -> Model | Rules:
    """Files are sought in `folder`, and then in the current one."""
    return _rules(table, folder) if "rules" in table else _lanes(worked_out(table))


def _rules(table: dict[str, Any], folder: Path | None) -> Rules:
    if others := [key for key in table if key not in ("densities", *RULE_KEYS)]:
        raise TlmpiError(
            f"[model] mixes rules with {others[0]}, a key of lane models; give rules only "
            "densities and parameters"
        )
    for key in table["rules"] if isinstance(table["rules"], dict) else ():
        if any(key.lower() == known.lower() for keys in KEYS.values() for known in keys):
            home = "model" if key.lower() in KEYS["model"] else "run"
            raise TlmpiError(
                f"{key} stands under [model.rules], and is no rule; move it under [{home}]"
            )
    if isinstance(parameters := table.get("parameters"), dict):
        table = table | {"parameters": {k: _located(k, x, folder) for k, x in parameters.items()}}
    return Rules(**table)


def _located(name: str, value: Any, folder: Path | None) -> Any:
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        return value | {
            "file": os.fspath(found_file(value["file"], folder, f"the values of {name}"))
        }
    return value


def _lanes(table: dict[str, Any]) -> Model:
    m = whole("m", table.get("m", 1), 1)
    spellings = [
        [key for key in keys if key in table] for keys in (PAPER_KEYS, RATE_KEYS, RATE_FIELDS)
    ]
    paper, rates, lanes = spellings
    clash = [keys[0] for keys in spellings if keys] + ["densities"] * (
        "densities" in table and bool(paper)
    )
    if len(clash) > 1:
        raise TlmpiError(
            f"[model] mixes two spellings, with {clash[0]} and {clash[1]}; use one of "
            f"({', '.join(PAPER_KEYS)}), ({', '.join(RATE_KEYS)}, densities) and "
            f"(densities, {', '.join(RATE_FIELDS)})"
        )
    if paper:
        require("model", table, ("a", "b", "rho", "rho0"))
        return paper_model(m=m, **{key: number(key, table[key]) for key in paper})
    require("model", table, ("densities",))
    if any(isinstance(entry, dict) for entry in listed(table["densities"])):
        raise TlmpiError("densities names states, which only rules have; add [model.rules]")
    require_few_lanes(len(listed(table["densities"])))
    densities = vector("densities", table["densities"])
    if rates:
        return three_lane_model(densities, m=m, **{key: number(key, table[key]) for key in rates})
    values: dict[str, Any] = {
        key: [vector(key, row) for row in listed(table[key])]
        if key.endswith("coupling")
        else vector(key, table[key])
        for key in lanes
    }
    return Model(densities, m=m, **values)
