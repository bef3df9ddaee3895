"""The key `start` as a user gives it, before any model or L is known.

It is a word, a pattern, a list or a table, as TOML has them, or else an array or a function.
"""

import hashlib
import inspect
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tlmpi.arrays import read_only, some_numbers
from tlmpi.errors import TlmpiError

STATIONARY, RANDOM, STEP = "stationary", "random", "step"
WANTED = (
    f'"{STATIONARY}", "{RANDOM}", "{STEP}", a pattern such as "10", or a list of pieces such as '
    "[0.8, 0.2]"
)
DRAWN = "what the start's function returned"
_TRIED_CELLS, _FEWEST_TRIALS, _MOST_TRIALS = 2**16, 4, 512  # that tell two functions apart


@dataclass(frozen=True, eq=False)
class StartArray:
    """Whole numbers, as [site], [species, site] or [configuration, species, site]."""

    n: np.ndarray

    @cached_property
    def digest(self) -> str:
        return _digest([self.n])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StartArray) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"array {self.digest}"


@dataclass(frozen=True)
class StartFunction:
    """Known by a hash of what it draws. A file or another rank gets only that."""

    digest: str
    function: Callable[[np.random.Generator], Any] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"function {self.digest}"

    def __reduce__(self) -> tuple[Any, ...]:
        return StartFunction, (self.digest,)


Initial = str | list[Any] | dict[str, Any] | StartArray | StartFunction


def is_from_python(given: Any) -> bool:
    """Whether it is a start that no line of a config spells."""
    is_array = hasattr(given, "__array__") and np.asarray(given).dtype.kind not in "USO"
    return is_array or callable(given) or isinstance(given, StartArray | StartFunction)


def read_initial(given: Any) -> Initial:
    """Checked in form only."""
    if isinstance(given, StartArray | StartFunction):
        return given
    if callable(given):
        return _function(given)
    if is_from_python(given):
        return StartArray(whole_array(given, "start"))
    if isinstance(given, int) and not isinstance(given, bool) and given >= 0:
        return str(given)  # a shell has eaten the quotes of --set start="10"
    if isinstance(given, str) and (text := "".join(given.split())):
        return text.lower() if text.lower() in (STATIONARY, RANDOM, STEP) else text
    if isinstance(given, list) and given:
        return given
    if isinstance(given, dict) and set(given) == {"value", "at"} and isinstance(given["at"], dict):
        return {"value": read_initial(given["value"]), "at": given["at"]}
    raise TlmpiError(f"start = {reprlib.repr(given)} is no start; give {WANTED}")


def whole_array(given: Any, name: str) -> np.ndarray:
    """A copy, in the smallest type that holds it."""
    array = some_numbers(name, given)
    if array.dtype != bool:
        fits = (array >= 0) & (array < 2**31) & (array == np.round(array))
        if len(wrong := array[~fits]):
            raise TlmpiError(
                f"{name} holds {wrong[0]}, but a site has a whole number of particles from 0 to m; "
                "for a density profile, draw them: rng.binomial(m, density / m)"
            )
    return read_only(array.astype(np.min_scalar_type(int(array.max()))))


def _function(function: Callable[..., Any]) -> StartFunction:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        raise TlmpiError(
            "start is a function that does not take one argument; give one that takes a NumPy "
            "generator, and returns n[species, site]"
        ) from None
    except ValueError:  # a built-in, with no signature to look at
        pass

    def drawn(seed: int) -> np.ndarray:
        rng = np.random.Generator(np.random.PCG64(seed))
        return whole_array(function(rng), DRAWN)

    trials = min(_MOST_TRIALS, max(_FEWEST_TRIALS, _TRIED_CELLS // drawn(0).size))
    first, again = (_digest([drawn(seed) for seed in range(trials)]) for _ in range(2))
    if first != again:
        raise TlmpiError(
            "the start's function gave other configurations from the same generator, so a seed "
            "would not fix the run; take all random numbers from its argument, and keep no state"
        )
    return StartFunction(first, function)


def _digest(arrays: list[np.ndarray]) -> str:
    """Whatever their type, and any leading axes of length 1."""
    found = hashlib.sha256()
    for array in arrays:
        found.update(f"{(1,) * (3 - array.ndim) + array.shape}".encode())
        for row in array.reshape(-1, array.shape[-1] if array.ndim else 1):
            found.update(row.astype("<u4").tobytes())
    return found.hexdigest()[:16]
