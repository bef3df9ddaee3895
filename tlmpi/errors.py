"""The exceptions that mean "not a bug": they are shown as a message, with no traceback."""

import numbers
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class TlmpiError(ValueError):
    """Bad input or a fault of the surroundings. The text names the cause and the way out."""


class Stopped(TlmpiError):
    """A time limit or a signal ended `simulate` early. All work is saved: the same call resumes."""


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Puts `place` before the text of any TlmpiError, which keeps its class."""
    try:
        yield
    except TlmpiError as error:
        error.args = (f"{place}: {error}",)
        raise


def wrong_type(name: str, value: Any, wanted: str) -> TlmpiError:
    """The error for an argument of a public function. `wanted` follows the word "give"."""
    kind = type(value).__name__
    shown = f" = {reprlib.repr(value)}" if type(value).__module__ in ("builtins", "numpy") else ""
    return TlmpiError(f"{name}{shown} is of type {kind}; give {wanted}")


def require_sites(L: Any) -> int:
    if not (require_number("L", L, "a number of sites") >= 1 and float(L).is_integer()):
        raise TlmpiError(f"L = {L} is the number of sites; give a whole number from 1 up")
    return int(L)


def require_number(name: str, value: Any, wanted: str = "a number") -> Any:
    """`value`, if it is a real number of any type."""
    if isinstance(value, numbers.Real):
        return value
    if not isinstance(value, str | bytes | numbers.Complex) and not getattr(value, "ndim", 0):
        try:
            return float(value)
        except (TypeError, ValueError):
            pass
    raise wrong_type(name, value, wanted)
