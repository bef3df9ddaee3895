"""A model's named numbers, which its formulas use."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any

from tlmpi.errors import TlmpiError, wrong_type
from tlmpi.key_names import RESERVED
from tlmpi.physics.rules import arithmetic
from tlmpi.physics.sites import SiteValues, depends_on_site, read_site_values


def read_parameters(given: Any) -> dict[str, float | SiteValues]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise wrong_type("parameters", given, "a table of names and numbers, as in {q = 0.5}")
    found: dict[str, float | SiteValues] = {}
    for name, value in given.items():
        if not (isinstance(name, str) and re.fullmatch(arithmetic.NAME, name)):
            raise TlmpiError(
                f"the parameter {name!r:.80} has a name that no formula can use; name it with "
                "letters, digits and _, and begin with a letter"
            )
        # Letter case tells single letters apart, as it does m and M.
        keys = [key for key in RESERVED if name == key or (key[1:] and name.lower() == key)]
        if keys or name in arithmetic.FUNCTIONS:
            clash = (
                f"the key {keys[0]}, and --set could not tell them apart" if keys else "a function"
            )
            raise TlmpiError(f"the parameter {name} is named like {clash}; call it {name}_, say")
        title, number = f"the parameter {name}", partial(_number, name)
        varies = depends_on_site(value)
        found[name] = read_site_values(value, title, number) if varies else number(value)
    return found


def _number(name: str, value: Any) -> float:
    try:
        return arithmetic.value_of(arithmetic.read_formula(value), {})
    except TlmpiError as error:
        raise TlmpiError(f"the parameter {name} = {value!r:.80} {error}") from None


def unused_note(name: str) -> str:
    return f"nothing uses the parameter {name}"


def unused(names: Iterable[str], formulas: Iterable[arithmetic.Formula]) -> list[str]:
    used = set().union(*map(arithmetic.names_in, formulas))
    return [name for name in names if name not in used]
