"""The array types of signatures, and arrays on their way in from users and out to them."""

import contextlib
import reprlib
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlmpi.errors import TlmpiError, wrong_type

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
Words = NDArray[np.uint64]

# For public functions: NumPy's own defaults, whatever the caller has set with np.seterr. The tails
# of a peak underflow as a matter of course.
usual_numerics = np.errstate(divide="warn", over="warn", under="ignore", invalid="warn")


def read_only(array: Any) -> Any:
    """A view through which nothing can be changed."""
    view = array.view()
    view.flags.writeable = False
    return view


def number_array(name: str, values: Any, kinds: str = "biuf") -> np.ndarray:
    """These values in an array of one of NumPy's `kinds`. It refuses what a cast would change."""
    wanted = f"{'' if 'c' in kinds else 'real '}numbers, in a list or a rectangular array"
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(x, Real | Decimal) for x in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):  # rows of unequal length, say
        raise wrong_type(name, values, wanted) from None
    if array.dtype.kind == "c" and "c" not in kinds and not array.imag.any():
        array = array.real
    if array.dtype.kind not in kinds:
        raise wrong_type(name, values, wanted)
    if has_masked_entries(values):
        raise TlmpiError(f"{name} has masked entries, which are no numbers; fill them in")
    return array


def some_numbers(name: str, values: Any) -> np.ndarray:
    """Real ones, and at least one."""
    with contextlib.suppress(TlmpiError):
        if (array := number_array(name, values)).size:
            return array
    raise TlmpiError(
        f"{name} = {reprlib.repr(values)} is no array of numbers; give a list or an array of real "
        "ones, with no mask"
    )


def has_masked_entries(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(has_masked_entries, values))
    return isinstance(values, np.ndarray) and bool(np.any(getattr(values, "mask", False)))
