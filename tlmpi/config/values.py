"""One key's value: the number or list that it must be, however it was written."""

import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from tlmpi.errors import TlmpiError, wrong_type

LONGEST_LIST = 100_000


def plain(key: str, value: Any) -> Any:
    """A value from Python as TOML would give it: arrays, tuples and ranges become lists."""
    if hasattr(value, "tolist") and not isinstance(value, type | np.longdouble):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(name): plain(str(name), entry) for name, entry in value.items()}
    if isinstance(value, bytes) or not isinstance(value, Iterable):
        raise wrong_type(key, value, "a number, a string or a list of them")
    entries = [plain(key, entry) for entry in itertools.islice(value, LONGEST_LIST + 1)]
    if len(entries) > LONGEST_LIST:
        raise TlmpiError(f"{key} has more than {LONGEST_LIST} entries; give fewer")
    return entries


def require(heading: str, table: dict[str, Any], keys: tuple[str, ...]) -> None:
    if missing := [key for key in keys if key not in table]:
        raise TlmpiError(
            f"[{heading}] lacks {', '.join(missing)}; add a line such as `{missing[0]} = ...`"
        )


def _decimal(key: str, value: Any, wanted: str = "a number") -> Decimal:
    """Exact, so that a seed in quotes keeps all its digits."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+(,\d+)+\s*", value):
        raise TlmpiError(
            f"{key} = {value!r} has a comma inside a number; write a decimal point (0.25, not "
            "0,25), and no commas between thousands"
        )
    try:
        exact = Decimal(str(value))
    except ArithmeticError:
        raise TlmpiError(f"{key} = {value!r} is not a number; give {wanted}") from None
    if not (exact.is_finite() and math.isfinite(exact)):
        raise TlmpiError(f"{key} = {value} is not a finite number; give {wanted}")
    return exact


def number(key: str, value: Any) -> float:
    return float(_decimal(key, value))


def whole(key: str, value: Any, least: int, most: int = 2**63 - 1, word: str = "") -> int:
    wanted = f"a whole number from {least} " + (
        "up, below 2^63" if most == 2**63 - 1 else f"to {most}"
    )
    wanted += f', or "{word}"' if word else ""
    exact = _decimal(key, value, wanted)
    if not least <= exact <= most or exact != int(exact):
        raise TlmpiError(f"{key} = {value} is not allowed; give {wanted}")
    return int(exact)


def whole_or(word: str, key: str, value: Any, most: int = 2**63 - 1) -> int | None:
    if isinstance(value, str) and value.strip().lower() == word:
        return None
    return whole(key, value, 1, most, word)


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def vector(key: str, value: Any) -> list[float]:
    if isinstance(value, str) and re.search("[,[]", value):
        raise TlmpiError(
            f"{key} = {value!r} is not a list; write one in brackets, with decimal points, as in "
            "[0.5, 2]"
        )
    return [number(key, entry) for entry in listed(value)]


def as_numbers(key: str, value: Any) -> Any:
    """A number, or lists of them, without any quotes that they were written in."""
    if isinstance(value, list):
        return [as_numbers(key, entry) for entry in value]
    return number(key, value)
