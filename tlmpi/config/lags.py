"""The key `lags`: times, logarithmic ranges of times, or a list of both."""

import decimal
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from tlmpi.config.values import DECIMALS, listed, number, vector, whole
from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_LAGS

EXAMPLE = "{from = 1, to = 10000, count = 30}"
MOST_IN_A_RANGE = 10_000
ROUNDING = 1e-13  # relative: lags that differ by less are one, and arithmetic has blurred it
CLOSE = 1e-6  # as single precision would


def read_lags(value: Any) -> tuple[float, ...]:
    """Ascending, and each once. 7.999999999999999 is 8."""
    lags: set[float] = set()
    ranges = [_read_range(entry) for entry in listed(value) if isinstance(entry, dict)]
    if (count := len(listed(value)) + sum(count - 1 for *_, count in ranges)) > MOST_LAGS:
        raise TlmpiError(f"lags lists {count} times, and the limit is {MOST_LAGS}; give fewer")
    for entry in listed(value):
        if isinstance(entry, str) and "{" in entry:
            raise TlmpiError(f"lags = {entry!r} is not a range; write one as in {EXAMPLE}")
        if not isinstance(entry, dict):
            times = vector("lags", entry if entry is value else [entry])
            lags.update(_unblurred(lag + 0.0) for lag in times)
    lags.update(lag for first, last, count in ranges for lag in logarithmic(first, last, count))
    if not lags or min(lags) < 0:
        raise TlmpiError(
            f"lags = {value!r} must list one or more times from 0 up, as in [100, 200] or {EXAMPLE}"
        )
    return tuple(sorted(set(same_lags(lags).values())))


def same_lag(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=ROUNDING)


def same_lags(lags: Iterable[float]) -> dict[float, float]:
    """For each lag, the one with the fewest digits among those that are the same."""
    kinds: list[list[float]] = []
    for lag in sorted(set(lags)):
        if not (kinds and same_lag(kinds[-1][0], lag)):
            kinds.append([])
        kinds[-1].append(lag)
    return {lag: min(kind, key=lambda one: len(repr(one))) for kind in kinds for lag in kind}


def close_lags(ascending: Sequence[float]) -> list[tuple[float, float]]:
    return [pair for pair in pairwise(ascending) if math.isclose(*pair, rel_tol=CLOSE)]


def _unblurred(lag: float) -> float:
    short = float(f"{lag:.9g}")
    return short if same_lag(short, lag) else lag


def logarithmic(first: float, last: float, count: int) -> list[float]:
    """Evenly spaced in log t, and rounded to two digits, or to as many as keep the spacing.

    No lag moves by more than a quarter of a step. The ends stay as they are, and so do exact
    terms such as 128 in a doubling. Decimal arithmetic rounds alike on every machine.
    """
    with decimal.localcontext(DECIMALS):
        start = Decimal(repr(first))
        step = (Decimal(repr(last)) / start).ln() / (count - 1)
        digits = max(2, math.ceil((20 / step).log10()))
        lags = []
        for index in range(1, count - 1):
            ideal = start * (index * step).exp()
            exact = Decimal(f"{ideal:.5e}") == Decimal(f"{ideal:.29e}")
            lags.append(float(f"{ideal:.{5 if exact else digits - 1}e}"))
    return [first, *lags, last]


def _read_range(written: dict[str, Any]) -> tuple[float, float, int]:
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
    return first, last, whole("lags.count", keys["count"], 2, MOST_IN_A_RANGE)
