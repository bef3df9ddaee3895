"""The [model] table, in its three spellings."""

from typing import Any

from tlmpi.config.keys import PAPER_KEYS, RATE_KEYS
from tlmpi.config.values import listed, number, require, vector, whole
from tlmpi.errors import TlmpiError
from tlmpi.physics.model import RATE_FIELDS, Model, paper_model, require_few_lanes, three_lane_model


def read_model(table: dict[str, Any]) -> Model:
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
