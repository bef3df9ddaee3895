"""The argument of a scaling function."""

from numpy.typing import ArrayLike

from tlmpi.arrays import Array, number_array
from tlmpi.errors import TlmpiError
from tlmpi_analysis.arguments import refusal


def real_numbers(name: str, value: ArrayLike) -> Array:
    """As floats. NumPy alone would take None for NaN, and drop an imaginary part."""
    try:
        return number_array(name, value).astype(float)
    except TlmpiError:
        raise refusal(name, value, "real numbers, with no mask") from None
