"""One key's value: the number or list that it must be, however it was written."""

import decimal
import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from tlmpi.arrays import has_masked_entries
from tlmpi.errors import TlmpiError, wrong_type
from tlmpi.limits import DEEPEST_LIST, LONGEST_LIST
from tlmpi.physics.initial import is_from_python, read_initial

# In full, since the caller may have changed the current context and the default one.
DECIMALS = decimal.Context(
    40, decimal.ROUND_HALF_EVEN, -999_999, 999_999, 1, 0, [], [decimal.InvalidOperation]
)
_UNORDERED_KEYS = ("lags", "observables")  # whose order means nothing


def plain(key: str, value: Any) -> Any:
    """A value from Python as TOML would give it: arrays, tables, tuples and ranges become lists."""
    if key == "start" and is_from_python(value):  # it may be large, or have no spelling at all
        return read_initial(value)
    return _plain(key, value, 0, itertools.count())


def _plain(key: str, value: Any, depth: int, counter: Iterator[int]) -> Any:
    if depth > DEEPEST_LIST:
        raise TlmpiError(f"{key} is nested over {DEEPEST_LIST} deep; a matrix needs only 2")
    if hasattr(value, "__array__") and not isinstance(value, type):
        value = _values_of(key, value)
    if next(counter) > LONGEST_LIST:
        raise _too_long(key)
    if isinstance(value, int) and value.bit_length() > 1024:
        raise TlmpiError(f"{key} has a number of over 300 digits; give an ordinary one")
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real | Decimal):
        exact = not isinstance(value, float) and math.isfinite(value) and value == int(value)  # type: ignore[arg-type]
        return int(value) if exact else float(value)  # type: ignore[arg-type]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(key, entry, depth + 1, counter) for name, entry in value.items()}
    if isinstance(value, set | frozenset) and key not in _UNORDERED_KEYS:
        raise wrong_type(key, value, "a list, since a set has no order")
    if isinstance(value, bytes | bytearray) or not isinstance(value, Iterable):
        raise wrong_type(key, value, "a number, a string or a list of them")
    return [_plain(key, entry, depth + 1, counter) for entry in value]


def _values_of(key: str, given: Any) -> Any:
    """What an array holds. A DataFrame's own iterator would give its column labels."""
    array = np.asarray(given)
    if array.size > LONGEST_LIST:
        raise _too_long(key)
    if array.dtype.kind in "mMV" or has_masked_entries(given):
        raise wrong_type(key, given, "plain numbers, with no unit of time, field or mask")
    return array.tolist()


def _too_long(key: str) -> TlmpiError:
    return TlmpiError(f"{key} has more than {LONGEST_LIST} entries; give fewer")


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
        exact = Decimal(str(value), DECIMALS)
    except ArithmeticError:
        raise TlmpiError(f"{key} = {value!r:.80} is not a number; give {wanted}") from None
    if not (exact.is_finite() and math.isfinite(exact)):
        raise TlmpiError(f"{key} = {value} is not a finite number; give {wanted}")
    return exact


def number(key: str, value: Any, wanted: str = "a number") -> float:
    return float(_decimal(key, value, wanted))


def whole(key: str, value: Any, least: int, most: int = 2**63 - 1, word: str = "") -> int:
    end = "up, below 2^63" if most == 2**63 - 1 else f"to {most}"
    wanted = f"a whole number from {least} {end}" + (f', or "{word}"' if word else "")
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
    """Numbers, in any lists and tables, without the quotes that they were written in."""
    if isinstance(value, list):
        return [as_numbers(key, entry) for entry in value]
    if isinstance(value, dict):
        return {name: as_numbers(key, entry) for name, entry in value.items()}
    try:
        return number(key, value)
    except TlmpiError:  # a formula
        return value
