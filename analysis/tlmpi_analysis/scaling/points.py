"""The argument of a scaling function."""

import numpy as np
from numpy.typing import ArrayLike

from tlmpi.arrays import Array
from tlmpi_analysis.arguments import refusal


def real_numbers(name: str, value: ArrayLike) -> Array:
    """As floats. NumPy alone would take None for NaN, and drop an imaginary part."""
    try:
        if value is not None and np.asarray(value).dtype.kind in "biufO":
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise refusal(name, value, "real numbers")
