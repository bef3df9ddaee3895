"""Formulas in a lane model's keys, so that one parameter can set several rates."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.physics.rules import arithmetic
from tlmpi.physics.rules.parameters import read_parameters, unused


def worked_out(table: Mapping[str, Any]) -> dict[str, Any]:
    """The [model] table with a number for each formula, and without its parameters."""
    values = _parameters(table)
    return {key: _value(key, x, values) for key, x in table.items() if key != "parameters"}


def unused_parameters(table: Mapping[str, Any]) -> list[str]:
    return unused(_parameters(table), _formulas(list(table.values())))


def _parameters(table: Mapping[str, Any]) -> dict[str, float]:
    found = read_parameters(table.get("parameters"))
    if varying := [name for name, value in found.items() if not isinstance(value, float)]:
        raise TlmpiError(
            f"the parameter {varying[0]} depends on the site, and a lane model's rates cannot; "
            "write the model as [model.rules]"
        )
    return {name: value for name, value in found.items() if isinstance(value, float)}


def _is_formula(value: Any) -> bool:
    """A list in quotes, or a number with a comma, gets its own message later."""
    return isinstance(value, str) and not re.search("[,[]", value)


def _formulas(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        yield from (formula for entry in value for formula in _formulas(entry))
    elif _is_formula(value):
        yield value


def _value(key: str, value: Any, values: Mapping[str, float]) -> Any:
    if isinstance(value, list):
        return [_value(key, entry, values) for entry in value]
    if not _is_formula(value):
        return value
    try:
        formula = arithmetic.read_formula(value)
        if "L" in arithmetic.names_in(formula):
            raise TlmpiError("depends on L, as only rules may; write the model as [model.rules]")
        return arithmetic.value_of(formula, values)
    except TlmpiError as error:
        raise TlmpiError(f"in {key}, {value!r:.80} is not a number: it {error}") from None
