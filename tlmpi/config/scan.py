"""A scan: the values of some keys, and a config for each point of their grid."""

import hashlib
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import product
from typing import Any

from tlmpi.config.keys import PARAMETER, find_key
from tlmpi.config.schema import Config, load_config
from tlmpi.config.values import listed, number, plain, whole
from tlmpi.errors import TlmpiError, prefixed, wrong_type
from tlmpi.limits import MOST_POINTS

_ELLIPSES = ("...", "\N{HORIZONTAL ELLIPSIS}")
_FORM = "KEY=VALUES, as in g=0,0.4,0.8 or g=0.1,0.2,...,1"

Axes = dict[str, list[str]]  # each key's values, as they are typed


@dataclass(frozen=True)
class Point:
    """Its name and seed follow from its own values alone, whatever other points there are."""

    values: tuple[tuple[str, str], ...]  # (key, value), sorted

    @property
    def name(self) -> str:
        return "_".join(self.assignments)

    @property
    def assignments(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.values]

    def named_in_errors(self) -> AbstractContextManager[None]:
        return prefixed(f"at {self.name}")

    def config(self, base: Config) -> Config:
        """Without a seed in `base`, the run draws one."""
        seed = dict(self.values).get("seed", base.require_run().seed)
        others = [line for line in self.assignments if not line.startswith("seed=")]
        if seed is not None and others:
            digest = hashlib.sha256(" ".join([str(seed), *others]).encode()).digest()
            seed = int.from_bytes(digest[:6], "big")
        return load_config(base, others + [f"seed={seed}"] * (seed is not None))


def points_of(axes: Axes) -> list[Point]:
    return [Point(tuple(sorted(zip(axes, row, strict=True)))) for row in product(*axes.values())]


def read_scan(given: Any, config: Config) -> Axes:
    """From a dict of keys and values, or from text as after --scan."""
    axes: Axes = {}
    parameters = config.model_keys.get("parameters") or getattr(config.model, "parameters", ())
    for written, values in _pairs(given):
        key = find_key(written, "", parameters)[1].removeprefix(PARAMETER)
        if key in axes:
            raise TlmpiError(f"the scan gives {key} twice; list all its values at once")
        if key in config.unused_parameters:
            raise TlmpiError(
                f"nothing uses the parameter {key}, so all points of the scan would be one model; "
                f'write it into a rate or a density, as in "{key}" or "1 - {key}"'
            )
        axes[key] = list(dict.fromkeys(_typed(key, x) for x in _filled_in(key, values)))
        if not axes[key]:
            raise TlmpiError(f"the scan has no value of {key}; give some")
    if not axes:
        raise TlmpiError('the scan is empty; give a key and its values, as in {"g": [0, 0.4]}')
    _require_few(math.prod(map(len, axes.values())))
    return axes


def _pairs(given: Any) -> list[tuple[str, list[Any]]]:
    if isinstance(given, Mapping):
        return [(str(key), _values(plain(str(key), values))) for key, values in given.items()]
    lines = [given] if isinstance(given, str) else given
    if not (isinstance(lines, list | tuple) and all(isinstance(line, str) for line in lines)):
        raise wrong_type("scan", given, 'a dict, as in {"g": [0, 0.4, 0.8]}')
    pairs = []
    for line in lines:
        key, equals, values = (part.strip() for part in line.partition("="))
        if not (key and equals and values) or "=" in values:
            raise TlmpiError(f"--scan {line:.80}: write {_FORM}, with a --scan for each key")
        pairs.append((key, _values(values)))
    return pairs


def _values(given: Any) -> list[Any]:
    if not isinstance(given, str):
        return listed(given)
    words = given.removeprefix("[").removesuffix("]").split(",")
    return [word.strip() for word in words if word.strip()]


def _filled_in(key: str, values: list[Any]) -> list[Any]:
    """With the numbers for which each ... stands."""
    found: list[Any] = []
    for value, following in zip(values, [*values[1:], None], strict=False):
        if value not in _ELLIPSES:
            found.append(value)
            continue
        if len(found) < 2 or following is None:
            raise TlmpiError(f"in the scan of {key}, ... needs two values before it and one after")
        first, second, last = (_number(key, x) for x in (*found[-2:], following))
        steps = (last - first) / ((second - first) or math.nan)
        if not (1 <= steps < math.inf and abs(steps - round(steps)) < 1e-6):
            raise TlmpiError(
                f"in the scan of {key}, steps from {first:g} to {second:g} and on do not land on "
                f"{last:g}; change one of them"
            )
        _require_few(len(found) + round(steps))
        exact = (first + k * (second - first) for k in range(2, round(steps)))
        found += [x if abs(x) > 1e-9 * abs(second - first) else 0 for x in exact]
    return found


def _number(key: str, value: Any) -> float:
    return number(key, value, f"a scan numbers, as {_FORM}")


def _typed(key: str, value: Any) -> str:
    """To 12 digits, so that 0.1 + 0.2 is 0.3, in the name and in the run."""
    if key == "seed":
        return str(whole(key, value, 0))
    return f"{_number(key, value) + 0.0:.12g}".replace("e+", "e")


def _require_few(points: int) -> None:
    if points > MOST_POINTS:
        raise TlmpiError(
            f"the scan has {points} points, and the limit is {MOST_POINTS}; give fewer"
        )
