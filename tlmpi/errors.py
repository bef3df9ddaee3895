"""The exceptions that mean "not a bug": they are shown as a message, with no traceback."""

import numbers
import reprlib
from typing import Any


class TlmpiError(ValueError):
    """Bad input or a fault of the surroundings. The text names the cause and the way out."""


class Stopped(TlmpiError):
    """A time limit or a signal ended `simulate` early. All work is saved: the same call resumes."""


def wrong_type(name: str, value: Any, wanted: str) -> TlmpiError:
    """The error for an argument of a public function. `wanted` follows the word "give"."""
    kind = type(value).__name__
    shown = f" = {reprlib.repr(value)}" if type(value).__module__ in ("builtins", "numpy") else ""
    return TlmpiError(f"{name}{shown} is of type {kind}; give {wanted}")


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
