"""The key `lags`: times, logarithmic ranges of times, or a list of both."""

import decimal
import math
from decimal import Decimal
from typing import Any

from tlmpi.config.values import listed, number, vector, whole
from tlmpi.errors import TlmpiError

EXAMPLE = "{from = 1, to = 10000, count = 30}"
MOST_IN_A_RANGE = 10_000


def read_lags(value: Any) -> tuple[float, ...]:
    """Ascending, and each once."""
    lags: set[float] = set()
    for entry in listed(value):
        if isinstance(entry, str) and "{" in entry:
            raise TlmpiError(f"lags = {entry!r} is not a range; write one as in {EXAMPLE}")
        if isinstance(entry, dict):
            lags.update(_read_range(entry))
        else:
            times = vector("lags", entry if entry is value else [entry])
            lags.update(lag + 0.0 for lag in times)
    if not lags or min(lags) < 0:
        raise TlmpiError(
            f"lags = {value!r} must list one or more times from 0 up, as in [100, 200] or {EXAMPLE}"
        )
    return tuple(sorted(lags))


def logarithmic(first: float, last: float, count: int) -> list[float]:
    """Evenly spaced in log t, and rounded to two digits, or to as many as keep the spacing.

    No lag moves by more than a quarter of a step. The ends stay as they are, and so do exact
    terms such as 128 in a doubling. Decimal arithmetic rounds alike on every machine.
    """
    with decimal.localcontext(decimal.Context(prec=40)):
        start = Decimal(repr(first))
        step = (Decimal(repr(last)) / start).ln() / (count - 1)
        digits = max(2, math.ceil((20 / step).log10()))
        lags = []
        for index in range(1, count - 1):
            ideal = start * (index * step).exp()
            exact = Decimal(f"{ideal:.5e}") == Decimal(f"{ideal:.29e}")
            lags.append(float(f"{ideal:.{5 if exact else digits - 1}e}"))
    return [first, *lags, last]


def _read_range(written: dict[str, Any]) -> list[float]:
    keys = {key.lower(): value for key, value in written.items()}
    if len(written) != 3 or set(keys) != {"from", "to", "count"}:
        raise TlmpiError(
            f"lags has a range with the keys {', '.join(written) or '(none)'}; give from, to and "
            f"count, as in {EXAMPLE}"
        )
    first, last = number("lags.from", keys["from"]), number("lags.to", keys["to"])
    if not 0 < first < last:
        raise TlmpiError(
            f"lags from {first:g} to {last:g} cannot be spaced logarithmically; give 0 < from < "
            f"to. Lag 0 can stand beside a range, as in [0, {EXAMPLE}]"
        )
    return logarithmic(first, last, whole("lags.count", keys["count"], 2, MOST_IN_A_RANGE))
