"""Values that depend on the site: a list, a file, or one value with exceptions."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmpi.arrays import Array, number_array
from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_SITE_VALUES
from tlmpi.paths import settled
from tlmpi.rates_file import read_rates

FORMS = 'a list of L numbers, {file = "rates.dat"} or {value = 1, at = {"499" = 0.5}}'


@dataclass(frozen=True, repr=False)
class SiteValues:
    """Either `listed`, or `value` on all sites but those in `at`."""

    listed: tuple[float, ...] = ()
    value: float = 0.0
    at: tuple[tuple[int, float], ...] = ()

    def on(self, L: int, name: str) -> Array:
        if not self.listed:
            values = np.full(L, self.value)
            for site, value in site_table(dict(self.at), name, L).items():
                values[site] = value
            return values
        if len(self.listed) != L:
            raise TlmpiError(
                f"{name} has {len(self.listed)} values, but there are L = {L} sites; give one for "
                "each site"
            )
        return np.array(self.listed)

    def spelled(self) -> list[float] | dict[str, Any]:
        """As in a config. A file's values stand in place of its name."""
        exceptions = {str(site): value for site, value in self.at}
        return list(self.listed) or {"value": self.value, "at": exceptions}

    def __repr__(self) -> str:
        if self.listed:
            return (
                f"{len(self.listed)} values from {min(self.listed):.7g} to {max(self.listed):.7g}"
            )
        exceptions = [f"{value:.7g} at site {site}" for site, value in self.at]
        exceptions[3:] = [f"{len(exceptions) - 3} more"] * (len(exceptions) > 3)
        return ", but ".join(filter(None, [f"{self.value:.7g}", ", ".join(exceptions)]))


def depends_on_site(given: Any) -> bool:
    return isinstance(given, Mapping | list | tuple | range) or getattr(given, "ndim", 0) > 0


def read_site_values(given: Any, name: str, number: Callable[[Any], float]) -> SiteValues:
    """`name` is as messages call it, and `number` reads one value."""
    if isinstance(given, Mapping) and set(given) == {"file"}:
        given = read_rates(settled(given["file"]))
    if not isinstance(given, Mapping):
        return SiteValues(_listed(given, name, number))
    if not ({"value"} <= set(given) <= {"value", "at"} and hasattr(given.get("at", {}), "items")):
        raise TlmpiError(f"{name} = {given!r:.80} cannot be read; give a number, {FORMS}")
    at = site_table(given.get("at", {}), name).items()
    return SiteValues((), number(given["value"]), tuple((x, number(v)) for x, v in sorted(at)))


def site_table(given: Mapping[Any, Any], name: str, L: int | None = None) -> dict[int, Any]:
    """A table `at`, with its sites as numbers."""
    found = {}
    for key, value in given.items():
        if not re.fullmatch(r"[0-9]{1,15}", text := str(key).strip()) or (L and int(text) >= L):
            last = f"to L - 1 = {L - 1}" if L else "up"
            raise TlmpiError(
                f"{name} has a value at {key!r:.80}, which is no site; they count from 0 {last}"
            )
        if int(text) in found:
            raise TlmpiError(f"{name} gives site {int(text)} twice; keep one")
        found[int(text)] = value
    return found


def _listed(given: Any, name: str, number: Callable[[Any], float]) -> tuple[float, ...]:
    if not 0 < len(given) <= MOST_SITE_VALUES:
        raise TlmpiError(
            f"{name} has {len(given)} values; give one for each site, up to {MOST_SITE_VALUES}"
        )
    if hasattr(given, "__array__"):
        array = number_array(name, given, "iuf")
        given = (array[:, 0] if array.shape[1:] == (1,) else array).tolist()
    return tuple(map(number, given))
