"""Checks of the public functions' arguments, so that a wrong type gets a message."""

import math
import numbers
import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tlmpi.arrays import Array, number_array
from tlmpi.errors import TlmpiError
from tlmpi.paths import settled

T = TypeVar("T")

_EXAMPLES = {
    "Run": "load(path)",
    "Analysis": "analyse(run)",
    "Comparison": "compare(runs)",
    "Theory": "run.theory()",
    "Profile": "profiles(run, lag)[mode]",
    "Peak": "measure_peak(profile)",
    "FourierSettings": "FourierSettings(first_lag=1000)",
    "Axes": "matplotlib.pyplot.gca()",
}


def refusal(name: str, value: object, wanted: str) -> TlmpiError:
    plain = value is None or isinstance(value, str | numbers.Number | list | tuple | os.PathLike)
    given = f"= {reprlib.repr(value)} will not do" if plain else f"is a {type(value).__name__}"
    return TlmpiError(f"{name} {given}; give {wanted}")


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        example = _EXAMPLES.get(kind.__name__)
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        wanted = f"{article} {kind.__name__}" + f", such as {example}" * bool(example)
        raise refusal(name, value, wanted)
    return value


def number(name: str, value: Any) -> float:
    """Any real number but NaN, from Python or NumPy."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise refusal(name, value, "a number")
    return float(value)


def real_numbers(name: str, value: Any) -> Array:
    """As floats. NumPy alone would take None for NaN, and drop an imaginary part."""
    try:
        return number_array(name, value).astype(float)
    except TlmpiError:
        raise refusal(name, value, "real numbers, with no mask") from None


def exponent(value: Any) -> float:
    if not 0.5 <= (z := number("z", value)) <= 10:
        raise TlmpiError(f"z = {z:g} is no dynamical exponent; give a number from 0.5 to 10")
    return z


def flag(name: str, value: object) -> bool:
    """A word such as "no" would otherwise count as true."""
    if not isinstance(value, numbers.Integral | np.bool_ | None):
        raise refusal(name, value, "True or False")
    return bool(value)


def items(name: str, value: Any, wanted: str) -> list[Any]:
    """The elements of a list, an array or any other collection."""
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    # A table or a dict would give its labels.
    labelled = isinstance(value, Mapping) or getattr(value, "ndim", 1) > 1
    if scalar or labelled or not isinstance(value, Iterable):
        raise refusal(name, value, wanted)
    return list(value)


def path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise refusal(name, value, "a path")
    return settled(value)
